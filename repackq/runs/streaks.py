"""Keeping a run from ending on a lucky streak.

The error bar allows for an unseen outcome of typical size. But all the terms that have hardly ever
flipped could flip together, as in a cat state with one rare branch, so a run to a precision reads
them until that would show. A molecule is spared: its rare outcomes move only a few electrons.
"""

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.estimation.result import Result
from repackq.paulis.hartree_fock import is_molecular
from repackq.plans.plan import Plan, with_shots

_STREAK, _FEW_FLIPS = 20, 4.5
"""A term is still if it has flipped only so often, with streaks of at least so many shots."""

_EVENTS = 2.3
"""A branch that moves the energy by the precision is expected this often: seen 9 times in 10."""


def with_streaks_tested(plan: Plan, so_far: Result, precision: float) -> Plan:
    """The plan, with more shots in the settings that read still terms, if they need them."""
    h = plan.hamiltonian
    if plan.layout or plan.mitigation:  # noise ends any streak
        return plan
    if any(setting.rotation for setting in plan.settings):  # only a molecule has orbitals
        return plan
    earlier = (one.plan for one in so_far.rounds)
    before = sum(_readings(_terms_of(one), _shots_of(one), len(h)) for one in earlier)
    flips = before * (1 - np.abs(so_far.expectations)) / 2
    still = (flips < _FEW_FLIPS) & (before >= _STREAK * (1 + flips))
    jumps, terms = 2 * np.abs(h.coefficients) * still / precision, _terms_of(plan)
    roots = np.sqrt([jumps[rows].sum() for rows in terms])
    shots, least = _shots_of(plan), 1.0
    while _EVENTS * (jumps / _readings(terms, shots, len(h))).sum() > 1:
        least *= 1.25
        shots = np.maximum(shots, (least * roots / roots.max()).astype(np.int64))
    if least == 1 or is_molecular(h):
        return plan
    return with_shots(plan, shots)


def _shots_of(plan: Plan) -> IntArray:
    return np.array([setting.shots for setting in plan.settings], np.int64)


def _terms_of(plan: Plan) -> list[IntArray]:
    found = (setting.rows_in(plan.hamiltonian) for setting in plan.settings)
    return [rows[rows >= 0] for rows in found]


def _readings(terms: list[IntArray], shots: IntArray, count: int) -> FloatArray:
    """The shots that read each of `count` terms."""
    weights = np.repeat(shots, [len(rows) for rows in terms])
    return np.asarray(np.bincount(np.concatenate(terms), weights, count), float)
