"""The width of a Hamiltonian's spectrum, over all states of its qubits."""

import numpy as np

from repackq.arrays import FloatArray
from repackq.moments.dense import walsh_hadamard
from repackq.moments.product import ProductState
from repackq.moments.sparse import y_phases
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable

_MOST_ELEMENTS = 1 << 24
"""The largest sparse matrix to diagonalise: X masks times 2^n."""


def width_bounds(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Bounds on W = E_max − E_min, which are equal if the matrix is small enough to diagonalise.

    Otherwise W ≤ 2 Σ|c|. From below, W is at least the gap between any two product states, and
    at least 2‖c‖, because the maximally mixed state has variance ‖c‖² and none exceeds W² / 4.
    """
    if ends := extremes(hamiltonian):
        return ends[1] - ends[0], ends[1] - ends[0]
    unit = float(np.abs(hamiltonian.coefficients).max())
    paulis, coefficients = hamiltonian.paulis, hamiltonian.coefficients / unit
    gap = -_mean_field_minimum(paulis, coefficients) - _mean_field_minimum(paulis, -coefficients)
    high = 2 * float(np.abs(coefficients).sum())
    return unit * min(high, max(gap, 2 * float(np.linalg.norm(coefficients)))), unit * high


def extremes(hamiltonian: Hamiltonian) -> tuple[float, float] | None:
    """The lowest and the highest eigenvalue without the constant, if the matrix is small enough."""
    paulis, unit = hamiltonian.paulis, float(np.abs(hamiltonian.coefficients).max())
    if int(bits.run_starts(paulis.x).sum()) << paulis.num_qubits > _MOST_ELEMENTS:
        return None
    values = _outer_eigenvalues(paulis, hamiltonian.coefficients / unit)
    return unit * float(values.min()), unit * float(values.max())


def _outer_eigenvalues(paulis: PauliTable, coefficients: FloatArray) -> FloatArray:
    import scipy.sparse
    import scipy.sparse.linalg

    size = 2**paulis.num_qubits
    masks, run = np.unique(paulis.x[:, 0], return_inverse=True)
    factors = coefficients * y_phases(paulis)
    # Row r of `values` becomes ⟨d ^ masks[r]|H|d⟩ for every d.
    values = np.zeros((len(masks), size), complex if factors.imag.any() else float)
    values[run, paulis.z[:, 0]] = factors if factors.imag.any() else factors.real
    for row in values.view(float):
        walsh_hadamard(row, len(row) // size)
    if not masks.any():
        return values
    rows = np.arange(size, dtype=np.int32)[:, None] ^ masks.astype(np.int32)
    starts = np.arange(0, rows.size + 1, len(masks), dtype=np.int32)
    matrix = scipy.sparse.csc_array((values.T.ravel(), rows.ravel(), starts), shape=(size, size))
    if size <= 256:
        return np.linalg.eigvalsh(matrix.toarray())
    matrix.eliminate_zeros()
    start = np.random.default_rng(0).normal(size=size)
    low, high = (
        scipy.sparse.linalg.eigsh(matrix, 1, which=end, v0=start, tol=1e-10)[0][0]
        for end in ("SA", "LA")
    )
    return np.array([low, high])


def _mean_field_minimum(paulis: PauliTable, coefficients: FloatArray) -> float:
    """The energy of a good product state, found by turning one qubit at a time."""
    n = paulis.num_qubits
    touching = []
    for qubit in range(n):
        word, bit = divmod(qubit, 64)
        x, z = ((masks[:, word] >> bit & 1).astype(np.int8) for masks in (paulis.x, paulis.z))
        rows = np.flatnonzero(x | z)
        touching.append((rows, np.where(x, z, 2)[rows]))
    bloch = np.random.default_rng(0).normal(size=(n, 3))
    bloch /= np.linalg.norm(bloch, axis=1, keepdims=True)
    best = np.inf
    for _ in range(30):
        parts = coefficients * ProductState(bloch.copy(), n).means(paulis)
        if (energy := float(parts.sum())) > best - 1e-4 * abs(energy):
            break
        best = energy
        for qubit, (rows, axes) in enumerate(touching):
            rest = parts[rows] / bloch[qubit, axes]
            field = np.bincount(axes, rest, minlength=3)
            if size := np.linalg.norm(field):
                # No component may reach zero, since the next sweep divides by it.
                turned = np.copysign(np.maximum(np.abs(field) / size, 1e-6), -field)
                bloch[qubit] = turned / np.linalg.norm(turned)
                parts[rows] = rest * bloch[qubit, axes]
    return min(best, energy)
