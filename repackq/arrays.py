"""Names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
"""Rows of packed bits. Bit k of a row is bit k % 64 of its word k // 64."""

IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
BoolArray = NDArray[np.bool_]


def offsets_of(sizes: IntArray | list[int]) -> IntArray:
    """Where each of several runs starts when they are laid end to end, and then their total."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets
