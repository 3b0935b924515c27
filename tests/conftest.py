import os
import random
import secrets
from pathlib import Path
from types import SimpleNamespace

import pytest
import threadpoolctl
from numba.core import typeinfer, types

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_blas():
    """Tests run side by side, and idle BLAS threads spin."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    threadpoolctl.threadpool_limits(1)


@pytest.fixture(autouse=True)
def runs_without_a_seed_repeat(request, monkeypatch):
    """Each still gets a seed of its own, but the same one whenever the test runs."""
    draw = random.Random(request.node.nodeid).getrandbits
    source = SimpleNamespace(randbits=draw, token_hex=secrets.token_hex)
    monkeypatch.setattr("repackq.runs.run.secrets", source)


@pytest.fixture(autouse=True, scope="session")
def kernels_are_compiled():
    """Small tests would otherwise check only their Python. test_kernels.py compares the two."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("repackq.kernels.PYTHON_STEPS", 0)
        yield


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which the project may read but not hold."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the reference data in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True, scope="session")
def no_kernel_turns_words_into_floats():
    """Numba unifies uint64 with int64 as float64, which silently drops a word's low bits."""
    widen = typeinfer.TypeVar.add_type

    def checked(self, kind, loc):
        before, after = self.type, widen(self, kind, loc)
        whole = isinstance(before, types.Integer) and isinstance(kind, types.Integer)
        if whole and isinstance(after, types.Float) and "site-packages" not in loc.filename:
            pytest.fail(f"{loc.filename}, line {loc.line}: {self.var} mixes {before} and {kind}")
        return after

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typeinfer.TypeVar, "add_type", checked)
        yield
