"""What every exactly known state can tell, and the formulas that its kinds share."""

from typing import Protocol, runtime_checkable

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable

_PAIRS_AT_ONCE = 1 << 21


@runtime_checkable
class ExactState(Protocol):
    """A state whose Pauli moments can be computed. Safe to share between threads.

    A kind of state must give `means`. It inherits the rest, and replaces what it can do faster.
    """

    num_qubits: int

    def __hash__(self) -> int:
        """What is slow to work out is cached by the state."""
        return id(self)

    def means(self, paulis: PauliTable) -> FloatArray:
        """⟨P_i⟩ for each row."""

    def covariance(self, paulis: PauliTable) -> FloatArray:
        """The matrix Re⟨P_i P_k⟩ − ⟨P_i⟩⟨P_k⟩, positive semidefinite for any rows."""
        return covariance_from_means(self, paulis)

    def block_covariances(self, paulis: PauliTable, offsets: IntArray) -> FloatArray:
        """The covariance of rows offsets[b]:offsets[b + 1] for each b, row-major, end to end."""
        sizes = np.diff(offsets)
        block = np.repeat(np.arange(len(sizes)), sizes**2)
        within = np.arange(len(block)) - (np.cumsum(sizes**2) - sizes**2)[block]
        first, second = offsets[block] + np.divmod(within, sizes[block])
        means = self.means(paulis)
        return _second_moments(self, paulis, first, second) - means[first] * means[second]

    def variance(self, observable: Hamiltonian) -> float:
        """⟨O²⟩ − ⟨O⟩², the variance of one shot if the terms commute."""
        shares = observable.coefficients
        return max(0.0, float(shares @ self.covariance(observable.paulis) @ shares))


def covariance_from_means(state: ExactState, paulis: PauliTable) -> FloatArray:
    """The covariance, from the means of the rows and of their products."""
    first, second = np.triu_indices(len(paulis), 1)
    moments = np.eye(len(paulis))
    moments[first, second] = moments[second, first] = _second_moments(state, paulis, first, second)
    means = state.means(paulis)
    return moments - np.outer(means, means)


def _second_moments(
    state: ExactState, paulis: PauliTable, first: IntArray, second: IntArray
) -> FloatArray:
    """Re⟨P_i P_k⟩ for each pair. It is zero where they anticommute."""
    moments = np.zeros(len(first))
    ys = bits.row_weights(paulis.x & paulis.z)
    step = max(1, _PAIRS_AT_ONCE // paulis.x.shape[1])
    for start in range(0, len(first), step):
        i, k = first[start : start + step], second[start : start + step]
        x, z = paulis.x[i] ^ paulis.x[k], paulis.z[i] ^ paulis.z[k]
        phase = ys[i] + ys[k] + 2 * bits.row_weights(paulis.z[i] & paulis.x[k])
        phase -= bits.row_weights(x & z)
        real = np.flatnonzero(phase % 2 == 0)
        products = PauliTable(x[real], z[real], paulis.num_qubits)
        moments[start + real] = (1 - (phase[real] & 2)) * state.means(products)
    return moments
