"""Spending a budget, or reaching a precision, in rounds.

A round's plan and its weight in the average are fixed before its shots are seen, and the last
round takes the weight that remains. So the energy is unbiased however the plans adapt.
"""

import math
from collections.abc import Callable
from functools import partial

from repackq.estimation.estimator import Tally
from repackq.estimation.result import Result
from repackq.estimation.samples import Round
from repackq.paulis.counts import MOST_SHOTS
from repackq.planning.plan import Plan
from repackq.planning.planner import History, Planner, first_round, rough_budget, shots_for

NextRound = Callable[[], tuple[Plan, float]]
RunRound = Callable[[int, NextRound], Round]
"""Returns round number so-and-so: from storage, or by calling for its plan and running that."""

_GROWTH = 3
"""On the way to a precision, a round has about this many times all the shots before it."""

_WORTH_FIRST, _WORTH_MIDDLE = 0.2, 0.75
"""What a shot of an earlier round is expected to be worth, against one of the last."""

_MOST_ROUNDS = 20
_MARGIN = 1.08
_CAUTION = 1.1
_DUST = 1e-9


def spend_budget(planner: Planner, run: RunRound, shots: int, rounds: int | None) -> Result:
    """Runs exactly `shots` shots."""
    tally = Tally()
    sizes = round_sizes(planner, shots, rounds)
    worths = [max(size, 1) * _WORTH_MIDDLE for size in sizes]
    worths[0], worths[-1] = max(sizes[0], 1) * _WORTH_FIRST, max(sizes[-1], 1)

    def next_round(index: int) -> tuple[Plan, float]:
        plan = planner.plan(sizes[index], _history(tally))
        return plan, _weight_left(tally) * worths[index] / sum(worths[index:])

    for index in range(len(sizes)):
        tally.add(one := run(index, partial(next_round, index)))
        if one.plan.mitigation and index + 1 < len(sizes):
            tally.result()  # a dead qubit stops the run here, before more is spent
    return tally.result()


def reach_precision(
    planner: Planner, run: RunRound, precision: float, rounds: int | None
) -> Result:
    """Runs until the standard error is at most `precision`.

    The error bar allows for outcomes not seen yet, so a streak of equal shots does not end a run.
    """
    tally = Tally()

    def next_round() -> tuple[Plan, float]:
        if not tally.rounds:
            return _first_round(planner, precision, rounds)
        shots, weight = _next_step(planner.least_shots, tally, precision, rounds)
        plan = planner.plan(shots, _history(tally))
        # A last round forced by `rounds` is sized from a plan that had learnt less than it has.
        if len(tally.rounds) + 1 == rounds and planner.useful_rounds(shots) > 1 and plan.prediction:
            fewer = shots_for(_CAUTION * plan.prediction.std_error, precision, shots)
            if fewer < shots / 2:
                plan = planner.plan(max(fewer, planner.least_shots), _history(tally))
        return plan, weight

    while True:
        tally.add(run(len(tally.rounds), next_round))
        if _weight_left(tally) < _DUST and (result := tally.result()).std_error <= precision:
            return result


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


def _first_round(planner: Planner, precision: float, rounds: int | None) -> tuple[Plan, float]:
    """A pilot, weighed as if the state were the worst there is. A prior may promise too much."""
    guess = rough_budget(planner, precision)
    pilot = first_round(planner.least_shots, guess / 100)
    if rounds == 1:
        return planner.plan(max(math.ceil(_MARGIN * guess), pilot)), 1.0
    plan = planner.plan(pilot)
    worst = min(plan.hamiltonian.one_norm / precision, 1e100) ** 2
    return plan, min(1.0, pilot / max(guess, worst, 1))


def _next_step(least: int, tally: Tally, precision: float, rounds: int | None) -> tuple[int, float]:
    """The shots and the weight of a round after the first."""
    left = _weight_left(tally)
    is_last = rounds is not None and len(tally.rounds) + 1 >= rounds
    so_far = tally.result()
    if left < _DUST:  # the last round fell short: add one, weighed by its inverse variance
        missing = shots_for(so_far.std_error, precision, so_far.shots) - so_far.shots
        shots = math.ceil(1.2 * missing + 0.02 * so_far.shots)
        shots = max(least, min(shots, _GROWTH * so_far.shots))
        return shots, (1 - left) * shots / so_far.shots
    latest = tally.result(len(tally.rounds) - 1)
    if so_far.plan.mitigation:  # calibrations are pooled, so one round alone overstates the cost
        latest = min(latest, so_far, key=lambda result: result.std_error * math.sqrt(result.shots))
    room = max(1 - ((1 - left) * so_far.std_error / precision) ** 2, left / 2)
    needed = shots_for(left * latest.std_error, precision * math.sqrt(room / _MARGIN), latest.shots)
    most = max(_GROWTH * so_far.shots, needed // 200)
    if is_last or needed <= most:
        return max(needed, least), left
    shots = max(min(most, needed // 3), least)
    return shots, left * shots / needed


def _weight_left(tally: Tally) -> float:
    return 1 - sum(one.weight for one in tally.rounds)


def _history(tally: Tally) -> History:
    return [(one.plan, one.samples.counts) for one in tally.rounds]
