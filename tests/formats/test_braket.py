"""Braket's dialect of OpenQASM 3. The matrices are those that Braket's SDK documents."""

import cirq
import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import repackq as rq
from repackq.formats.circuits.files import load_circuit
from repackq.formats.circuits.qasm_gates import BRAKET_GATES

A, B, C = 0.3, -1.1, 2.4
X, Y, Z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
V, E = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2, np.exp(1j * A)


def axis(phi):
    return np.cos(phi) * X + np.sin(phi) * Y


MATRICES = {
    "i": np.eye(2),
    "si": np.diag([1, -1j]),
    "ti": np.diag([1, np.exp(-0.25j * np.pi)]),
    "v": V,
    "vi": V.conj().T,
    "cv": block_diag(np.eye(2), V),
    "ccnot": block_diag(np.eye(6), X),
    "phaseshift": np.diag([1, E]),
    "cphaseshift": np.diag([1, 1, 1, E]),
    "cphaseshift00": np.diag([E, 1, 1, 1]),
    "cphaseshift01": np.diag([1, E, 1, 1]),
    "cphaseshift10": np.diag([1, 1, E, 1]),
    "prx": expm(-0.5j * A * axis(B)),
    **{name: expm(-0.5j * A * np.kron(p, p)) for name, p in (("xx", X), ("yy", Y), ("zz", Z))},
    "xy": expm(0.25j * A * (np.kron(X, X) + np.kron(Y, Y))),
    "pswap": block_diag(1, E * X, 1),
    "gpi": axis(A),
    "gpi2": expm(-0.25j * np.pi * axis(A)),
    "ms": expm(-0.5j * C * np.kron(axis(A), axis(B))),
}


@pytest.mark.parametrize("name", BRAKET_GATES)
def test_every_gate_has_brakets_matrix_phase_included(saved, name):
    gate = BRAKET_GATES[name]
    angles = ", ".join(map(str, (A, B, C)[: gate.num_parameters]))
    qubits = ", ".join(f"${k}" for k in range(gate.num_qubits + 1))
    circuit = load_circuit(saved(f"OPENQASM 3.0; ctrl @ {name}({angles}) {qubits};"))
    unitary = circuit.unitary(qubit_order=cirq.LineQubit.range(gate.num_qubits + 1))
    expected = block_diag(np.eye(2**gate.num_qubits), MATRICES[name])
    np.testing.assert_allclose(unitary, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("label", "body"),
    [
        ("Y", "h q[0]; si q[0];\n#pragma braket result expectation y(q[0])"),
        ("Z", "x q[0]; gphase(0.2) q[0];"),
        ("Z", "gate g a { gphase(0.2) a; x a; } g q; gphase(0.1) q;"),
        ("Z", "#pragma braket verbatim\nbox{\ngpi(0.4) q[0];\n}"),
        ("Y", "h q[0];\n#pragma braket unitary([[1.0, 0], [0, 0.0 - 1.0im]]) q[0]"),
    ],
)
def test_programs_that_prepare_an_eigenstate(saved, label, body):
    path = saved(f"OPENQASM 3.0;\nqubit[1] q;\n{body}\n")
    assert rq.estimate_energy({label: 1.0}, path, 100).energy == pytest.approx(-1)


def test_noise_in_a_pragma_is_not_passed_over(saved):
    with pytest.raises(rq.InputError, match="line 3: Braket's noise"):
        load_circuit(saved("OPENQASM 3.0;\nqubit[1] q;\n#pragma braket noise bit_flip(0.1) q[0]"))
