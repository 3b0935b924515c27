"""States given as numbers or by name, from the call to the energy."""

import math

import cirq
import numpy as np
import pytest
import scipy.sparse
from qiskit import QuantumCircuit, quantum_info, transpile
from qiskit.transpiler import CouplingMap

import repackq as rq
from repackq.moments.exact import as_exact_state
from tests.support import DATA, matrix, molecule, random_terms


def assert_gives(operator, state, truth, **options):
    h = rq.as_hamiltonian(operator)
    exact = h.constant + as_exact_state(state, h).means(h.paulis) @ h.coefficients
    assert exact == pytest.approx(truth, abs=1e-6)
    shots = 20_000 if options else 10**6
    result = rq.estimate_energy(h, state, shots, method="adhoc", seed=1, **options)
    assert result.energy == pytest.approx(truth, abs=4 * result.std_error + 1e-9)


@pytest.mark.parametrize("form", [list, tuple, np.array, lambda x: np.array(x, bool)])
def test_an_array_of_occupations_is_a_bitstring(form):
    assert_gives({"ZIII": 1, "IIIZ": 0.25}, form([1, 1, 0, 0]), -0.75)


def test_an_array_of_two_numbers_on_one_qubit_is_a_vector():
    assert_gives({"Z": 1}, [1, 0], 1)
    assert_gives({"Z": 1}, [1], -1)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, quantum_info.DensityMatrix])
def test_a_diagonal_density_matrix(form):
    assert_gives({"Z": 1}, form(np.diag([0.7, 0.3])), 0.4)


@pytest.mark.parametrize("rank", [1, 3, 8])
def test_a_density_matrix_gives_its_trace_with_the_operator(rank):
    rng = np.random.default_rng(rank)
    factor = rng.normal(size=(8, rank, 2)) @ [1, 1j]
    density = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    h = rq.as_hamiltonian(random_terms(rng, 3, 8))
    truth = np.trace(density @ matrix(h)).real
    assert_gives(h, density.astype(np.complex64), truth)
    assert_gives(h, quantum_info.DensityMatrix(density).reverse_qargs(), truth)
    assert_gives(h, density, truth, sampler=cirq.Simulator(seed=1))


def test_a_sparse_vector_runs_on_a_sampler_too():
    state = {"110010": 0.6, "001110": 0.64j, "100001": -0.48}
    h = rq.as_hamiltonian({"XXXYII": 1, "ZIIIIZ": 0.5, "IXIIXX": 2})
    vector = np.zeros(64, complex)
    vector[[int(key, 2) for key in state]] = list(state.values())
    truth = np.vdot(vector, matrix(h) @ vector).real
    assert_gives(h, scipy.sparse.csr_array(vector[:, None]), truth)
    assert_gives(h, state, truth, sampler=cirq.Simulator(seed=1))


@pytest.mark.parametrize("mapping", ["jordan-wigner", "bravyi-kitaev", "parity"])
def test_fci_is_the_ground_state(mapping):
    h = rq.load_hamiltonian(DATA / "molecules/h4.fcidump", mapping=mapping)
    assert_gives(h, "fci", np.linalg.eigvalsh(matrix(h))[0])


def test_cisd_is_exact_for_two_electrons():
    h = molecule("h2")
    assert_gives(h, "CISD", np.linalg.eigvalsh(matrix(h))[0], sampler=cirq.Simulator(seed=1))


def test_a_sparse_vector_is_read_from_a_file(tmp_path):
    (tmp_path / "h.txt").write_text("1.0 ZIZ\n0.5 XYI\n")
    (tmp_path / "a.json").write_text('{"010": 0.6, "100": [0, 0.8]}', encoding="utf-16")
    vector = scipy.sparse.csr_array(np.array([[0, 0, 0.6, 0, 0.8j, 0, 0, 0]]))
    scipy.sparse.save_npz(tmp_path / "b.npz", vector)
    h = rq.load_hamiltonian(tmp_path / "h.txt")
    truth = np.vdot(vector.toarray(), matrix(h) @ vector.toarray()[0]).real
    assert_gives(h, tmp_path / "a.json", truth)
    assert_gives(h, tmp_path / "b.npz", truth)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.json", '{"01": 0.6, "01": 0.8}', "listed twice"),
        ("s.json", '{"01": null}', "not a number"),
        ("s.json", '{"01": 500, "10": 500}', "normalise"),
        ("s.json", '{"01": 1', "not well-formed"),
        ("s.npz", "text", "SciPy sparse vector"),
    ],
)
def test_a_bad_file_of_amplitudes_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(rq.InputError, match=f"{name}.*{message}"):
        rq.estimate_energy({"ZZ": 1.0}, tmp_path / name, 100)


def test_a_circuit_that_is_a_prior_is_numbered_as_the_state_is():
    def error(line, prior_line, **options):
        state, prior = (
            cirq.Circuit(cirq.X.on_each(q[:2]), cirq.ry(1)(q[0]), cirq.ry(0.2).on_each(q[1:]))
            for q in (line, prior_line)
        )
        h = molecule("h2")
        return rq.estimate_energy(
            h, state, 10**4, prior=prior, rounds=1, seed=1, **options
        ).std_error

    line, grid = cirq.LineQubit.range(4), cirq.GridQubit.rect(2, 2)
    assert error(line[::-1], line[::-1], qubits=[3, 2, 1, 0]) == pytest.approx(error(line, line))
    assert error(grid, line, qubits=grid) == pytest.approx(error(line, line))


def test_a_rotation_on_a_far_qubit():
    qubit = cirq.LineQubit(40)
    circuit = cirq.Circuit(cirq.ry(0.5)(qubit))
    assert_gives(cirq.Z(qubit), circuit, math.cos(0.5))
    assert_gives({"I" * 40 + "Z": 1}, circuit, math.cos(0.5))


def test_a_circuit_transpiled_to_a_wide_device():
    circuit = QuantumCircuit(2)
    circuit.ry(0.5, 0)
    circuit.cx(0, 1)
    line, basis = CouplingMap.from_line(115), ["rz", "sx", "cz"]
    placed = transpile(circuit, coupling_map=line, basis_gates=basis, initial_layout=[97, 95])
    operator = quantum_info.SparsePauliOp("XX").apply_layout(placed.layout)
    assert_gives(operator, placed, math.sin(0.5))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([cirq.Circuit(cirq.X(cirq.q(0))), cirq.Circuit()], "list of Circuits, but one call takes"),
        ((QuantumCircuit(2), QuantumCircuit(2)), "tuple of QuantumCircuits"),
        (["01", "10"], "one call takes one state"),
        ([cirq.X(cirq.q(0))], "wrap it in cirq.Circuit"),
        ([2, 0], "as 0 or 1"),
        (np.triu(np.ones((4, 4))) / 4, "not Hermitian"),
        (np.diag([1.5, -0.5, 0, 0]), "negative eigenvalue"),
        ("fci", "electrons="),
    ],
)
def test_the_true_cause_is_named(state, message):
    with pytest.raises(rq.InputError, match=message):
        rq.estimate_energy({"ZZ": 1.0}, state, 100)
