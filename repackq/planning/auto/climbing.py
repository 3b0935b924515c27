"""Looking for a basis of high gain, by greedy growth and hill climbing.

Adding term i to a set G raises the gain by r_i² / d_i, where r_i and d_i are its multiplier and its
variance, less what G explains of them. A pivoted Cholesky factorisation keeps both up to date.
"""

from typing import NamedTuple

import numpy as np

from repackq.arrays import FloatArray, IntArray, Words
from repackq.kernels import kernel, summing_kernel
from repackq.paulis.span import Spans, commutes, extend
from repackq.planning.covariance.blocks import Partition

_DEEPEST = 400
"""The most terms of one run that the others are conditioned on."""


class TermPool(NamedTuple):
    """The terms on offer.

    `variances` include the added variance. `odds` is the running sum of the chances of a try.
    """

    rows: Words
    multipliers: FloatArray
    variances: FloatArray
    odds: FloatArray
    runs: Partition
    covariances: np.ndarray


@kernel
def climb(
    pool: TermPool, start: IntArray, block: int, span: Spans, draws: FloatArray, jitter: FloatArray
) -> tuple[IntArray, float]:
    """Improves a maximal commuting set, or builds one if `start` is empty. Returns it and its gain.

    A move forces in a term from outside, drops the members that clash with it and grows the set
    again. `draws` holds two uniform numbers a move, and `jitter` factors that randomise the growth.
    """
    rows, runs = pool.rows, pool.runs
    depth = 1
    for run in range(len(runs.edges) - 1):
        depth = max(depth, min(_DEEPEST, runs.edges[run + 1] - runs.edges[run]))
    factors = np.empty((len(rows), depth), np.float32)
    scratch = np.empty(rows.shape[1], np.uint64)
    best, most = start, -1.0
    for move in range(len(draws)):
        for r in range(span.ranks[0]):
            for w in range(rows.shape[1]):
                span.generators[0, r, w] = 0
        span.ranks[0] = 0
        if move or not len(start):
            extend(span, 0, rows, _outsider(pool, best, draws[move, 0]), block, scratch)
        for term in best:
            if commutes(span.generators, 0, 0, span.ranks[0], rows, term):
                extend(span, 0, rows, term, block, scratch)
        offset = int(draws[move, 1] * (len(jitter) - len(rows)))
        members, gain = _grow(pool, span, block, jitter[offset:], factors, scratch)
        if gain > most:
            best, most = members, gain
    return best, most


@kernel
def _outsider(pool: TermPool, members: IntArray, draw: float) -> int:
    """Draws a term by its odds, again if it is a member."""
    odds = pool.odds
    for _ in range(20):
        term, above = 0, len(odds) - 1
        while term < above:
            middle = (term + above) // 2
            term, above = (middle + 1, above) if odds[middle] < draw * odds[-1] else (term, middle)
        is_member = False
        for member in members:
            is_member |= member == term
        if not is_member:
            break
        draw = (draw + 0.6180339887) % 1.0
    return term


@summing_kernel
def _grow(
    pool: TermPool, span: Spans, block: int, jitter: FloatArray, factors: np.ndarray, scratch: Words
) -> tuple[IntArray, float]:
    rows, runs = pool.rows, pool.runs
    alive, count = np.empty(len(rows), np.int64), 0
    for term in range(len(rows)):
        alive[count] = term
        count += commutes(span.generators, 0, 0, span.ranks[0], rows, term)
    multipliers, variances = pool.multipliers.copy(), pool.variances.copy()
    depths = np.zeros(len(runs.edges), np.int64)
    chosen = np.zeros(len(rows), np.bool_)
    gain = 0.0
    while count:
        pick, top = alive[0], -1.0
        for term in alive[:count]:
            score = multipliers[term] * multipliers[term] * jitter[term] / variances[term]
            if score > top:
                pick, top = term, score
        chosen[pick] = True
        gain += multipliers[pick] * multipliers[pick] / variances[pick]
        rank = span.ranks[0]
        extend(span, 0, rows, pick, block, scratch)
        run = runs.of[pick]
        first, stop, depth = runs.edges[run], runs.edges[run + 1], depths[run]
        base, scale = runs.bases[run] + (pick - first) * (stop - first), variances[pick] ** -0.5
        kept = 0
        for term in alive[:count]:
            if term == pick or not commutes(span.generators, 0, rank, span.ranks[0], rows, term):
                continue
            alive[kept] = term
            kept += 1
            if first <= term < stop and depth < factors.shape[1]:
                entry = pool.covariances[base + term - first]
                for t in range(depth):
                    entry -= factors[term, t] * factors[pick, t]
                factors[term, depth] = entry * scale
                multipliers[term] -= entry * scale * scale * multipliers[pick]
                left = variances[term] - entry * entry * scale * scale
                variances[term] = max(left, 1e-5 * pool.variances[term])
        count = kept
        depths[run] += 1
    for term in range(len(rows)):
        alive[count] = term
        count += chosen[term]
    return alive[:count].copy(), gain
