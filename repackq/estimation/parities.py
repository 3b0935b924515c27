"""Reading signed Z strings from outcomes."""

import numpy as np

from repackq.arrays import FloatArray, IntArray, Words
from repackq.cliffords.diagonal import Diagonal
from repackq.kernels import popcount, summing_kernel
from repackq.paulis.counts import Counts

_NUMPY_READINGS = 1 << 19
"""Terms × possible outcomes that NumPy reads in milliseconds, which spares compiling a kernel."""


def read_terms(
    diagonal: Diagonal, shares: FloatArray, counts: Counts
) -> tuple[FloatArray, FloatArray]:
    """The observable's value on each distinct outcome, and each term's sum over all shots."""
    masks, weights = np.ascontiguousarray(diagonal.masks.T), shares * diagonal.signs
    if len(weights) << counts.num_qubits <= _NUMPY_READINGS and len(masks) == 1:
        signs = 1.0 - 2 * (np.bitwise_count(counts.outcomes & masks) & 1)
        values, sums = (signs * weights).sum(axis=1), counts.counts @ signs
    else:
        values, sums = _read(masks, weights, counts.outcomes, counts.counts)
    return values, sums * diagonal.signs


@summing_kernel
def _read(
    masks: Words, weights: FloatArray, outcomes: Words, counts: IntArray
) -> tuple[FloatArray, FloatArray]:
    words, terms = masks.shape
    values, sums = np.empty(len(outcomes)), np.zeros(terms)
    overlap = np.zeros(terms, np.uint64)
    for b in range(len(outcomes)):
        for w in range(1, words):
            word, carry = outcomes[b, w], np.uint64(0) if w == 1 else ~np.uint64(0)
            for i in range(terms):
                overlap[i] = (overlap[i] & carry) ^ (masks[w, i] & word)
        word, count, value = outcomes[b, 0], float(counts[b]), 0.0
        for i in range(terms):
            odd = popcount(overlap[i] ^ (masks[0, i] & word)) & 1
            value += -weights[i] if odd else weights[i]
            sums[i] += -count if odd else count
        values[b] = value
    return values, sums
