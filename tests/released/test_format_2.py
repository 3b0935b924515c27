"""Plan files and run directories of format 2 keep opening.

`python -m tests.released.test_format_2 FOLDER` stores such samples with the installed repackq.
"""

import json
import shutil
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import cirq
import numpy as np
import pytest
import sympy

import repackq as rq
from tests.released.calls import ANSATZ, H2, Recorder
from tests.support import DATA

STORED = DATA / "format-2"
Q = cirq.LineQubit.range(3)
ANGLES = np.array([0.4, 1.1])
H2_ENERGY = -1.13727017

pytestmark = pytest.mark.filterwarnings("ignore:nothing was sent")


def ghz(angle):
    return cirq.Circuit(cirq.ry(angle)(Q[0]), cirq.CNOT(Q[0], Q[1]), cirq.CNOT(Q[1], Q[2]))


def mitigated(folder, sampler=None):
    """A Z on one qubit is cos θ, an X on all is sin θ, and a lone X is zero."""
    h = {"ZII": 1.0, "IZZ": 0.5, "XXX": 1.0, "IXI": 0.5, "IIX": 0.5}
    options = {"device": "example", "method": "adhoc", "mitigation": "state", "seed": 1}
    result = rq.estimate_energy(h, ghz(0.4), 20_000, sampler=sampler, run_dir=folder, **options)
    return result.energy, result.std_error, result.shots


def orbital(folder, sampler=None):
    options = {"method": "orbital", "prior": "hf", "rounds": 2, "seed": 1}
    result = rq.estimate_energy(H2, ANSATZ, 20_000, sampler=sampler, run_dir=folder, **options)
    return result.energy, result.std_error, result.shots


def sweep(folder, sampler=None):
    options = {"params": [{"t": t} for t in ANGLES], "shots": 20_000, "rounds": 2, "seed": 1}
    operators, state = [{"ZII": 1.0}, {"XXX": 1.0}], ghz(sympy.Symbol("t"))
    result = rq.estimate_observables(operators, state, sampler=sampler, run_dir=folder, **options)
    return result.values.tolist(), result.std_errors.tolist(), result.shots


RUNS = {
    mitigated: np.cos(0.4) + 0.5 + np.sin(0.4),
    orbital: H2_ENERGY,
    sweep: np.transpose([np.cos(ANGLES), np.sin(ANGLES)]),
}
PLANS = {
    "orbital": {"method": "orbital"},
    "state": {"device": "example", "mitigation": "state", "postselect": {"ZZZZ": +1}},
}


@pytest.fixture(scope="module")
def facts():
    return json.loads((STORED / "facts.json").read_text())


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_runs(name):
    plan = rq.load_plan(STORED / f"{name}.plan")
    result = rq.analyze(plan, rq.execute(plan, ANSATZ, sampler=Recorder()))
    assert result.shots == 20_000
    assert abs(result.energy - H2_ENERGY) < 4 * result.std_error < 0.05


@pytest.mark.parametrize("run", RUNS)
def test_a_finished_run_gives_its_result_again(tmp_path, facts, run):
    name = f"{run.__name__}-finished"
    values, errors, shots = run(shutil.copytree(STORED / name, tmp_path / "run"))
    np.testing.assert_allclose(values, facts[name][0], atol=1e-9)
    np.testing.assert_allclose(errors, facts[name][1], rtol=0.2)
    assert shots == 20_000


@pytest.mark.parametrize("run", RUNS)
def test_an_interrupted_run_resumes_and_buys_no_shot_again(tmp_path, facts, run):
    name, sampler = f"{run.__name__}-interrupted", Recorder()
    values, errors, shots = run(shutil.copytree(STORED / name, tmp_path / "run"), sampler)
    assert 0 < facts[name] < facts[name] + sampler.shots == shots == 20_000
    assert np.all(np.abs(values - RUNS[run]) < 4 * np.array(errors))
    assert np.max(errors) < 0.1


def store(folder):
    facts = {}
    for name, options in PLANS.items():
        rq.make_plan(H2, 20_000, **options).save(folder / f"{name}.plan")
    for run in RUNS:
        finished, interrupted = (f"{run.__name__}-{end}" for end in ("finished", "interrupted"))
        facts[finished] = run(folder / finished)
        with suppress(rq.ExecutionError):
            run(folder / interrupted, sampler := Recorder(batches=1))
        facts[interrupted] = sampler.shots
    for file in folder.rglob("*.lock"):
        file.unlink()
    (folder / "facts.json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(Path(sys.argv[1]))
