"""Iterative coefficient splitting (ICS), written from its paper, for sizes beyond Tequila's reach.

Yen, Ganeshram and Izmaylov, npj Quantum Information 9, 14 (2023). The overlapping groups are those
of ad-hoc repacking, which like the paper's extend sorted insertion's.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import repackq as rq
from repackq.moments.protocol import ExactState

_ADDED_VARIANCE, _ITERATIONS = 0.002, 10


def settings(h: rq.Hamiltonian, prior: ExactState, *, is_determinant: bool) -> list[rq.Setting]:
    """On a determinant only terms that flip the same qubits covary, which keeps blocks small."""
    start = rq.make_plan(h, 10**6, method="adhoc").settings
    rows = np.concatenate([one.rows_in(h) for one in start])
    owners = np.repeat(np.arange(len(start)), [len(one.observable) for one in start])
    flips = np.unique(h.paulis.x, axis=0, return_inverse=True)[1].ravel()
    blocks = owners * len(h) + flips[rows] * is_determinant
    order = np.argsort(blocks, kind="stable")
    offsets = np.append(np.unique(blocks[order], return_index=True)[1], len(rows))
    inverse = _inverse_covariance(prior, h.paulis[rows[order]], offsets)
    pick = scipy.sparse.eye_array(len(h), format="csr")[rows[order]]
    readings, shots, prices = inverse @ pick, np.array([one.shots for one in start], float), None
    for _ in range(_ITERATIONS):
        information = (pick.T * shots[owners]) @ readings
        scales = scipy.sparse.diags_array(1 / information.diagonal())
        prices = scipy.sparse.linalg.cg(information, h.coefficients, prices, M=scales, rtol=1e-4)[0]
        shares = shots[owners] * (readings @ prices)
        spreads = np.sqrt(np.bincount(owners, shots[owners] * shares * (pick @ prices)))
        shots = 1e6 * spreads / spreads.sum() + 1e-3
    even = shots[owners] / (pick @ (pick.T @ shots[owners]))
    shares += even * (pick @ (h.coefficients - pick.T @ shares))  # what the solver left
    parts = np.split(shares[np.argsort(order)], np.flatnonzero(np.diff(owners)) + 1)
    return [
        replace(one, observable=replace(one.observable, coefficients=part), shots=max(round(m), 1))
        for one, part, m in zip(start, parts, shots, strict=True)
    ]


def _inverse_covariance(prior: ExactState, paulis, offsets: np.ndarray) -> scipy.sparse.csr_array:
    values, sizes = prior.block_covariances(paulis, offsets), np.diff(offsets)
    starts, columns = np.cumsum(sizes**2) - sizes**2, np.empty(len(values), np.int32)
    for size in np.unique(sizes):
        places = starts[sizes == size, None, None] + np.arange(size**2).reshape(size, size)
        hedged = (1 - _ADDED_VARIANCE) * values[places] + _ADDED_VARIANCE * np.eye(size)
        values[places] = np.linalg.inv(hedged)
        columns[places] = offsets[:-1][sizes == size, None, None] + np.arange(size)
    return scipy.sparse.csr_array((values, columns, np.cumsum([0, *np.repeat(sizes, sizes)])))
