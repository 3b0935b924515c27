"""Rows of bits packed into 64-bit words."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repackq.arrays import BoolArray, IntArray, Words


def word_count(bits: int) -> int:
    """The words that a row of so many bits takes. Never zero."""
    return max(1, (bits + 63) // 64)


def pack(bits: ArrayLike) -> Words:
    """Packs a (rows, n) array of zeros and ones."""
    array = np.asarray(bits)
    return from_bytes(np.packbits(array, axis=1, bitorder="little"), array.shape[1])


def from_bytes(packed: NDArray[np.uint8], width: int) -> Words:
    """Widens little-endian bit-packed bytes, as Stim gives them, to words."""
    padded = np.zeros((len(packed), 8 * word_count(width)), np.uint8)
    padded[:, : packed.shape[1]] = packed
    return padded.view(np.uint64)


def unpack(words: Words, width: int) -> NDArray[np.uint8]:
    """The first `width` bits of each row, as zeros and ones."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=1, count=width, bitorder="little")


def row_weights(words: Words) -> IntArray:
    """The number of set bits in each row."""
    return np.bitwise_count(words).sum(axis=1, dtype=np.int64)


def row_order(words: Words) -> IntArray:
    """The stable order that sorts rows as integers, the last word being the most significant."""
    return np.lexsort(words.T)


def run_starts(words: Words) -> BoolArray:
    """Marks each row that differs from the row before it."""
    starts = np.ones(len(words), np.bool_)
    starts[1:] = (words[1:] != words[:-1]).any(axis=1)
    return starts
