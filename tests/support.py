"""Inputs and independent references that many tests share."""

from functools import cache, reduce
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import repackq as rq

DATA = Path(__file__).parent / "data"

MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


@cache
def molecule(name):
    return rq.load_hamiltonian(DATA / "molecules" / f"{name}.fcidump")


def pauli_matrix(label):
    return reduce(np.kron, (MATRICES[letter] for letter in label), np.eye(1))


def matrix(hamiltonian):
    """The dense matrix, by Kronecker products."""
    identity = hamiltonian.constant * np.eye(2**hamiltonian.num_qubits, dtype=complex)
    return sum((c * pauli_matrix(label) for label, c in hamiltonian.terms()), identity)


def sparse_matrix(hamiltonian):
    """The sparse matrix, by Qiskit, whose leftmost letter is also the most significant."""
    from qiskit.quantum_info import SparsePauliOp

    terms = [("I" * hamiltonian.num_qubits, hamiltonian.constant), *hamiltonian.terms()]
    return SparsePauliOp.from_list(terms).to_matrix(sparse=True)


@cache
def ground_state(name):
    """The exact ground energy and vector of a molecule, with its own number of electrons."""
    h = molecule(name)
    sector = np.flatnonzero(np.bitwise_count(np.arange(2**h.num_qubits)) == h.electrons)
    block = sparse_matrix(h)[sector][:, sector].real
    start = 1.0 * (sector == int(h.hartree_fock, 2))
    values, vectors = scipy.sparse.linalg.eigsh(block, k=1, which="SA", v0=start + 1e-3)
    vector = np.zeros(2**h.num_qubits, complex)
    vector[sector] = vectors[:, 0]
    return float(values[0]), vector


def random_terms(rng, num_qubits, count, weight=None):
    """Random labels and coefficients. With `weight`, each acts on at most that many qubits."""
    terms = {}
    for _ in range(count):
        letters = np.full(num_qubits, "I")
        support = rng.choice(num_qubits, min(weight or num_qubits, num_qubits), replace=False)
        letters[support] = rng.choice(list("IXYZ"), len(support))
        terms["".join(letters)] = float(rng.normal())
    return terms


def random_vector(rng, num_qubits):
    vector = rng.normal(size=2**num_qubits) + 1j * rng.normal(size=2**num_qubits)
    return vector / np.linalg.norm(vector)
