"""Energies and gradients for an optimiser."""

import cirq
import numpy as np
import pytest
import scipy.optimize
import sympy

import repackq as rq
from repackq.states.preparation import as_preparation
from repackq.states.shifts import Shifts
from tests.observables.test_observables import H2, Counting
from tests.support import matrix, molecule, random_terms

Q, (A, B) = cirq.LineQubit.range(3), sympy.symbols("t2 t10")
H = rq.as_hamiltonian(random_terms(np.random.default_rng(0), 3, 12))
START = cirq.Circuit(cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=1))(*Q))
POINT = np.array([0.7, -0.4])


def energy(circuit, point=None, h=H):
    if point is not None:
        circuit = cirq.resolve_parameters(circuit, dict(zip((A, B), point, strict=True)))
    vector = circuit.final_state_vector(dtype=complex)
    return (vector.conj() @ matrix(h) @ vector).real


def slopes(circuit):
    return [
        (energy(circuit, POINT + d) - energy(circuit, POINT - d)) / 2e-5 for d in 1e-5 * np.eye(2)
    ]


@pytest.mark.parametrize(
    "operation",
    [
        cirq.ry(A * B + sympy.sin(A))(Q[0]),
        cirq.CZ(*Q[:2]) ** (A**2),
        cirq.CCX(*Q) ** A,
        cirq.rx(A)(Q[0]).controlled_by(Q[2]),
        cirq.givens(A)(*Q[1:]),
        cirq.PhasedISwapPowGate(phase_exponent=A, exponent=B)(*Q[1:]),
        cirq.FSimGate(A, 2 * B)(*Q[:2]),
        cirq.PhasedXZGate(x_exponent=A, z_exponent=B, axis_phase_exponent=A - B)(Q[1]),
        cirq.PhasedXPowGate(phase_exponent=A, exponent=0.3)(Q[1]),
        cirq.PauliStringPhasor(
            -cirq.X(Q[0]) * cirq.Y(Q[1]) * cirq.Z(Q[2]), exponent_neg=A, exponent_pos=B
        ),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(A)(Q[0]), cirq.CZ(*Q[:2])), repetitions=2),
        cirq.global_phase_operation(sympy.exp(sympy.I * A)),
    ],
    ids=range(12),
)
def test_the_shift_rule_is_exact(operation):
    circuit = START + cirq.Circuit(operation, cirq.rx(A)(Q[1]), cirq.ZZ(*Q[1:]) ** (B / 3)) + START
    states, weights = Shifts(as_preparation(circuit, H)).at(POINT)
    gradient = weights @ [energy(state.circuit) for state in states]
    assert gradient == pytest.approx(slopes(circuit), abs=1e-6)


def test_energies_and_gradients_cover_the_truth_from_call_to_call():
    circuit = START + cirq.Circuit(cirq.ry(A * B)(Q[0]), cirq.CNOT(*Q[:2]), cirq.rx(A)(Q[1]))
    f = rq.Objective(H, circuit, shots=2000, seed=1)
    assert f.symbols == ("t2", "t10")
    results, gradients = (
        [f.estimate(POINT) for _ in range(40)],
        [f.gradient(POINT) for _ in range(40)],
    )
    scores = [(r.energy - energy(circuit, POINT)) / r.std_error for r in results]
    wanted = slopes(circuit)
    for z in (np.array(scores), np.array([(g.values - wanted) / g.std_errors for g in gradients])):
        assert abs(z.mean()) < 0.5 and 0.7 < z.std() < 1.3
    assert f.shots == 80 * 2000 and len({id(r.plan) for r in results}) < 8


def test_the_plan_is_renewed_when_the_state_moves():
    f = rq.Objective(molecule("h2"), H2, shots=5000, seed=1)
    plans = [f.estimate(angle).plan for angle in [0.0] * 8 + [1.5] * 2]
    assert plans[7] is plans[8] is not plans[9]
    stale, fresh = (rq.exact_variance(plan, H2, params=1.5) for plan in plans[8:])
    assert fresh < 0.7 * stale


def test_each_derivative_meets_a_precision():
    circuit = START + cirq.Circuit(cirq.ry(3 * A)(Q[0]), cirq.rx(A + B)(Q[1]))
    gradient = rq.Objective(H, circuit, precision=0.1, seed=1).gradient({"t10": -0.4, "t2": 0.7})
    assert 0.07 < gradient.std_errors.max() <= 0.1
    assert gradient.values == pytest.approx(slopes(circuit), abs=0.4)


def test_scipy_finds_the_minimum_of_h2():
    f = rq.Objective(molecule("h2"), H2, shots=10**5, method="adhoc", seed=1)
    found = scipy.optimize.minimize(f, [0.5], jac=f.gradient, options={"gtol": 0.01})
    assert energy(cirq.resolve_parameters(H2, {"theta": found.x[0]}), h=molecule("h2")) < -1.137


def test_the_same_script_resumes_from_its_directory(tmp_path):
    def script(sampler):
        f = rq.Objective(molecule("h2"), H2, 400, sampler=sampler, run_dir=tmp_path)
        angle = 0.5
        for _ in range(3):
            angle -= f.gradient(angle).values[0]
        return f(angle)

    first, second = Counting(fails_after=900), Counting()
    with pytest.raises(rq.ExecutionError):
        script(first)
    with pytest.warns(UserWarning, match="nothing was sent"):
        assert script(second) == script(Counting(fails_after=0))
    assert first.shots + second.shots == 1600


def test_a_gradient_on_a_device_is_corrected_and_priced():
    f = rq.Objective(molecule("h2"), H2, shots=200_000, device="willow_pink", seed=1)
    up, down = (cirq.resolve_parameters(H2, {"theta": 0.8 + d}) for d in (1e-5, -1e-5))
    wanted = (energy(up, h=molecule("h2")) - energy(down, h=molecule("h2"))) / 2e-5
    gradients = [f.gradient([0.8]) for _ in range(3)]
    assert all(abs(g.values[0] - wanted) < 4 * g.std_errors[0] < 0.03 for g in gradients)
    assert f.price == pytest.approx(sum(g.price for g in gradients))
