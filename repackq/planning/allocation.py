"""The paper's rules for dividing shots among groups."""

from dataclasses import dataclass

import numpy as np

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.grouping.grouping import Grouping
from repackq.kernels import lazy_kernel
from repackq.plans.shots import at_least_one

_MOST_STEPS = 2000
"""A guard against slow convergence. The bound that is returned holds wherever it stops."""

_TINY = 1e-100
"""The least size or fraction: its square, and a ratio of squares, are still finite."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Fractions of the budget, their cost Σ c_i² / N_i, and a bound below which none can be."""

    fractions: FloatArray
    cost: float
    lower_bound: float


def closed_form_weights(grouping: Grouping, allocation: str) -> FloatArray:
    """Weights for "uniform", "l1" or "l2". The norms are those of the groups before repacking."""
    origin = grouping.origin
    sizes = _scaled_sizes(grouping)[0][origin.members]
    if allocation == "l1":
        return np.add.reduceat(sizes, origin.offsets[:-1])
    if allocation == "l2":
        return np.sqrt(np.add.reduceat(sizes**2, origin.offsets[:-1]))
    return np.ones(len(grouping))


def optimal_fractions(grouping: Grouping, *, gap: float = 1e-3) -> Optimum:
    """Minimises V = Σ c_i² / N_i, N_i being the fraction of shots whose groups hold term i.

    With g_j = Σ_{i∈j} c_i² / N_i², the step m_j ← m_j √g_j never raises V. Momentum on log m
    speeds it up, and is dropped whenever V rises. By duality, any y ≥ 0 whose sum over each group
    is at most one proves V ≥ (Σ |c_i| √y_i)². Taking y_i = c_i² / (N_i² max_{j∋i} g_j) gives the
    bound, and the search stops when it is within `gap` of V.
    """
    sizes, scale = _scaled_sizes(grouping)
    squares = sizes**2
    groups = (grouping.offsets, grouping.members)
    trial = settled = _normalised(closed_form_weights(grouping, "l2"))
    best, least, bound, streak = trial, np.inf, 0.0, 0
    with progress.stage("Allocating shots"):
        for step in range(_MOST_STEPS):
            held = sum_over_groups(*groups, trial, len(sizes))
            parts = squares / held
            cost = float(parts.sum())
            if cost > least and streak:
                trial, streak = settled, 0
                continue
            best, least = trial, cost
            slopes = sum_over_terms(*groups, parts / held)
            if step % 4 == 0:
                steepest = _largest_over_groups(*groups, slopes, len(sizes))
                bound = max(bound, float((parts / np.sqrt(steepest)).sum()) ** 2)
                if least - bound <= gap * least:
                    break
            previous, settled = settled, _normalised(trial * np.sqrt(slopes))
            streak += 1
            trial = _normalised(settled * (settled / previous) ** (streak / (streak + 3)))
    return Optimum(best, least * scale * scale, min(bound, least) * scale * scale)


def optimal_weights(grouping: Grouping, fractions: FloatArray, shots: int) -> FloatArray:
    """Adjusts optimal fractions to a budget in which each group must get a whole shot."""
    squares = _scaled_sizes(grouping)[0] ** 2
    groups = (grouping.offsets, grouping.members)
    weights = at_least_one(fractions, shots)
    forced = (weights - fractions * shots).clip(0).sum()
    for _ in range(20 if forced > 1e-3 * shots else 0):
        held = sum_over_groups(*groups, weights, len(squares))
        weights = at_least_one(weights * np.sqrt(sum_over_terms(*groups, squares / held**2)), shots)
    return weights


def _scaled_sizes(grouping: Grouping) -> tuple[FloatArray, float]:
    """|c| over its largest value, so that squares neither overflow nor vanish in any unit."""
    sizes = np.abs(grouping.hamiltonian.coefficients)
    return np.maximum(sizes / sizes.max(), _TINY), float(sizes.max())


def _normalised(weights: FloatArray) -> FloatArray:
    return np.maximum(weights / weights.sum(), _TINY)


@lazy_kernel(lambda members, **_: len(members))
def sum_over_groups(
    offsets: IntArray, members: IntArray, values: FloatArray, terms: int
) -> FloatArray:
    """For each term, the sum of `values` over the groups that hold it."""
    totals = np.zeros(terms)
    for j in range(len(values)):
        value = values[j]
        for term in members[offsets[j] : offsets[j + 1]]:
            totals[np.uint64(term)] += value
    return totals


@lazy_kernel(lambda members, **_: len(members))
def sum_over_terms(offsets: IntArray, members: IntArray, values: FloatArray) -> FloatArray:
    """For each group, the sum of `values` over its terms."""
    totals = np.zeros(len(offsets) - 1)
    for j in range(len(totals)):
        total = 0.0
        for term in members[offsets[j] : offsets[j + 1]]:
            total += values[np.uint64(term)]
        totals[j] = total
    return totals


@lazy_kernel(lambda members, **_: len(members))
def _largest_over_groups(
    offsets: IntArray, members: IntArray, values: FloatArray, terms: int
) -> FloatArray:
    largest = np.zeros(terms)
    for j in range(len(values)):
        for term in members[offsets[j] : offsets[j + 1]]:
            largest[term] = max(largest[term], values[j])
    return largest
