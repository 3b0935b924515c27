"""Sorted insertion: each term, largest first, joins the first group that it is compatible with."""

import numpy as np

from repackq import progress
from repackq.arrays import IntArray, Words
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.grouping.commutation import Commutation, block_size
from repackq.grouping.grouping import Grouping, grouping_by_term
from repackq.grouping.order import falling_order, tied_magnitudes
from repackq.grouping.sieve import ALIVE, BLOCK, PRESENT, fill_planes, new_planes, sift
from repackq.inputs import OperatorLike
from repackq.kernels import lazy_kernel, lowest_bit, thread_map
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.span import Spans, empty_spans, extend, rows_of

_CHUNK = 8 * BLOCK
_SLAB_GROUPS = 256
_SLAB_BYTES = 1 << 26


def sorted_insertion(hamiltonian: OperatorLike, commutation: Commutation = "full") -> Grouping:
    """Disjoint groups, by Crawford et al.'s sorted insertion.

    >>> [len(group) for group in rq.sorted_insertion({"ZI": 1.0, "IX": 0.8, "IZ": 0.5}).groups]
    [2, 1]

    Args:
        hamiltonian: Anything that `as_hamiltonian` takes.
        commutation: "full", "qubitwise" or a block size k.
    """
    hamiltonian = as_hamiltonian(hamiltonian)
    order = falling_order(tied_magnitudes(hamiltonian.coefficients))
    return insert_in_order(hamiltonian, order, commutation)


def insert_in_order(
    hamiltonian: Hamiltonian, order: IntArray, commutation: Commutation
) -> Grouping:
    """First-fit grouping of the terms in the given order.

    Chunks of terms flow through slabs of groups, each chunk one slab behind the one before it.
    Every group so sees the terms in order, while different chunks run on different threads.
    """
    n = hamiltonian.num_qubits
    block = block_size(commutation, n)
    rows = rows_of(hamiltonian.paulis)[order]
    slab_size = int(np.clip(_SLAB_BYTES // max(1, 8 * n * rows.shape[1]), 1, _SLAB_GROUPS))
    homes = np.full(len(rows), -1, np.int64)
    slabs: list[Spans] = []

    def advance(chunk: tuple[IntArray, int]) -> tuple[IntArray, int]:
        terms, slab = chunk
        _place(slabs[slab], slab * slab_size, rows, terms, block, homes)
        return terms[homes[terms] < 0], slab + 1

    flowing: list[tuple[IntArray, int]] = []
    fed = 0
    with progress.stage("Grouping", len(rows)) as done:
        while flowing or fed < len(rows):
            if fed < len(rows):
                flowing.append((np.arange(fed, min(fed + _CHUNK, len(rows))), 0))
                fed += _CHUNK
            if flowing[0][1] == len(slabs):
                slabs.append(empty_spans(slab_size, n, rows.shape[1]))
            waiting = sum(len(terms) for terms, _ in flowing)
            flowing = [chunk for chunk in thread_map(advance, flowing) if len(chunk[0])]
            done(waiting - sum(len(terms) for terms, _ in flowing))
    return grouping_by_term(hamiltonian, commutation, order, np.ones_like(homes), homes)


@lazy_kernel(lambda rows, terms, **_: len(terms) * rows.shape[1] * (30 + len(terms) / 50))
def _place(
    slab: Spans, first_group: int, rows: Words, terms: IntArray, block: int, homes: IntArray
) -> None:
    """Offers the terms to each group of the slab in turn. An empty group takes any."""
    generators, ranks = slab.generators, slab.ranks
    planes = new_planes(rows.shape[1])
    scratch = np.empty(rows.shape[1], np.uint64)
    for start in range(0, len(terms), BLOCK):
        batch = terms[start : start + BLOCK]
        fill_planes(planes, rows, batch)
        waiting = len(batch)
        for j in range(len(ranks)):
            columns = sift(planes, PRESENT, generators, j, 0, ranks[j])
            while columns:
                c = lowest_bit(columns)
                bit = lowest_bit(planes[ALIVE, c])
                planes[ALIVE, c] ^= np.uint64(1) << np.uint64(bit)
                planes[PRESENT, c] ^= np.uint64(1) << np.uint64(bit)
                term, rank = batch[64 * c + bit], ranks[j]
                homes[term] = first_group + j
                waiting -= 1
                if rank < generators.shape[1]:
                    extend(slab, j, rows, term, block, scratch)
                if ranks[j] > rank:
                    columns = sift(planes, ALIVE, generators, j, rank, ranks[j])
                elif not planes[ALIVE, c]:
                    columns &= columns - np.uint64(1)
            if not waiting:
                break
