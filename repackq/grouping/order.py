"""The order in which terms are offered to groups."""

import numpy as np

from repackq.arrays import FloatArray, IntArray


def tied_magnitudes(coefficients: FloatArray) -> FloatArray:
    """|c|, scaled by a power of two to below one, with near ties made exact.

    A molecule has many magnitudes that differ only by rounding, and the order among them changes
    the number of groups by a third. Magnitudes within 1e-12 of the largest, and 1e-4 of their
    own size, count as equal, so that they keep the Hamiltonian's order.
    """
    if not len(coefficients):
        return np.zeros(0)
    sizes = np.abs(coefficients)
    sizes = np.ldexp(sizes, -np.frexp(sizes.max())[1])
    order = np.argsort(-sizes)
    falling = sizes[order]
    starts = np.ones(len(sizes), np.bool_)
    starts[1:] = -np.diff(falling) > np.minimum(1e-12 * falling[0], 1e-4 * falling[1:])
    sizes[order] = falling[starts][np.cumsum(starts) - 1]
    return sizes


def falling_order(scores: FloatArray) -> IntArray:
    """Indices by falling score, with ties in rising order."""
    return np.argsort(-scores, kind="stable")
