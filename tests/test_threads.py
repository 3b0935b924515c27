"""Calls on several threads of one process, as on a Dask worker, leave each other alone."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import threadpoolctl

import repackq as rq
from repackq.campaigns.steps import Outcome, perform
from repackq.kernels import one_blas_thread


@contextmanager
def paused(work):
    """Runs `work(pause)` on a thread, and gives a function that lets it finish."""
    reached, released = threading.Event(), threading.Event()

    def finish():
        released.set()
        return future.result()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work, lambda: (reached.set(), released.wait()))
        future.add_done_callback(lambda _future: reached.set())
        reached.wait()
        try:
            yield finish
        finally:
            released.set()


def load_with_a_stray_number(folder, name):
    (folder / name).write_text(f'{{"terms": {{"ZZ": 1.0}}, "{name}": 0.7}}')
    rq.load_hamiltonian(folder / name)


def test_each_warning_stays_with_its_own_step_or_caller(tmp_path):
    def step(name):
        def action(_before, pause):
            pause()
            load_with_a_stray_number(tmp_path, name)

        return lambda pause: perform(action, Outcome(), rq.__version__, pause=pause)

    with (
        warnings.catch_warnings(record=True) as caught,
        paused(step("nuclear_repulsion")) as first,
        paused(step("core")) as second,
    ):
        warnings.simplefilter("always")
        load_with_a_stray_number(tmp_path, "shift")
        said = [*first().warnings, "|", *second().warnings, "|"]
    said += [str(one.message) for one in caught]
    assert [text.split()[0] for text in said] == [
        *('"nuclear_repulsion"', "|", '"core"', "|", '"shift"')
    ]


def test_a_warning_points_at_the_users_own_line(tmp_path):
    with pytest.warns(UserWarning, match="was not added") as caught:
        load_with_a_stray_number(tmp_path, "nuclear_repulsion")
    assert [one.filename for one in caught] == [__file__]


def test_blas_keeps_one_thread_until_the_last_block_ends():
    def threads():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas")
        return max(pool["num_threads"] for pool in pools.info())

    def block(pause):
        with one_blas_thread():
            pause()

    block(lambda: None)  # loads every BLAS
    outer = threadpoolctl.threadpool_limits(2, user_api="blas")
    try:
        block(lambda: None)  # threadpoolctl now lets other threads set a limit
        before = threads()
        with paused(block) as first, paused(block) as second:
            first()
            assert threads() == 1
            second()
        assert threads() == before
    finally:
        outer.restore_original_limits()


def test_stim_imports_nothing_once_threads_may_use_it():
    script = (
        "import sys, stim, repackq.cliffords.diagonal; before = set(sys.modules);"
        "stim.Tableau(2).to_numpy(bit_packed=True); stim.PauliString(2).to_numpy();"
        "stim.Circuit('M 0').compile_sampler().sample(1); print(set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
