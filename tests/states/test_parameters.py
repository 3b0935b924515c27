"""params= gives a circuit's symbols their values, wherever a state is taken."""

import cirq
import numpy as np
import pytest
import sympy

import repackq as rq
from repackq.options import read_params
from repackq.states.parameters import points_of

Q = cirq.LineQubit.range(2)
T2, T10 = sympy.symbols("t2 t10")
CIRCUIT = cirq.Circuit(
    cirq.ry(T2)(Q[0]),
    cirq.CNOT(*Q),
    cirq.rx(2 * T10 + T2 * sympy.pi)(Q[1]),
    cirq.X(Q[0]) ** sympy.pi,
)
VALUES = {"t2": 0.4, "t10": -0.3}
NUMERIC = cirq.resolve_parameters(CIRCUIT, VALUES)
H = {"ZZ": 1.0, "XX": 0.5, "IY": 0.25}


@pytest.mark.parametrize(
    "params",
    [
        VALUES,
        {T2: 0.4, T10: np.float64(-0.3)},
        cirq.ParamResolver(VALUES),
        [0.4, -0.3],
        np.array([0.4, -0.3]),
        cirq.Points("t2", [0.4]) * cirq.Points("t10", [-0.3]),
    ],
)
def test_values_give_the_energy_of_the_resolved_circuit(params):
    given = rq.estimate_energy(H, CIRCUIT, 500, params=params, seed=1)
    assert given.energy == pytest.approx(rq.estimate_energy(H, NUMERIC, 500, seed=1).energy)


def test_every_function_of_a_state_takes_them():
    plan = rq.make_plan(H, shots=100)
    for function in (rq.exact_variance, lambda *a, **k: rq.variance_parts(*a, **k).total):
        assert function(plan, CIRCUIT, params=VALUES) == pytest.approx(function(plan, NUMERIC))
    bound, numeric = (
        rq.execute(plan, CIRCUIT, params=VALUES, seed=1),
        rq.execute(plan, NUMERIC, seed=1),
    )
    assert bound.counts[0].to_dict() == numeric.counts[0].to_dict()
    texts = rq.export_circuits(plan, "qasm", state=CIRCUIT, params=VALUES)
    assert texts == rq.export_circuits(plan, "qasm", state=NUMERIC)
    assert rq.dry_run(H, CIRCUIT, 100, params=VALUES).state_two_qubit_gates == 1


def test_a_device_runs_the_bound_circuit():
    operator = rq.to_cirq(rq.as_hamiltonian(H))
    (exact,) = cirq.Simulator().simulate_expectation_values(NUMERIC, operator)
    result = rq.estimate_energy(H, CIRCUIT, 10**5, params=VALUES, device="willow_pink", seed=1)
    assert abs(result.energy - exact.real) < 4 * result.std_error < 0.1


def test_a_run_directory_refuses_other_values(tmp_path):
    rq.estimate_energy(H, CIRCUIT, 100, params=VALUES, run_dir=tmp_path)
    with pytest.raises(rq.InputError, match="another state"):
        rq.estimate_energy(H, CIRCUIT, 100, params=[0.4, 0.3], run_dir=tmp_path)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (None, r"no value \(t2, t10\); give them values with params="),
        ({"t2": 1, "t1": 2}, r"no value \(t10\).*now names t1"),
        (VALUES | {"phi": 1}, "names phi, and that is not in the state"),
        ([1, 2, 3], "3 values, but the state has 2 symbols"),
        ([1, np.nan], "t10 must be a finite real number"),
        ([1j, 1], "t2 must be a finite real number"),
        ({"t2": "1", "t10": 1}, "t2 must be a finite real number"),
        ({"t2": [1, 2], "t10": [3, 4]}, "paired or crossed"),
        ([VALUES, VALUES], "2 points.*estimate_observables"),
        ("t2=1", "params is a dict"),
        ([], "no point"),
    ],
)
def test_bad_values_are_named(params, message):
    with pytest.raises(rq.InputError, match=message):
        rq.estimate_energy(H, CIRCUIT, 100, params=params)


def test_an_angle_with_no_real_value_is_refused():
    for angle, value in ((1 / T2, 0.0), (sympy.sqrt(T2), -1.0), (sympy.log(T2), -1.0)):
        with pytest.raises(rq.InputError, match="no meaning at these values"):
            rq.estimate_energy({"Z": 1}, cirq.Circuit(cirq.rx(angle)(Q[0])), 10, params=value)


def test_the_forms_of_a_sweep_agree():
    for sweep in (
        cirq.Linspace("a", 0, 1, 3),
        [0, 0.5, 1],
        {"a": np.array([0, 0.5, 1])},
        [[0], [0.5], [1]],
        read_params("a=0:1:3"),
    ):
        assert points_of(sweep, ["a"]).tolist() == [[0], [0.5], [1]]
