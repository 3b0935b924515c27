"""A hash table of rows of bits, such as Paulis or determinants, through 64-bit keys.

Keys are linear, key(a ^ b) = key(a) ^ key(b), so flipping bits is one XOR at any width. Up to 64
qubits a key is the row itself. Above that it is a random linear fingerprint, and two different
rows share one with probability 2^−64.
"""

from functools import cache

import numpy as np

from repackq.arrays import IntArray, Words
from repackq.kernels import kernel, lazy_kernel, lowest_bit


def keys_of(rows: Words) -> Words:
    """One key for each row."""
    if rows.shape[1] == 1:
        return rows[:, 0].copy()
    return _fingerprints(np.require(rows, requirements=("C", "W")), _bit_keys(rows.shape[1]))


@cache
def _bit_keys(words: int) -> Words:
    return np.random.PCG64(0).random_raw(64 * words)


@lazy_kernel(lambda rows, **_: 2 * rows.size)
def _fingerprints(rows: Words, bit_keys: Words) -> Words:
    keys = rows[:, 0].copy()
    for i in range(len(rows)):
        for w in range(1, rows.shape[1]):
            rest = rows[i, w]
            while rest:
                keys[i] ^= bit_keys[64 * w + lowest_bit(rest)]
                rest &= rest - np.uint64(1)
    return keys


@kernel
def first_slot(key: np.uint64, size: int) -> np.uint64:
    """Where the search for a key starts, in a table whose size is a power of two."""
    mixed = (key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return mixed >> np.uint64(64 - lowest_bit(np.uint64(size)))


def index_keys(keys: Words, room: int = 16) -> np.ndarray:
    """A hash table of positions in `keys`, with at least `room`, a power of two, slots for each.

    With the default it is nearly empty, so that most misses cost one read.
    """
    return _fill(keys, np.full(room << len(keys).bit_length(), -1, np.int32))


@lazy_kernel(lambda keys, **_: 4 * len(keys))
def _fill(keys: Words, slots: np.ndarray) -> np.ndarray:
    for i in range(len(keys)):
        slot = np.int64(first_slot(keys[i], len(slots)))
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = i
    return slots


@lazy_kernel(lambda queries, **_: 8 * len(queries))
def match(
    queries: Words, flip: np.uint64, keys: Words, slots: np.ndarray, asked: IntArray, hit: IntArray
) -> int:
    """Writes the pairs with queries[asked] ^ flip == keys[hit], and returns how many there are."""
    likely = 0
    for i in range(len(queries)):  # free of branches, which the processor could not predict
        asked[np.uint64(likely)] = i
        likely += slots[first_slot(queries[i] ^ flip, len(slots))] >= 0
    count = 0
    for j in range(likely):
        key = queries[asked[j]] ^ flip
        slot = np.int64(first_slot(key, len(slots)))
        while slots[slot] >= 0 and keys[slots[slot]] != key:
            slot = (slot + 1) & (len(slots) - 1)
        asked[count], hit[count] = asked[j], slots[slot]
        count += slots[slot] >= 0
    return count
