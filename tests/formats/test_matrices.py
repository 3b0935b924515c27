"""Matrices, projectors and fermions, against the matrices that their own libraries give."""

import cirq
import numpy as np
import openfermion as of
import pytest
from scipy import sparse

import repackq as rq

A, B, C = LINE = cirq.LineQubit.range(3)


def dense(source, **options):
    h = rq.as_hamiltonian(source, **options)
    return rq.to_cirq(h).matrix(h.cirq_qubits())


def hermitian(size):
    parts = np.random.default_rng(size).normal(size=(2, size, size))
    return (parts[0] + 1j * parts[1]) + (parts[0] + 1j * parts[1]).conj().T


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("size", [2, 4, 8])
def test_a_matrix_comes_back_as_it_went_in(form, size):
    np.testing.assert_allclose(dense(form(hermitian(size))), hermitian(size), atol=1e-12)


def test_a_matrix_gives_no_terms_of_rounding_error():
    h = rq.heisenberg_hamiltonian(5, coupling=0.1, anisotropy=0.3)
    matrix = of.get_sparse_operator(rq.to_openfermion(h))
    for form in (matrix, matrix.toarray().astype(np.complex64)):
        assert dict(rq.as_hamiltonian(form).terms()) == pytest.approx(dict(h.terms()))
    assert len(rq.as_hamiltonian(np.zeros((4, 4)))) == 0


def test_a_matrix_is_measured():
    result = rq.estimate_energy(np.array([[1, 2], [2, -1]]), "0", 10**5, seed=1)
    assert abs(result.energy - 1) < 4 * result.std_error < 0.05


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(3), "shape"),
        (np.ones(4), "shape"),
        ([[0, 1], [0, 0]], "not Hermitian"),
        (np.diag([1, np.nan]), "finite"),
    ],
)
def test_a_matrix_that_is_no_observable_is_refused(matrix, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.as_hamiltonian(matrix)


def test_cirqs_projectors_and_hermitian_gates():
    string = cirq.ProjectorString({A: 1, C: 0}, coefficient=0.7)
    for one in (
        string,
        cirq.ProjectorSum.from_projector_strings([string]) + cirq.ProjectorString({B: 1}),
    ):
        np.testing.assert_allclose(dense(one), one.matrix(LINE).toarray(), atol=1e-12)
    assert rq.estimate_energy(cirq.ProjectorString({A: 1}), "1", 10).energy == 1
    np.testing.assert_allclose(dense(cirq.CNOT(B, A)), np.eye(4)[[0, 3, 2, 1]], atol=1e-12)
    np.testing.assert_allclose(dense(cirq.H + 2 * cirq.Z), (cirq.H + 2 * cirq.Z).matrix())


def test_qiskits_matrices_have_qubit_0_least_significant():
    qi = pytest.importorskip("qiskit.quantum_info")
    operator = qi.Operator(qi.Pauli("XY"))
    assert rq.as_hamiltonian(operator).terms() == [("YX", 1.0)]
    assert rq.as_hamiltonian(operator.data, reverse=True).terms() == [("YX", 1.0)]


def test_pennylanes_fermions_projectors_and_sparse_matrices():
    qml = pytest.importorskip("pennylane")
    assert rq.estimate_energy(qml.FermiC(0) * qml.FermiA(0), "1", 10).energy == 1
    hop = 0.3j * qml.FermiC(2) * qml.FermiA(0) * qml.FermiA(1) * qml.FermiC(1)
    fermions = hop + hop.adjoint() + 1.5
    expected = qml.matrix(qml.jordan_wigner(fermions), wire_order=range(3))
    np.testing.assert_allclose(dense(fermions), expected, atol=1e-12)
    for one in (
        qml.Projector([1, 0], wires=[1, 0]),
        qml.Projector([0.6, 0.8j, 0, 0], wires=[0, 1]),
        qml.SparseHamiltonian(sparse.csr_matrix(hermitian(4)), wires=[1, 0]),
    ):
        np.testing.assert_allclose(dense(one), qml.matrix(one, wire_order=[0, 1]), atol=1e-12)


@pytest.mark.parametrize(
    "operator",
    [
        cirq.X(A) + cirq.Z(B),
        of.QubitOperator("X0"),
        rq.as_hamiltonian({"X": 1.0}),
        np.eye(2),
        {"X": 1, "Z": 2},
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_a_list_of_whole_operators_is_called_one(operator):
    with pytest.raises(rq.InputError, match=r"list of whole operators.*estimate_observables"):
        rq.as_hamiltonian([operator, operator])
