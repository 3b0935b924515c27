"""Post-selection that nobody asked for: it must narrow the error bar, and never move the answer."""

import cirq
import numpy as np
import pytest

import repackq as rq
from tests.mitigation.chip import Chip
from tests.support import molecule, sparse_matrix

H2 = molecule("h2")
DEVICE = {"device": "example", "shots": 50_000}


def energy_of(bits):
    return sparse_matrix(H2).diagonal()[int(bits, 2)].real


def test_it_narrows_the_error_bar_and_the_errors_keep_to_that_bar():
    results = [rq.estimate_energy(H2, "hf", seed=seed, **DEVICE) for seed in range(100)]
    error = np.sqrt(np.mean([(one.energy - energy_of("1100")) ** 2 for one in results]))
    bar = np.mean([one.std_error for one in results])
    plain = rq.estimate_energy(H2, "hf", seed=0, postselect=False, **DEVICE)
    assert bar < 0.85 * plain.std_error
    assert 0.8 < error / bar < 1.2


@pytest.mark.parametrize(
    "options", [{"postselect": False}, {"mitigation": "full"}, {"mitigation": "readout"}]
)
def test_it_is_left_out_where_the_call_names_what_to_correct(options):
    result = rq.estimate_energy(H2, "hf", seed=0, **DEVICE, **options)
    assert result.kept == 1 and "post-selection" not in result.corrections


def test_the_results_plan_still_serves_a_state_with_other_symmetries():
    first = rq.estimate_energy(H2, "hf", seed=0, **DEVICE)
    other = rq.estimate_energy(first.plan, "1000", seed=0)
    assert first.kept < 1
    assert abs(other.energy - energy_of("1000")) < 4 * other.std_error < 0.05


def test_a_stored_run_is_read_the_same_way(tmp_path):
    result = rq.estimate_energy(H2, "hf", seed=0, run_dir=tmp_path, **DEVICE)
    again = rq.analyze_run(tmp_path)
    assert (again.energy, again.kept) == (result.energy, result.kept)
    assert 0.8 < result.kept < 1


Q = cirq.LineQubit.range(3)
BELL = cirq.Circuit(cirq.H(Q[0]), cirq.CNOT(Q[0], Q[1]))


@pytest.mark.parametrize(
    ("operator", "state", "expected"),
    [
        ({"ZZ": 1.0, "XX": 1.0}, BELL, 2),
        ({"ZZI": 1.0, "XXI": 1.0}, BELL + cirq.rx(0.4)(Q[2]), 2),
        ({"ZZZZ": 1.0}, "1100", 1),
        (H2, "1010", energy_of("1010")),
    ],
)
def test_an_energy_that_symmetries_would_fix_still_comes_from_the_shots(operator, state, expected):
    result = rq.estimate_energy(operator, state, sampler=Chip(0), seed=0, **DEVICE)
    assert result.kept == 1
    assert 0 < abs(result.energy - expected) < 4 * result.std_error


def test_asking_for_it_is_planned_for_too():
    call = {"precision": 2e-3, "device": "example", "seed": 0}
    asked, never = (rq.estimate_energy(H2, "hf", postselect=p, **call) for p in (True, False))
    assert asked.shots < 0.7 * never.shots
