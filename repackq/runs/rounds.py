"""Spending a budget, or reaching a precision, in rounds.

A round's plan and its weight in the average are fixed before its shots are seen, and the last
round takes the weight that remains. So the energy is unbiased however the plans adapt.
"""

import math
from dataclasses import dataclass

from repackq import notices
from repackq.estimation.estimator import Tally
from repackq.estimation.result import Result
from repackq.options import Options
from repackq.paulis.counts import MOST_SHOTS
from repackq.plans.plan import Plan
from repackq.plans.planner import Planner, first_round, rough_budget, shots_for
from repackq.plans.rare_events import rare_event_floor_of
from repackq.plans.spread import Errors
from repackq.runs.run import Run
from repackq.runs.streaks import with_streaks_tested

_GROWTH = 3
"""On the way to a precision, a round has about this many times all the shots before it."""

_WORTH_FIRST, _WORTH_MIDDLE = 0.2, 0.75
"""What a shot of an earlier round is expected to be worth, against one of the last."""

_LARGEST_PILOTED = 2e7
"""Bounds the pilot, since a state with no spread needs only the root of what a random one does."""

_MOST_ROUNDS = 20
"""Rounds at least double, so more would leave the first ones next to no shots."""

_MARGIN = 1.08
"""The last round's spare shots. With fewer, it often falls short and another round is queued."""

_CAUTION = 1.1
"""How far the error bar may exceed a plan's prediction, which is fitted and so optimistic."""

_ROUNDING = 1e-9
"""Weight below this is rounding error."""


def spend_budget(planner: Planner, run: Run, options: Options) -> Result:
    """Runs exactly the budget. Stored rounds count as they are, whatever sizes they have."""
    tally, shots = Tally(), options.shots or 0

    def next_round() -> tuple[Plan, float]:
        sizes = round_sizes(planner, shots, options.rounds)
        worths = [max(size, 1) * _WORTH_MIDDLE for size in sizes]
        worths[0], worths[-1] = max(sizes[0], 1) * _WORTH_FIRST, max(sizes[-1], 1)
        index, left = len(tally.rounds), shots - sum(one.plan.shots for one in tally.rounds)
        if index + 1 >= len(sizes) or left < 2 * sizes[index]:
            return planner.plan(left, tally.rounds), _weight_left(tally)
        weight = _weight_left(tally) * worths[index] / sum(worths[index:])
        return planner.plan(sizes[index], tally.rounds), weight

    while True:
        tally.add(one := run.round(next_round))
        if _weight_left(tally) < _ROUNDING:
            return tally.result()
        if one.plan.mitigation:
            tally.result()  # a dead qubit stops the run here, before more is spent


def reach_precision(planner: Planner, run: Run, options: Options) -> Result:
    """Runs until the standard error is at most `precision`.

    The error bar allows for outcomes not seen yet, so a streak of equal shots does not end a run.
    """
    tally, precision, rounds = Tally(), options.precision or 0.0, options.rounds

    def next_round() -> tuple[Plan, float]:
        if not tally.rounds:
            return _first_round(planner, precision, options)
        is_last = rounds is not None and len(tally.rounds) + 1 >= rounds
        return _later_round(planner, tally, precision, is_last)

    while True:
        tally.add(run.round(next_round))
        if run.has_finished():
            return tally.result()
        if _weight_left(tally) < _ROUNDING:
            result, errors = tally.with_errors()
            if max(errors) <= _left_for_shots(result, precision):
                if result.std_error > precision * (1 + _ROUNDING):
                    notices.warn(
                        f"precision={precision:g} is out of reach: the correction of this "
                        f"circuit's noise is itself uncertain by {result.systematic_error:.2g}"
                    )
                return result


def _left_for_shots(result: Result, precision: float) -> float:
    """The error that shots must reach. Below half the precision, more of them would gain little."""
    return precision * math.sqrt(max(1 - min(result.systematic_error / precision, 1) ** 2, 0.25))


def round_sizes(planner: Planner, shots: int, rounds: int | None) -> list[int]:
    """Budgets that grow by a fixed factor, fewer than `rounds` if one could not cover a plan."""
    count, least = planner.useful_rounds(shots), planner.least_shots
    if rounds is not None and planner.useful_rounds(MOST_SHOTS) > 1:
        count = rounds
    count = max(1, min(count, _MOST_ROUNDS, (shots // max(least, 1) + 1).bit_length() - 1))
    first = min(first_round(least, shots), shots // (2**count - 1))
    low, high = 2.0, max(2.0, shots)
    for _ in range(80 if count > 1 else 0):
        growth = math.sqrt(low * high)
        fits = first * sum(growth**r for r in range(count)) <= shots
        low, high = (growth, high) if fits else (low, growth)
    sizes = [int(first * low**r) for r in range(count - 1)]
    return [*sizes, shots - sum(sizes)]


def _first_round(planner: Planner, precision: float, options: Options) -> tuple[Plan, float]:
    """A pilot, weighed as if the state were the worst there is. A prior may promise too much."""
    guess = rough_budget(planner, precision)
    pilot = first_round(planner.least_shots, min(guess / 100, _LARGEST_PILOTED))
    if options.rounds == 1:
        plan = planner.plan(max(math.ceil(_MARGIN * guess), pilot))
        if options.prior is None and plan.settings:
            notices.warn(
                f"with rounds=1 and no prior, the round is sized for a random state, at "
                f"{plan.shots:,} shots. A molecule may need far fewer; give a prior, or rounds=2"
            )
        return plan, 1.0
    plan = planner.plan(pilot)
    worst = min(plan.hamiltonian.one_norm / precision, 1e100) ** 2
    return plan, min(1.0, pilot / max(guess, worst, 1))


@dataclass(frozen=True)
class _Gap:
    """What the rounds to come must supply.

    Attributes:
        weight: Theirs in all.
        errors: The most that their own average may have.
    """

    weight: float
    errors: Errors

    def shots(self, errors: Errors, shots: int) -> int:
        """The shots that close it, if `shots` give `errors`."""
        for_unseen = math.ceil(shots * errors.unseen / self.errors.unseen)
        return max(shots_for(errors.seen, self.errors.seen, shots), for_unseen)


def _gap(so_far: Errors, left: float, precision: float) -> _Gap:
    goal = precision / math.sqrt(_MARGIN)
    part = left
    if (
        left < _ROUNDING
    ):  # the last round fell short, so all are scaled down to make room for another
        part = 1 - min(goal / max(so_far.seen, goal), 1.0) ** 2
        part = max(part, 1 - goal / max(so_far.unseen, goal), 1e-3)
    room = max(1 - ((1 - part) * so_far.seen / precision) ** 2, part / 2)
    weight = left if left >= _ROUNDING else (1 - left) * part / (1 - part)
    return _Gap(weight, Errors(goal * math.sqrt(room) / part, goal / part))


def _later_round(
    planner: Planner, tally: Tally, precision: float, is_last: bool
) -> tuple[Plan, float]:
    """Sized from the latest round, and weighed by what its own plan expects, having learnt more."""
    so_far, errors = tally.with_errors()
    if len(tally.rounds) > 1:  # a pilot is too small to show what the correction leaves
        precision = _left_for_shots(so_far, precision)
    gap = _gap(errors, _weight_left(tally), precision)
    latest, seen = tally.with_errors(len(tally.rounds) - 1)
    cost = seen.seen * math.sqrt(latest.shots)
    if so_far.plan.mitigation:  # calibrations are pooled, so one round alone overstates the cost
        cost = min(cost, errors.seen * math.sqrt(so_far.shots))
    needed = gap.shots(Errors(cost / math.sqrt(latest.shots), seen.unseen), latest.shots)
    most = max(_GROWTH * so_far.shots, needed // 200)
    is_last |= needed <= most
    shots = max(needed if is_last else min(most, needed // 3), planner.least_shots)
    learns = planner.useful_rounds(MOST_SHOTS) > 1
    for _ in range(3):
        plan = planner.plan(shots, tally.rounds)
        assert plan.prediction is not None
        expected = cost / math.sqrt(shots)
        if learns:
            expected = min(expected, _CAUTION * plan.prediction.std_error)
        unseen = rare_event_floor_of(plan.settings, expected / _CAUTION)
        needed = max(gap.shots(Errors(expected, unseen), shots), planner.least_shots)
        if needed < shots / 1.5:
            shots, is_last = math.ceil(math.sqrt(needed * shots / 1.5)), True
        elif is_last and unseen > gap.errors.unseen * math.sqrt(_MARGIN):
            shots = math.ceil(_CAUTION * needed)
        else:
            break
    weight = gap.weight * (1.0 if is_last else min(plan.shots / needed, 1.0))
    share = weight / max(1.0, 1 - _weight_left(tally) + weight)
    return with_streaks_tested(plan, so_far, precision / share), weight


def _weight_left(tally: Tally) -> float:
    return 1 - sum(one.weight for one in tally.rounds)
