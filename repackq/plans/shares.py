"""Sharing each coefficient among the settings that read its term, in proportion to their shots."""

import numpy as np

from repackq.arrays import FloatArray, IntArray


def shots_on_terms(
    offsets: IntArray, members: IntArray, shots: FloatArray, terms: int
) -> FloatArray:
    """N_i, the shots that read each term. Setting j reads `members[offsets[j]:offsets[j + 1]]`."""
    return np.asarray(np.bincount(members, np.repeat(shots, np.diff(offsets)), terms), float)


def shot_weighted_shares(
    coefficients: FloatArray, offsets: IntArray, members: IntArray, shots: FloatArray
) -> FloatArray:
    """c_i M_j / N_i for each member, so that every shot that reads a term counts the same."""
    totals = shots_on_terms(offsets, members, shots, len(coefficients))
    return coefficients[members] * (np.repeat(shots, np.diff(offsets)) / totals[members])
