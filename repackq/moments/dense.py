"""A state vector with all of its 2^n amplitudes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repackq.arrays import ComplexArray, FloatArray, IntArray
from repackq.kernels import kernel, lowest_bit, popcount, summing_kernel
from repackq.moments.protocol import ExactState, covariance_from_means
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True, eq=False, repr=False)
class DenseState(ExactState):
    """A normalised vector, with qubit 0 the most significant bit of the index.

    Commuting rows are handled together, through the distribution of their joint outcomes, in
    O(n 2^n) however many there are.
    """

    vector: ComplexArray
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        x, z = _masks(paulis)
        order = np.argsort(x, kind="stable")
        means = np.empty(len(paulis))
        means[order] = _means(x[order], z[order], self._amplitudes)
        return means

    def covariance(self, paulis: PauliTable) -> FloatArray:
        probabilities, masks, signs = _joint_outcomes(*_masks(paulis), self._amplitudes)
        if not len(probabilities):
            return covariance_from_means(self, paulis)
        walsh_hadamard(probabilities, 1)
        means = probabilities[masks]
        moments = probabilities[masks[:, None] ^ masks]
        return (moments - np.outer(means, means)) * np.outer(signs, signs)

    def variance(self, observable: Hamiltonian) -> float:
        probabilities, masks, signs = _joint_outcomes(*_masks(observable.paulis), self._amplitudes)
        if not len(probabilities):
            return ExactState.variance(self, observable)
        values = np.zeros(len(probabilities))
        np.add.at(values, masks, signs * observable.coefficients)
        walsh_hadamard(values, 1)
        values -= (probabilities * values).sum()
        return float((probabilities * values**2).sum())

    @cached_property
    def _amplitudes(self) -> ComplexArray:
        """The vector with qubit k at bit k of the index, as in a Pauli table."""
        return np.array(self.vector.reshape((2,) * self.num_qubits).T, complex, order="C").ravel()


def _masks(paulis: PauliTable) -> tuple[IntArray, IntArray]:
    return paulis.x[:, 0].astype(np.int64), paulis.z[:, 0].astype(np.int64)


@kernel
def _ones(mask: int) -> int:
    return popcount(np.uint64(mask))


@kernel
def walsh_hadamard(values: FloatArray, half: int) -> None:
    """Transforms in place along the bits of the index from log2(half) up, with no normalising."""
    if half == 1 and len(values) >= 4:  # runs of one or two are too short for the loop below
        for j in range(0, len(values), 4):
            a, b = values[j] + values[j + 1], values[j] - values[j + 1]
            c, d = values[j + 2] + values[j + 3], values[j + 2] - values[j + 3]
            values[j], values[j + 1], values[j + 2], values[j + 3] = a + c, b + d, a - c, b - d
        half = 4
    while half < len(values):
        step = np.uint64(half)  # unsigned indices spare Numba the check for negative ones
        for start in range(0, len(values), 2 * half):
            for i in range(np.uint64(start), np.uint64(start) + step):
                a, b = values[i], values[i + step]
                values[i], values[i + step] = a + b, a - b
        half *= 2


@summing_kernel
def _means(x: IntArray, z: IntArray, amplitudes: ComplexArray) -> FloatArray:
    """⟨P⟩ = i^|x & z| Σ_d (−1)^|z & d| conj(a_{d ^ x}) a_d, for rows sorted by x."""
    means = np.empty(len(x))
    weights = np.empty(len(amplitudes))
    start = 0
    while start < len(x):
        stop = start
        while stop < len(x) and x[stop] == x[start]:
            stop += 1
        # Each sum is purely real or purely imaginary, so one array can carry both parts.
        flip = np.uint64(x[start])
        for d in range(len(amplitudes)):
            weight = np.conj(amplitudes[np.uint64(d) ^ flip]) * amplitudes[d]
            weights[d] = weight.real + weight.imag
        transformed = stop - start > 16
        if transformed:
            walsh_hadamard(weights, 1)
        for i in range(start, stop):
            total, mask = 0.0, z[i]
            if transformed:
                total = weights[mask]
            else:
                for d in range(len(weights)):
                    total += -weights[d] if _ones(mask & d) & 1 else weights[d]
            means[i] = -total if (_ones(x[i] & mask) + 1) & 2 else total
        start = stop
    return means


@kernel
def _generators(x: IntArray, z: IntArray) -> tuple[IntArray, IntArray, int]:
    """Products of rows whose X masks are a reduced basis of all X masks, each at its pivot bit."""
    basis_x, basis_z, pivots = np.zeros(64, np.int64), np.zeros(64, np.int64), 0
    for i in range(len(x)):
        row_x, row_z = x[i], z[i]
        while row_x & pivots:
            q = lowest_bit(np.uint64(row_x & pivots))
            row_x, row_z = row_x ^ basis_x[q], row_z ^ basis_z[q]
        if row_x:
            pivot = lowest_bit(np.uint64(row_x))
            for q in range(64):
                if basis_x[q] >> pivot & 1:
                    basis_x[q] ^= row_x
                    basis_z[q] ^= row_z
            basis_x[pivot], basis_z[pivot] = row_x, row_z
            pivots |= 1 << pivot
    return basis_x, basis_z, pivots


@kernel
def _extract(value: int, mask: int) -> int:
    """The bits of `value` under `mask`, pushed together."""
    packed, place = 0, 1
    while mask:
        if value & mask & -mask:
            packed |= place
        mask, place = mask & (mask - 1), 2 * place
    return packed


@kernel
def _joint_outcomes(
    x: IntArray, z: IntArray, amplitudes: ComplexArray
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The probability of each outcome o, on which row i reads signs[i] (−1)^|masks[i] & o|.

    There are no probabilities if the rows do not commute. Otherwise each row is ± g^u Z^v, a
    product of r generators and a Z string, and the joint eigenvectors are
    2^(−r/2) Σ_u (−1)^(t·u) g^u |b⟩, for each t and each b that is zero at the pivots.
    """
    basis_x, basis_z, pivots = _generators(x, z)
    free = (len(amplitudes) - 1) & ~pivots
    orbit, width = 1 << _ones(pivots), 1 << _ones(free)
    masks, signs = np.zeros(len(x), np.int64), np.ones(len(x))

    # g^u = i^phase[u] X^group_x[u] Z^group_z[u]
    group_x, group_z = np.zeros(orbit, np.int64), np.zeros(orbit, np.int64)
    phase = np.zeros(orbit, np.int64)
    known = 1
    for q in range(64):
        if basis_x[q]:
            for i in range(len(x)):
                if _ones((x[i] & basis_z[q]) ^ (z[i] & basis_x[q])) & 1:
                    return np.empty(0), masks, signs
            for other in range(q):
                if _ones((basis_x[other] & basis_z[q]) ^ (basis_z[other] & basis_x[q])) & 1:
                    return np.empty(0), masks, signs
            own = _ones(basis_x[q] & basis_z[q])
            for u in range(known):
                phase[known + u] = phase[u] + own + 2 * _ones(group_z[u] & basis_x[q])
                group_x[known + u] = group_x[u] ^ basis_x[q]
                group_z[known + u] = group_z[u] ^ basis_z[q]
            known *= 2
    for i in range(len(x)):
        u = _extract(x[i], pivots)
        masks[i] = u * width + _extract(z[i] ^ group_z[u], free)
        signs[i] = 1 - ((_ones(x[i] & z[i]) - phase[u]) & 2)

    real, imaginary = np.empty(len(amplitudes)), np.empty(len(amplitudes))
    powers = np.array([1, 1j, -1, -1j])
    for u in range(orbit):
        b = 0
        for j in range(u * width, (u + 1) * width):
            d = b ^ group_x[u]
            value = powers[(phase[u] + 2 * _ones(group_z[u] & d)) & 3] * amplitudes[d]
            real[j], imaginary[j] = value.real, value.imag
            b = (b - free) & free
    walsh_hadamard(real, width)
    walsh_hadamard(imaginary, width)
    for j in range(len(real)):
        real[j] = (real[j] ** 2 + imaginary[j] ** 2) / orbit
    return real, masks, signs
