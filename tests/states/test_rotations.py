"""Circuits as Cliffords and Pauli rotations, against Cirq's own matrices."""

import cirq
import numpy as np
import pytest
import sympy
from scipy.linalg import expm

from repackq.errors import InputError
from repackq.states.rotations import as_steps, clifford_last

LINE = a, b, c, d = cirq.LineQubit.range(4)
T = sympy.Symbol("t")


def rotations_checked(*operations):
    circuit = cirq.Circuit(operations)
    rotations, tableau = clifford_last(as_steps(circuit, LINE), 4)
    product = np.eye(16)
    for rotation in rotations:
        angle = float(sympy.sympify(rotation.angle).subs(T, 0.37))
        pauli = rotation.pauli_string(4).to_unitary_matrix(endian="big").astype(complex)
        product = expm(-0.5j * angle * pauli) @ product
    wanted = cirq.resolve_parameters(circuit, {"t": 0.37}).unitary(LINE)
    got = tableau.to_unitary_matrix(endian="big") @ product
    cirq.testing.assert_allclose_up_to_global_phase(got, wanted, atol=1e-6)
    return rotations


@pytest.mark.parametrize("seed", range(5))
def test_random_circuits_keep_their_unitary(seed):
    rotations = rotations_checked(
        cirq.testing.random_circuit(LINE, 8, 0.9, random_state=seed),
        cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=seed))(c),
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=seed))(d, b),
        cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=seed))(c, a, d),
        cirq.FSimGate(0.3 + seed, 1.1)(a, c),
        cirq.CCX(b, d, a),
        cirq.ry(seed)(a).controlled_by(b, c, d),
    )
    assert max(abs(rotation.angle) for rotation in rotations) <= np.pi / 4 + 1e-9


def test_a_small_rotation_between_cliffords_is_found_in_any_spelling():
    one = cirq.Circuit(cirq.H(a), cirq.rz(1e-3)(a), cirq.S(a), cirq.X(a) ** 0.5)
    two = one + cirq.Circuit(cirq.CNOT(a, b), cirq.H(b))
    for gate in (
        cirq.PhasedXZGate.from_matrix(one.unitary())(a),
        cirq.MatrixGate(two.unitary())(a, b),
        cirq.PauliStringPhasor(cirq.X(a) * cirq.Y(b) * cirq.Z(d), exponent_neg=1e-3 / np.pi),
    ):
        (rotation,) = rotations_checked(gate)
        assert abs(rotation.angle) == pytest.approx(1e-3)


def test_two_rotations_in_euler_angles_stay_two_small_ones():
    matrix = cirq.unitary(cirq.Circuit(cirq.rx(0.01)(a), cirq.H(a), cirq.ry(0.02)(a)))
    gates = [gate(a) for gate in cirq.single_qubit_matrix_to_gates(matrix)]
    assert [abs(r.angle) for r in rotations_checked(gates)] == pytest.approx([0.01, 0.02])


def test_cliffords_leave_no_rotation():
    assert not rotations_checked(cirq.T(a), cirq.T(a), cirq.FSimGate(np.pi / 2, np.pi)(a, b))


def test_symbols_stay_rotations():
    rotations = rotations_checked(
        cirq.H.on_each(a, b),
        cirq.ry(2 * T)(a),
        cirq.CZ(a, b) ** T,
        cirq.H(c) ** T,
        cirq.givens(T)(b, c),
        cirq.FSimGate(T, 0.2)(c, d),
        cirq.PhasedXZGate(x_exponent=T, z_exponent=0.1, axis_phase_exponent=T)(d),
        cirq.ControlledGate(cirq.ry(T), control_values=[0])(d, a),
        cirq.PauliStringPhasor(cirq.X(a) * cirq.Y(b) * cirq.Z(d), exponent_neg=T),
    )
    (first, *_) = (rotation for rotation in rotations if rotation.qubits == (0,))
    assert first.paulis == "Y"
    assert float(first.angle / T) == pytest.approx(-2)


@pytest.mark.parametrize("operation", [cirq.bit_flip(0.1)(a), cirq.measure(a), cirq.reset(a)])
def test_what_is_not_unitary_is_refused(operation):
    with pytest.raises(InputError, match="not unitary"):
        as_steps(cirq.Circuit(cirq.H(a), operation), LINE)
