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
from repackq.plans.planner import Planner, first_round, plan_for_precision, rough_budget, shots_for
from repackq.plans.rare_events import rare_event_floor_of
from repackq.plans.spread import Errors
from repackq.runs.budget import Budget, Quoter
from repackq.runs.ledger import Planned
from repackq.runs.run import Run
from repackq.runs.streaks import with_streaks_tested

_GROWTH = 3
"""On the way to a precision, a round has about this many times all the shots before it."""

_LARGEST_PILOTED = 2e7
"""Bounds the pilot, since a state with no spread needs only the root of what a random one does."""

_MARGIN = 1.08
"""The last round's spare shots. With fewer, it often falls short and another round is queued."""

_DEAR_MARGIN = 0.25
"""More spare shots, where loading a round is all of its price. Predictions err by about this."""

_DEAR_PILOT = 0.1
"""With a prior, a pilot saves about this part of the shots, so a dearer one is left out."""

_CAUTION = 1.1
"""How far the error bar may exceed a plan's prediction, which is fitted and so optimistic."""

_ROUNDING = 1e-9
"""Weight below this is rounding error."""


def spend_budget(planner: Planner, run: Run, options: Options) -> Result:
    """Runs exactly `shots`, or as many as `max_price` buys."""
    tally, budget = Tally(), Budget(planner, options, lambda plan: run.quote([Planned(plan, 1.0)]))

    def next_round() -> tuple[Plan, float]:
        plan, part = budget.next_round([one.plan for one in tally.rounds], run.price, tally.rounds)
        return plan, part * weight_left(tally)

    while True:
        tally.add(one := run.round(next_round))
        if is_weighed(tally):
            return tally.result()
        if one.plan.mitigation:
            tally.result()  # a dead qubit stops the run here, before more is spent


def reach_precision(planner: Planner, run: Run, options: Options) -> Result:
    """Runs until the standard error is at most `precision`.

    The error bar allows for outcomes not seen yet, so a streak of equal shots does not end a run.
    """
    tally = Tally()

    def next_round() -> tuple[Plan, float]:
        if not tally.rounds:
            return pilot_round(planner, options, quoter(run))
        return later_round(planner, tally, options)

    while True:
        tally.add(run.round(next_round))
        if run.has_finished() or is_precise(tally, options):
            return tally.result()


def is_precise(tally: Tally, options: Options) -> bool:
    """Whether the rounds so far end a run for a precision."""
    if not is_weighed(tally):
        return False
    (result, errors), precision = tally.with_errors(), options.precision or 0.0
    if max(errors) > _left_for_shots(result, precision):
        return False
    if result.std_error > precision * (1 + _ROUNDING):
        notices.warn(
            f"precision={precision:g} is out of reach: the correction of this "
            f"circuit's noise is itself uncertain by {result.systematic_error:.2g}"
        )
    return True


def _left_for_shots(result: Result, precision: float) -> float:
    """The error that shots must reach. Below half the precision, more of them would gain little."""
    left = precision * math.sqrt(max(1 - min(result.systematic_error / precision, 1) ** 2, 0.25))
    return _worth_reaching(result, left)


def _worth_reaching(result: Result, error: float) -> float:
    """Nor do shots gain much below half the error bar that no budget can improve on."""
    return max(error, result.extrapolation.floor / 2) if result.extrapolation else error


def expected_rounds(planner: Planner, options: Options, quote: Quoter | None) -> list[Plan]:
    """The plans that reach a precision if the prior is right. A pilot is shown only if priced."""
    precision = options.precision or 0.0
    if quote is None:
        return [plan_for_precision(planner, precision)]
    first, weight = pilot_round(planner, options, quote)
    if weight == 1:
        return [first]
    margin = _margin(rough_budget(planner, precision), quote(first).overhead(first.shots))
    return [first, plan_for_precision(planner, precision / math.sqrt(margin))]


def quoter(run: Run) -> Quoter | None:
    """Prices a plan on the run's first state, if there are prices."""
    return (lambda plan: run.quote([Planned(plan, 1.0)])) if run.prices else None


def pilot_round(planner: Planner, options: Options, quote: Quoter | None) -> tuple[Plan, float]:
    """A pilot, weighed as if the state were the worst there is. A prior may promise too much."""
    guess = rough_budget(planner, precision := options.precision or 0.0)
    pilot = first_round(planner.least_shots, min(guess / 100, _LARGEST_PILOTED))
    loading = quote(planner.plan(pilot)).overhead(pilot) if quote else 0
    if options.prior is not None and options.rounds in (None, 1) and loading > _DEAR_PILOT * guess:
        return plan_for_precision(planner, precision / math.sqrt(_margin(guess, loading))), 1.0
    if options.rounds == 1:
        plan = planner.plan(max(math.ceil(_MARGIN * guess), pilot))
        if options.prior is None and plan.settings:
            notices.warn(
                f"with rounds=1 and no prior, the round is sized for a random state, at "
                f"{plan.shots:,} shots. A molecule may need far fewer; give a prior, or rounds=2"
            )
        return plan, 1.0
    # Its circuits are loaded in any case, so it may as well take shots of a like price.
    plan = planner.plan(pilot := max(pilot, int(min(loading / 4, guess / 20))))
    worst = min(plan.hamiltonian.one_norm / precision, 1e100) ** 2
    return plan, min(1.0, pilot / max(guess, worst, 1))


def _margin(shots: float, loading: float) -> float:
    """The dearer it is to load one more round, the more spare shots the last one is worth."""
    return _MARGIN + _DEAR_MARGIN * loading / (loading + shots or 1)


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


def _gap(so_far: Errors, left: float, precision: float, margin: float) -> _Gap:
    goal = precision / math.sqrt(margin)
    room = max(1 - ((1 - left) * so_far.seen / precision) ** 2, left / 2)
    return _Gap(left, Errors(goal * math.sqrt(room) / left, goal / left))


def later_round(planner: Planner, tally: Tally, options: Options) -> tuple[Plan, float]:
    """Sized from the latest round, and weighed by what its own plan expects, having learnt more."""
    if is_weighed(tally):
        return _top_up(planner, tally, options.precision or 0.0)
    (so_far, errors), precision = tally.with_errors(), options.precision or 0.0
    is_last = options.rounds is not None and len(tally.rounds) + 1 >= options.rounds
    # A pilot is too small to show all that the correction leaves.
    precision = (_left_for_shots if len(tally.rounds) > 1 else _worth_reaching)(so_far, precision)
    latest, seen = tally.with_errors(len(tally.rounds) - 1)
    loading = latest.quote.overhead(latest.shots) if latest.quote else 0
    margin = _margin(so_far.shots * (errors.seen / precision) ** 2, loading)
    gap = _gap(errors, weight_left(tally), precision, margin)
    cost = seen.seen * math.sqrt(latest.shots)
    if so_far.plan.mitigation:  # calibrations are pooled, so one round alone overstates the cost
        cost = min(cost, errors.seen * math.sqrt(so_far.shots))
    needed = gap.shots(Errors(cost / math.sqrt(latest.shots), seen.unseen), latest.shots)
    most = max(_GROWTH * so_far.shots, needed // 200, int(loading / _DEAR_PILOT))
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
    return with_streaks_tested(plan, so_far, precision / weight), weight


def _top_up(planner: Planner, tally: Tally, precision: float) -> tuple[Plan, float]:
    """One more round for a run that fell short, weighed by its shots alone.

    A run often falls short because a rare outcome came. To weigh the new round by the variance
    that it promises would discount just the rounds that hold such outcomes, and bias the energy.
    """
    so_far, errors = tally.with_errors()
    precision, spent = _left_for_shots(so_far, precision), so_far.shots
    loading = so_far.quote.overhead(spent) / len(tally.rounds) if so_far.quote else 0
    gap = _gap(errors, 1.0, precision, _margin(spent * (errors.seen / precision) ** 2, loading))
    plan = planner.plan(max(gap.shots(errors, spent) - spent, planner.least_shots), tally.rounds)
    weight = (1 - weight_left(tally)) * plan.shots / spent
    return with_streaks_tested(plan, so_far, precision * (1 + spent / plan.shots)), weight


def weight_left(tally: Tally) -> float:
    return 1 - sum(one.weight for one in tally.rounds)


def is_weighed(tally: Tally) -> bool:
    """Whether a last round has taken the weight that remained."""
    return weight_left(tally) < _ROUNDING
