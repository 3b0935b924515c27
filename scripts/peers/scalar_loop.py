"""Sorted insertion and ad-hoc repacking as plain compiled loops, on at most 64 qubits.

This is the best that we know without vector instructions or threads. A term is one word of X and
one of Z. It is tested against a group's independent generators, never its members, up to the first
that it anticommutes with. A heap picks the next term, and a cursor keeps it from a second look at
any group.
"""

import heapq

import numba
import numpy as np

import repackq as rq
from repackq.grouping.order import falling_order, tied_magnitudes
from repackq.kernels import popcount


def repacked_groups(hamiltonian: rq.Hamiltonian) -> list[np.ndarray]:
    """The groups after both steps, as indices into the terms. Ties are broken as in repackq."""
    assert hamiltonian.num_qubits <= 64
    sizes = tied_magnitudes(hamiltonian.coefficients)
    order = falling_order(sizes)
    x, z = hamiltonian.paulis.x[order, 0], hamiltonian.paulis.z[order, 0]
    generators = np.zeros((len(order), hamiltonian.num_qubits, 2), np.uint64)
    ranks = np.zeros(len(order), np.int64)
    homes = _insert(x, z, generators, ranks)
    added = _repack(x, z, sizes[order] ** 2, homes, generators, ranks[: homes.max() + 1])
    groups = np.concatenate([homes, added[:, 0]])
    terms = np.concatenate([order, order[added[:, 1]]])
    return np.split(terms[np.argsort(groups)], np.cumsum(np.bincount(groups))[:-1])


@numba.njit(inline="always")
def _fits(generators, j, rank, x, z):
    for r in range(rank):
        if popcount((generators[j, r, 0] & z) ^ (generators[j, r, 1] & x)) & 1:
            return False
    return True


@numba.njit
def _extend(generators, ranks, j, x, z):
    """Gaussian elimination. A generator's pivot is its lowest X bit, or else its lowest Z bit."""
    for r in range(ranks[j]):
        gx, gz = generators[j, r, 0], generators[j, r, 1]
        if (x & gx & -gx) if gx else (z & gz & -gz):
            x, z = x ^ gx, z ^ gz
    if x | z:
        generators[j, ranks[j], 0], generators[j, ranks[j], 1] = x, z
        ranks[j] += 1


@numba.njit
def _insert(x, z, generators, ranks):
    homes = np.empty(len(x), np.int64)
    for term in range(len(x)):
        j = 0
        while not _fits(generators, j, ranks[j], x[term], z[term]):
            j += 1
        homes[term] = j
        _extend(generators, ranks, j, x[term], z[term])
    return homes


@numba.njit
def _repack(x, z, weights, homes, generators, ranks):
    """The added memberships, as rows of (group, term)."""
    held, cursors = np.ones(len(x), np.int64), np.zeros(len(x), np.int64)
    heap = [(-weights[term], term) for term in range(len(x))]
    added, count = np.empty((len(x), 2), np.int64), 0
    while heap:
        term = heapq.heappop(heap)[1]
        tx, tz, home = x[term], z[term], homes[term]
        for j in range(cursors[term], len(ranks)):
            if _fits(generators, j, ranks[j], tx, tz) and j != home:
                _extend(generators, ranks, j, tx, tz)
                if count == len(added):
                    added = np.concatenate((added, np.empty_like(added)))
                added[count, 0], added[count, 1] = j, term
                count += 1
                held[term] += 1
                cursors[term] = j + 1
                heapq.heappush(heap, (-weights[term] / held[term], term))
                break
    return added[:count]
