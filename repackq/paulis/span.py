"""Independent generators of sets of Pauli strings, kept in reduced echelon form.

A Pauli that commutes with a set's generators commutes with the whole set, and a commuting set
has at most n of them. Rows here are a Pauli's X words followed by its Z words.

Under k-commutation every generator lies inside one block of k qubits, so the same test serves.
"""

from typing import NamedTuple

import numpy as np

from repackq.arrays import IntArray, Words
from repackq.kernels import kernel, lazy_kernel, lowest_bit, popcount, spans, thread_map
from repackq.paulis.table import PauliTable


class Spans(NamedTuple):
    """The generators of many sets: set j has `generators[j, :ranks[j]]`.

    `pivots[j, r]` is a bit that is set in generator r and in no other of set j.
    """

    generators: Words
    pivots: IntArray
    ranks: IntArray


def rows_of(paulis: PauliTable) -> Words:
    return np.hstack([paulis.x, paulis.z])


def empty_spans(count: int, num_qubits: int, width: int) -> Spans:
    """Room for `count` sets with rows of `width` words. Pages never written take no memory."""
    return Spans(
        np.zeros((count, num_qubits, width), np.uint64),
        np.zeros((count, num_qubits), np.int64),
        np.zeros(count, np.int64),
    )


def spans_of(
    paulis: PauliTable, offsets: IntArray, members: IntArray, block: int, *, check: bool = True
) -> tuple[Spans, IntArray]:
    """The generators of each set, and its first member that does not commute with it, or -1.

    Without `check`, the sets are taken to commute.
    """
    rows, offsets, members = rows_of(paulis), np.array(offsets), np.array(members)
    sets = empty_spans(len(offsets) - 1, paulis.num_qubits, rows.shape[1])
    misfits = np.full(len(offsets) - 1, -1, np.int64)
    thread_map(
        lambda span: _fill(sets, *span, rows, offsets, members, block, check, misfits),
        spans(len(misfits), 512),
    )
    return sets, misfits


@lazy_kernel(
    lambda sets, start, stop, offsets, **_: (
        (offsets[stop] - offsets[start]) * sets.generators[0].size
    )
)
def _fill(
    sets: Spans,
    start: int,
    stop: int,
    rows: Words,
    offsets: IntArray,
    members: IntArray,
    block: int,
    check: bool,
    misfits: IntArray,
) -> None:
    generators, ranks = sets.generators, sets.ranks
    scratch = np.empty(rows.shape[1], np.uint64)
    for j in range(start, stop):
        for at in range(offsets[j], offsets[j + 1]):
            if check and not commutes(generators, j, 0, ranks[j], rows, members[at]):
                misfits[j] = members[at]
                break
            if ranks[j] < generators.shape[1]:
                extend(sets, j, rows, members[at], block, scratch)


@kernel
def commutes(generators: Words, j: int, start: int, stop: int, rows: Words, i: int) -> bool:
    """Whether row i commutes with generators start to stop of set j."""
    words = rows.shape[1] // 2
    for r in range(start, stop):
        overlap = np.uint64(0)
        for w in range(words):
            overlap ^= generators[j, r, w] & rows[i, words + w]
            overlap ^= generators[j, r, words + w] & rows[i, w]
        if popcount(overlap) & 1:
            return False
    return True


@kernel
def extend(sets: Spans, j: int, rows: Words, i: int, block: int, rest: Words) -> None:
    """Adds row i, which commutes with set j, to it. `rest` is scratch space for one row.

    A generator is only ever multiplied by later ones. So a Pauli that commuted with the set at
    rank r needs testing against generators r onwards alone.
    """
    generators, pivots, rank = sets.generators, sets.pivots, sets.ranks[j]
    width = rows.shape[1]
    words = width // 2
    if rank == generators.shape[1]:
        return
    for w in range(width):
        rest[w] = rows[i, w]
    for r in range(rank):
        if (rows[i, pivots[j, r] >> 6] >> np.uint64(pivots[j, r] & 63)) & np.uint64(1):
            for w in range(width):
                rest[w] ^= generators[j, r, w]
    for first in range(width):
        while rest[first]:
            bit = lowest_bit(rest[first])
            low = (64 * (first % words) + bit) // block * block
            for w in range(low >> 6, min(words, (low + block + 63) >> 6)):
                inside = ~np.uint64(0) << np.uint64(max(low - 64 * w, 0))
                inside &= ~np.uint64(0) >> np.uint64(max(64 * (w + 1) - low - block, 0))
                for v in (w, words + w):
                    generators[j, rank, v] = rest[v] & inside
                    rest[v] &= ~inside
            for r in range(rank):
                if (generators[j, r, first] >> np.uint64(bit)) & np.uint64(1):
                    for w in range(width):
                        generators[j, r, w] ^= generators[j, rank, w]
            pivots[j, rank] = 64 * first + bit
            rank += 1
    sets.ranks[j] = rank
