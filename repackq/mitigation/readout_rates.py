"""Undoing readout errors that are independent between qubits, and may be asymmetric.

A qubit that reads 1 from |0⟩ with probability a, and 0 from |1⟩ with probability b, is given the
value (±1 + a − b) / (1 − a − b) in the place of ±1. A product of such values has the mean that the
Z string has without readout errors, so no matrix of size 2^n is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray, Words
from repackq.errors import ExecutionError
from repackq.kernels import kernel, lowest_bit
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.plans.samples import Role, Round

_WORST = 0.9
"""The largest a + b that is inverted. At 1, a reading says nothing of its qubit."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """Z strings read from counts, without readout errors.

    Attributes:
        values: Their weighted sum on each distinct outcome.
        means: Each string's mean.
        slopes: The derivatives of the weighted sum's mean by each qubit's a and b.
    """

    values: FloatArray
    means: FloatArray
    slopes: FloatArray


class ReadoutCorrection:
    """The readout errors that the outcomes of |0...0⟩ and of |1...1⟩ show."""

    def __init__(self, zeros: Counts, ones: Counts) -> None:
        n = zeros.num_qubits
        self._flips = [bits.unpack(zeros.outcomes, n), 1 - bits.unpack(ones.outcomes, n)]
        self._counts = [zeros.counts, ones.counts]
        pairs = zip(self._counts, self._flips, strict=True)
        rates = np.stack([counts @ flips / counts.sum() for counts, flips in pairs], axis=1)
        total = rates.sum(axis=1, keepdims=True)
        self._measured_rates, self._dead = rates, bits.pack((total > _WORST).T)
        self.rates = rates * (_WORST / np.maximum(total, _WORST))
        a, b = self.rates.T[:, :, None]
        self._table = (np.array([1.0, -1.0]) + a - b) / (1 - a - b)

    def read(self, masks: Words, weights: FloatArray, counts: Counts) -> Corrected:
        if (dead := np.bitwise_or.reduce(masks & self._dead, axis=0, keepdims=True)).any():
            qubit = int(bits.unpack(dead, len(self.rates)).argmax())
            zeros, ones = self._measured_rates[qubit]
            raise ExecutionError(
                f"the readout of qubit {qubit} is too poor to correct: it misread {zeros:.0%} of "
                f"zeros and {ones:.0%} of ones in calibration, so these shots give no energy. "
                "Place the Hamiltonian on other qubits"
            )
        table, shots = self._table, counts.shots
        values, sums, by_bit = _read(
            np.array(masks),
            np.array(weights),
            np.array(counts.outcomes),
            np.array(counts.counts),
            table,
        )
        by_value = by_bit / (shots * table * (1 - self.rates.sum(axis=1, keepdims=True)))
        slopes = np.stack([(by_value * (table + sign)).sum(axis=1) for sign in (1, -1)], axis=1)
        return Corrected(values, sums / shots, slopes)

    def second_moments(self, masks: Words) -> FloatArray:
        """About the mean square of each string's corrected value on one shot."""
        squares = np.log((self._table**2).mean(axis=1))
        return np.exp(bits.unpack(masks, len(squares)) @ squares)

    def variance(self, slopes: FloatArray) -> float:
        """What the calibration's own shot noise adds to a quantity with these slopes.

        Each qubit is granted one more error than it showed, so that seeing none is not certainty.
        """
        total = 0.0
        for slope, flips, counts in zip(slopes.T, self._flips, self._counts, strict=True):
            shifts, shots = flips @ slope, float(counts.sum())
            squares = counts @ (shifts - counts @ shifts / shots) ** 2
            total += float(squares + slope @ slope) / shots**2
        return total


def pooled_readout(rounds: Sequence[Round]) -> ReadoutCorrection:
    """The correction from the calibrations of all these rounds."""
    kinds = ([one.samples.by_role[Role(kind)] for one in rounds] for kind in ("zeros", "ones"))
    return ReadoutCorrection(*map(Counts.merge, kinds))


@kernel
def _read(
    masks: Words, weights: FloatArray, outcomes: Words, counts: IntArray, table: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Also sums the weighted strings that hold each qubit, over the shots that read 0, and 1."""
    terms, words = masks.shape
    values, sums, by_bit = np.zeros(len(outcomes)), np.zeros(terms), np.zeros(table.shape)
    ratios, held = np.empty(len(table)), np.empty(len(table), np.int64)
    for q in range(len(table)):
        ratios[q] = table[q, 1] / table[q, 0]
    for i in range(terms):
        on_zeros = 1.0
        for q in range(len(table)):
            if masks[i, q >> 6] >> np.uint64(q & 63) & np.uint64(1):
                on_zeros *= table[q, 0]
        for b in range(len(outcomes)):
            product, size = on_zeros, 0
            for w in range(words):
                rest = masks[i, w] & outcomes[b, w]
                while rest:
                    held[size] = 64 * w + lowest_bit(rest)
                    product *= ratios[held[size]]
                    rest, size = rest & (rest - np.uint64(1)), size + 1
            values[b] += weights[i] * product
            sums[i] += counts[b] * product
            for k in range(size):
                by_bit[held[k], 1] += counts[b] * weights[i] * product
        for q in range(len(table)):
            if masks[i, q >> 6] >> np.uint64(q & 63) & np.uint64(1):
                by_bit[q, 0] += weights[i] * sums[i]
    for q in range(len(table)):
        by_bit[q, 0] -= by_bit[q, 1]
    return values, sums, by_bit
