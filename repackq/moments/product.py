"""A product of one-qubit states, on any number of qubits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repackq.arrays import FloatArray, IntArray, Words
from repackq.kernels import kernel, lowest_bit, popcount
from repackq.moments.protocol import ExactState
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True, eq=False, repr=False)
class ProductState(ExactState):
    """Row k of `bloch` is ⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of qubit k, which may be mixed."""

    bloch: FloatArray
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        return _means(np.array(paulis.x), np.array(paulis.z), self._tables)

    def covariance(self, paulis: PauliTable) -> FloatArray:
        size = len(paulis)
        return self.block_covariances(paulis, np.array([0, size])).reshape(size, size)

    def block_covariances(self, paulis: PauliTable, offsets: IntArray) -> FloatArray:
        offsets = np.array(offsets, np.int64)
        flat = np.empty(int((np.diff(offsets) ** 2).sum()))
        _covariances(np.array(paulis.x), np.array(paulis.z), offsets, self._tables, flat)
        return flat

    def variance(self, observable: Hamiltonian) -> float:
        x, z = np.array(observable.paulis.x), np.array(observable.paulis.z)
        starts, rows = _rows_by_qubit(x | z)
        # Only terms that share a qubit covary. Looking them up pays if most pairs do not.
        local = 2 * (np.diff(starts) ** 2.0).sum() < x.size * len(x)
        shares = np.array(observable.coefficients)
        return max(0.0, _variance(x, z, shares, self._tables, local, starts, rows))

    @cached_property
    def _tables(self) -> FloatArray:
        """The mean of every string on each four qubits, at 16 × (its Z mask) + (its X mask)."""
        letters = np.ones((64 * bits.word_count(self.num_qubits), 4))  # I, X, Z, Y
        letters[: self.num_qubits, 1:] = self.bloch[:, [0, 2, 1]]
        index = np.arange(256)
        tables = np.ones((len(letters) // 4, 256))
        for k in range(4):
            tables *= letters[k::4, (index >> k & 1) + 2 * (index >> (4 + k) & 1)]
        return tables


@kernel
def _word_mean(x: np.uint64, z: np.uint64, word: int, tables: FloatArray) -> float:
    mean, nibble = 1.0, np.uint64(15)
    if x | z == 0:
        return mean
    table = 16 * word + lowest_bit(x | z) // 4
    x, z = x >> np.uint64(4 * (table % 16)), z >> np.uint64(4 * (table % 16))
    while x | z:
        mean *= tables[np.uint64(table), (x & nibble) | (z & nibble) << np.uint64(4)]
        x, z, table = x >> np.uint64(4), z >> np.uint64(4), table + 1
    return mean


@kernel
def _means(x: Words, z: Words, tables: FloatArray) -> FloatArray:
    means = np.ones(len(x))
    for i in range(len(x)):
        for w in range(x.shape[1]):
            means[i] *= _word_mean(x[i, w], z[i, w], w, tables)
    return means


@kernel
def _covariance_row(
    x: Words,
    z: Words,
    i: int,
    others: IntArray,
    means: FloatArray,
    tables: FloatArray,
    row: FloatArray,
) -> None:
    """Sets row[k] = Cov(P_i, P_k) for each k in `others`."""
    for k in others:
        shared = np.uint64(0)
        for w in range(x.shape[1]):
            shared |= (x[i, w] | z[i, w]) & (x[k, w] | z[k, w])
        if not shared:
            row[k] = 0.0
            continue
        moment, phase = 1.0, 0
        for w in range(x.shape[1]):
            product_x, product_z = x[i, w] ^ x[k, w], z[i, w] ^ z[k, w]
            moment *= _word_mean(product_x, product_z, w, tables)
            phase += popcount(x[i, w] & z[i, w]) + popcount(x[k, w] & z[k, w])
            phase += 2 * popcount(z[i, w] & x[k, w]) - popcount(product_x & product_z)
        row[k] = moment * (1 - (phase & 1)) * (1 - (phase & 2)) - means[i] * means[k]


@kernel
def _covariances(
    x: Words, z: Words, offsets: IntArray, tables: FloatArray, flat: FloatArray
) -> None:
    means, row, everyone, base = _means(x, z, tables), np.empty(len(x)), np.arange(len(x)), 0
    for block in range(len(offsets) - 1):
        low, high = offsets[block], offsets[block + 1]
        for i in range(low, high):
            _covariance_row(x, z, i, everyone[i:high], means, tables, row)
            for k in range(i, high):
                flat[base + (i - low) * (high - low) + k - low] = row[k]
                flat[base + (k - low) * (high - low) + i - low] = row[k]
        base += (high - low) ** 2


@kernel
def _rows_by_qubit(supports: Words) -> tuple[IntArray, IntArray]:
    """The rows that act on qubit q are rows[starts[q]:starts[q + 1]]."""
    starts = np.zeros(64 * supports.shape[1] + 2, np.int64)
    rows = np.empty(0, np.int64)
    for filling in range(2):
        for i in range(len(supports)):
            for w in range(supports.shape[1]):
                rest = supports[i, w]
                while rest:
                    q = 64 * w + lowest_bit(rest)
                    rest &= rest - np.uint64(1)
                    if filling:
                        rows[starts[q + 1]] = i
                    starts[q + 2 - filling] += 1
        if not filling:
            for q in range(1, len(starts)):
                starts[q] += starts[q - 1]
            rows = np.empty(starts[-1], np.int64)
    return starts[:-1], rows


@kernel
def _variance(
    x: Words,
    z: Words,
    shares: FloatArray,
    tables: FloatArray,
    local: bool,
    starts: IntArray,
    rows: IntArray,
) -> float:
    means, row, total = _means(x, z, tables), np.empty(len(x)), 0.0
    listed, listed_for = np.arange(len(x)), np.full(len(x), -1)
    for i in range(len(x)):
        count = 0
        for w in range(x.shape[1] if local else 0):
            rest = x[i, w] | z[i, w]
            while rest:
                q = 64 * w + lowest_bit(rest)
                rest &= rest - np.uint64(1)
                for k in rows[starts[q] : starts[q + 1]]:
                    if k > i and listed_for[k] != i:
                        listed[count], listed_for[k] = k, i
                        count += 1
        later = listed[:count] if local else listed[i + 1 :]
        _covariance_row(x, z, i, later, means, tables, row)
        inner = shares[i] * (1 - means[i] ** 2)
        for k in later:
            inner += 2 * shares[k] * row[k]
        total += shares[i] * inner
    return total
