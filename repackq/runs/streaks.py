"""Keeping a run from ending on a lucky streak.

The error bar allows for an unseen outcome of typical size. But the terms that have hardly ever
flipped could flip together, as they do in a rare determinant or a cat state's rare branch. So in a
run to a precision, each setting gets enough shots that no one such outcome moves the energy by much
of the precision. A branch that matters then comes many times, and the shots' variance shows it.
"""

import numpy as np

from repackq.arrays import FloatArray
from repackq.estimation.parities import read_terms
from repackq.estimation.result import Result
from repackq.paulis.counts import Counts
from repackq.plans.plan import Plan, Setting, with_shots

_STREAK, _FEW_FLIPS = 20, 4.5
"""A term is still if it has flipped only so often, with streaks of at least so many shots."""

_EVENTS = 2.3
"""A branch that moves the energy by the precision is expected this often: seen 9 times in 10.
More would cost shots at loose precisions, where a large core orbital sets them."""


def with_streaks_tested(plan: Plan, so_far: Result, precision: float) -> Plan:
    """The plan, with more shots in the settings that read still terms, if they need them."""
    if plan.layout or plan.mitigation:  # noise ends any streak
        return plan
    # The extra last place is for Paulis outside the Hamiltonian, which count as never read.
    readings, rotated = np.zeros(len(plan.hamiltonian) + 1), dict[object, list[Counts]]()
    for one in so_far.rounds:
        for setting, counts in zip(one.plan.settings, one.samples.counts, strict=True):
            readings[setting.rows_in(plan.hamiltonian)] += setting.shots
            if setting.rotation:
                rotated.setdefault(setting.measurement.key, []).append(counts)
    still = np.append(_still_means(so_far.expectations, readings[:-1]), 0.0)

    def least_shots(setting: Setting) -> float:
        shares = setting.observable.coefficients / precision
        if setting.rotation and (earlier := rotated.get(setting.measurement.key)):
            counts = Counts.merge(earlier)
            means = read_terms(setting.diagonal, shares, counts)[1] / counts.shots
            parts = shares * _still_means(means, counts.shots)
        else:
            parts = shares * still[setting.rows_in(plan.hamiltonian)]
        # At worst, all the terms that would move the value one way flip, and none of the others.
        return _EVENTS * 2 * max(parts[parts > 0].sum(), -parts[parts < 0].sum())

    shots = [max(setting.shots, round(least_shots(setting))) for setting in plan.settings]
    return plan if sum(shots) == plan.shots else with_shots(plan, shots)


def _still_means(means: FloatArray, readings: FloatArray | int) -> FloatArray:
    """The means of the terms that are still, and zero for the others."""
    flips = readings * (1 - np.abs(means)) / 2
    return np.where((flips < _FEW_FLIPS) & (readings >= _STREAK * (1 + flips)), means, 0.0)
