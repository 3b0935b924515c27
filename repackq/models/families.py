"""The two families that the paper builds to study repacking."""

import math

import numpy as np

from repackq.errors import InputError, positive_number, whole_number
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian, sum_of_paulis
from repackq.paulis.table import PauliTable

_WIDEST_RANDOM = 14
"""The draw shuffles all 4^n strings, which takes 2 GB here."""


def random_hamiltonian(num_qubits: int, *, fraction: float = 0.1, seed: int = 0) -> Hamiltonian:
    """A fraction of all Pauli strings, drawn at random, with coefficients uniform on [−1, 1].

    With `seed=42` these are the very Hamiltonians of the paper's figure.

    >>> rq.random_hamiltonian(4, seed=1).num_qubits
    4
    """
    n = whole_number("num_qubits", num_qubits)
    if n > _WIDEST_RANDOM:
        raise InputError(
            f"a random Hamiltonian draws from all 4^n strings, so num_qubits is at most "
            f"{_WIDEST_RANDOM}; got {n}"
        )
    if positive_number("fraction", fraction) > 1:
        raise InputError(f"fraction must be at most 1; got {fraction}")
    if whole_number("seed", seed, least=0) >= 2**32:
        raise InputError(f"seed must be below 2^32; got {seed}")
    # NumPy keeps this generator's stream fixed from version to version.
    rng = np.random.RandomState(int(seed))
    strings = 4**n - 1
    codes = 1 + rng.choice(strings, math.ceil(strings * fraction), replace=False)
    z, x = np.divmod(codes.astype(np.uint64)[:, None], 2**n)
    return sum_of_paulis(PauliTable(x, z, n), rng.uniform(-1, 1, len(codes)))


def clique_hamiltonian(groups: int) -> Hamiltonian:
    """The family on which repacking beats sorted insertion by a factor Θ(m), m being `groups`.

    It has m cliques of m Z strings, with coefficient 1. All but the last clique have one outer
    term, which commutes with its own clique and with nothing else. Outer terms are slightly
    larger, so each starts a group in sorted insertion, and the cliques are kept apart.

    Outer term k is Z_0 … Z_{k−1} X_k. Clique k has Z on each of the first m − 1 qubits but the
    kth, and the qubits after those number its members in binary.

    >>> len(rq.sorted_insertion(rq.clique_hamiltonian(4)))
    4
    """
    m = whole_number("groups", groups, least=2)
    tags = np.arange(1, m + 1)[:, None] >> np.arange(m.bit_length()) & 1
    inner = np.hstack(
        [np.repeat(1 - np.eye(m, m - 1, dtype=int), m, axis=0), np.tile(tags, (m, 1))]
    )
    n = inner.shape[1]
    x = np.vstack([np.zeros_like(inner), np.eye(m - 1, n, dtype=int)])
    z = np.vstack([inner, np.tri(m - 1, n, -1, dtype=int)])
    coefficients = 1 + x.any(axis=1) / len(x)
    return sum_of_paulis(PauliTable(bits.pack(x), bits.pack(z), n), coefficients)
