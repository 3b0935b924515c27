import cirq
import numpy as np
import pytest
import stim

import repackq as rq
from repackq.simulators import evolution
from repackq.simulators.simulation import clifford_circuit, final_tableau, final_vector
from repackq.states.conversion import as_circuit_state, cirq_operations
from repackq.states.preparation import as_preparation
from tests.support import random_vector

Q = cirq.LineQubit.range(60)


def prepare(state, n):
    return as_preparation(state, rq.as_hamiltonian({"Z" * n: 1.0}))


def by_cirq(circuit, n):
    return circuit.final_state_vector(qubit_order=Q[:n], dtype=np.complex128)


def overlap(a, b):
    return abs(np.vdot(a, b))


def density(preparation):
    rows = final_vector(preparation).reshape(2**preparation.num_qubits, -1)
    return rows @ rows.conj().T


def random_circuit(n, seed):
    gates = {
        cirq.H: 1,
        cirq.T: 1,
        cirq.ry(0.3): 1,
        cirq.CNOT: 2,
        cirq.ISWAP**0.3: 2,
        cirq.CCX: 3,
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=seed)): 2,
    }
    return cirq.testing.random_circuit(Q[:n], 12, 0.9, gates, random_state=seed)


@pytest.mark.parametrize(("n", "seed"), [(3, 0), (5, 1), (8, 2), (13, 3), (14, 4)])
def test_vectors_equal_cirqs_in_double_precision(n, seed):
    circuit = random_circuit(n, seed)
    np.testing.assert_allclose(final_vector(prepare(circuit, n)), by_cirq(circuit, n), atol=1e-12)


def test_wide_and_nested_operations_are_simulated():
    circuit = cirq.Circuit(
        cirq.H.on_each(Q[:6]),
        cirq.PauliStringPhasor(cirq.DensePauliString("XYZXYZ")(*Q[:6]), exponent_neg=0.3),
        cirq.MatrixGate(cirq.testing.random_unitary(32, random_state=0))(*Q[5:0:-1]),
        cirq.ry(0.4)(Q[2]).controlled_by(Q[5], Q[0], Q[3], Q[1], control_values=[0, 1, 1, 0]),
        cirq.CircuitOperation(random_circuit(3, 5).freeze(), repetitions=2).with_tags("a"),
        cirq.global_phase_operation(1j),
        cirq.qft(*Q[:5]),
    )
    assert overlap(final_vector(prepare(circuit, 6)), by_cirq(circuit, 6)) == pytest.approx(1)


def test_qsim_runs_only_where_single_precision_is_allowed(monkeypatch):
    monkeypatch.setattr(evolution, "_QSIM_WIDTH", 0)
    monkeypatch.setattr(evolution, "_QSIM_WORK", 0)
    circuit = random_circuit(13, 6)
    exact, quick = (final_vector(prepare(circuit, 13), exact=flag) for flag in (True, False))
    truth = by_cirq(circuit, 13)
    assert np.linalg.norm(exact - truth) < 1e-12 < np.linalg.norm(quick - truth) < 1e-5
    assert np.linalg.norm(quick) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_cliffords_are_recognised_however_they_are_spelled(seed):
    gates = {
        cirq.rx(np.pi / 2): 1,
        cirq.H: 1,
        cirq.S**-1: 1,
        cirq.CNOT: 2,
        cirq.ISWAP: 2,
        cirq.PhasedXZGate(x_exponent=0.5, z_exponent=1, axis_phase_exponent=0.5): 1,
        cirq.MatrixGate(np.exp(0.3j) * cirq.unitary(cirq.YY**0.5)): 2,
    }
    circuit = cirq.testing.random_circuit(Q[:5], 10, 0.9, gates, random_state=seed)
    vector = final_tableau(prepare(circuit, 5)).to_state_vector(endian="big")
    assert overlap(vector, by_cirq(circuit, 5)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("gate", [cirq.T, cirq.rx(1e-7), cirq.Z**0.5001, cirq.bit_flip(0.1)])
def test_a_gate_near_a_clifford_is_not_rounded_to_one(gate):
    assert final_tableau(prepare(cirq.Circuit(cirq.H(Q[0]), gate(Q[0])), 1)) is None


def test_noise_resets_and_ancillas_give_cirqs_density_matrix():
    circuit = random_circuit(4, 7).with_noise(cirq.amplitude_damp(0.02))
    circuit.append([cirq.reset(Q[1]), cirq.depolarize(0.1, 2)(Q[2], Q[0]), cirq.CNOT(Q[0], Q[1])])
    full = cirq.final_density_matrix(circuit, qubit_order=Q[:4], dtype=np.complex128)
    truth = np.einsum("iaja->ij", full.reshape(8, 2, 8, 2))
    np.testing.assert_allclose(density(prepare(circuit, 3)), truth, atol=1e-10)


def test_pauli_noise_means_the_same_in_cirq_and_in_stim():
    noise = cirq.asymmetric_depolarize(error_probabilities={"XZ": 0.123456789, "IY": 0.2})
    circuit = cirq.Circuit(
        cirq.H(Q[0]), noise(Q[1], Q[0]), cirq.CNOT(Q[0], Q[1]), cirq.phase_damp(0.3)(Q[1])
    )
    in_stim = clifford_circuit(prepare(circuit, 2))
    assert in_stim[1].gate_args_copy()[6] == pytest.approx(0.123456789)  # IX IY IZ XI XX XY XZ
    truth = cirq.final_density_matrix(circuit, dtype=np.complex128)
    np.testing.assert_allclose(density(prepare(in_stim, 2)), truth, atol=1e-12)


def test_a_reset_in_stim_leaves_its_partner_mixed():
    state = prepare(stim.Circuit("H 0\nCX 0 1\nRX 1"), 2)
    np.testing.assert_allclose(density(state), np.kron(np.eye(2), np.ones((2, 2))) / 4, atol=1e-12)


def test_resets_at_the_start_leave_a_circuit_pure():
    circuit = cirq.Circuit(cirq.reset_each(*Q), cirq.H.on_each(Q))
    assert len(final_tableau(prepare(circuit, 60))) == 60


def test_every_stim_gate_has_its_unitary_in_cirq():
    names = [name for name, data in stim.gate_data().items() if data.is_unitary]
    for name in names:
        targets = "X1*Y0" if name.startswith("SPP") else "1 0"
        circuit = stim.Circuit(f"{name} {targets}")
        unitary = cirq.Circuit(cirq_operations(circuit, Q)).unitary(qubit_order=Q[:2])
        truth = circuit.to_tableau().to_unitary_matrix(endian="big")
        assert cirq.allclose_up_to_global_phase(unitary, truth, atol=1e-6), name


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_vector_becomes_a_circuit_that_prepares_it(n):
    dense = random_vector(np.random.default_rng(n), n)
    sparse = dense * (np.arange(2**n) % 3 == 1)
    for vector in (dense, dense.real, sparse, sparse.real):
        vector = vector / np.linalg.norm(vector)
        circuit = as_circuit_state(prepare(vector, n)).circuit
        assert overlap(by_cirq(circuit, n), vector) == pytest.approx(1)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(rq.InputError, match=r"60 qubits needs .* GB"):
        final_vector(prepare(cirq.Circuit(cirq.T.on_each(Q)), 60))
    with pytest.raises(rq.InputError, match="noisy state on 24 qubits"):
        final_vector(prepare(cirq.Circuit(cirq.amplitude_damp(0.1).on_each(Q[:24])), 24))
    with pytest.raises(rq.InputError, match="pass a sampler"):
        final_vector(prepare(cirq.Circuit(cirq.testing.SingleQubitGate()(Q[0])), 1))
