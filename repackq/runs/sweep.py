"""Rounds on several states at once, whose circuits travel in the same jobs.

Every plan and weight of a round is fixed before any of its shots is seen, at any point. So each
estimate is unbiased, although its plans draw on the earlier shots of other points.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from repackq.arrays import FloatArray
from repackq.errors import InputError
from repackq.estimation.estimator import Tally
from repackq.options import Options
from repackq.plans.plan import Plan
from repackq.plans.planner import Planner
from repackq.plans.samples import History
from repackq.plans.shots import whole_shots
from repackq.runs import rounds
from repackq.runs.budget import Budget
from repackq.runs.ledger import Planned
from repackq.runs.run import Run

NEIGHBOURS = 2
"""The points that each learns from. More are further off, and make planning slower."""

_EVEN_SHARE = 0.2
"""This part of a round is divided evenly, since a point's earlier shots may understate its cost."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """The points of a run.

    Attributes:
        tallies: For each of the run's states, an empty one.
        related: For each, rounds on states that may be like it, with the likest last.
        importance: What each point's variance counts for in a sum that is to be least. With None,
            the largest variance is to be least.
    """

    planner: Planner
    tallies: Sequence[Tally]
    related: Callable[[int], History]
    importance: FloatArray | None = None

    def run(self, run: Run, options: Options) -> None:
        """Fills the tallies. A budget is for all points together, and a precision for each."""
        if options.precision is None:
            self._spend_budget(run, options)
        else:
            self._reach_precision(run, options)

    def add_round(self, run: Run, make: Callable[[], Sequence[Planned]]) -> None:
        """Runs the next round, with other twirls for each of its plans."""

        def twirled() -> list[Planned]:
            place = f"{run.seed} {len(run.ledgers)}"
            return [p._replace(plan=_retwirled(p.plan, f"{place} {p.state}")) for p in make()]

        for one in run.joint_round(twirled):
            self.tallies[one.state].add(one)

    def _spend_budget(self, run: Run, options: Options) -> None:
        whole: Any = _AllPoints(self)
        if options.shots is not None and options.shots < whole.least_shots:
            raise InputError(
                f"{options.shots} shots cannot cover {len(self.tallies)} states, which need "
                f"{self.planner.least_shots} each: give at least {whole.least_shots} shots"
            )
        quote: Any = run.quote
        budget, first = Budget(whole, options, quote), self.tallies[0]

        def next_round() -> list[Planned]:
            made: tuple[Any, float] = budget.next_round(run.ledgers, run.price)  # type: ignore[arg-type]
            return [one._replace(weight=made[1] * rounds.weight_left(first)) for one in made[0]]

        while not rounds.is_weighed(first):
            if first.rounds and first.rounds[-1].plan.mitigation:
                Tally.with_errors(first)  # a dead qubit stops the run here, before more is spent
            self.add_round(run, next_round)

    def _reach_precision(self, run: Run, options: Options) -> None:
        planner, left = self.planner, list(range(len(self.tallies)))
        pilot = lru_cache(1)(lambda: rounds.pilot_round(planner, options, rounds.quoter(run)))

        def next_round(point: int) -> Planned:
            tally, own = self.tallies[point], _OnePoint(planner, self.related(point))
            if tally.rounds:
                return Planned(*rounds.later_round(own, tally, options), point)
            return Planned(
                *(rounds.pilot_round(own, options, rounds.quoter(run)) if own.related else pilot()),
                point,
            )

        while left:
            self.add_round(run, lambda: [next_round(point) for point in left])
            if run.has_finished():
                return
            left[:] = [k for k in left if not rounds.is_precise(self.tallies[k], options)]


@dataclass(frozen=True, eq=False)
class _OnePoint:
    """The planner, with other states' rounds before a point's own."""

    planner: Planner
    related: History

    @property
    def least_shots(self) -> int:
        return self.planner.least_shots

    def useful_rounds(self, shots: int) -> int:
        return self.planner.useful_rounds(shots)

    def rough_shots(self, precision: float) -> float:
        return self.planner.rough_shots(precision)

    def plan(self, shots: int, history: History = ()) -> Plan:
        return self.planner.plan(shots, [*self.related, *history])


class _Plans(list[Planned]):
    @property
    def shots(self) -> int:
        return sum(one.plan.shots for one in self)


class _AllPoints:
    """What a `Budget` asks of a planner, for all the points together."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self._count = sweep, len(sweep.tallies)
        self.least_shots = self._count * sweep.planner.least_shots
        self._blind = lru_cache(2)(sweep.planner.plan)

    def useful_rounds(self, shots: int) -> int:
        return self._sweep.planner.useful_rounds(
            shots // self._count * min(self._count, 1 + NEIGHBOURS)
        )

    def plan(self, shots: int, history: History = ()) -> _Plans:
        sweep, plans = self._sweep, _Plans()
        spare = sweep.planner.least_shots - 1
        sizes = spare + whole_shots(self._weights(shots), shots - spare * self._count)
        for point, size in enumerate(sizes.tolist()):
            known = [*sweep.related(point), *sweep.tallies[point].rounds]
            plan = sweep.planner.plan(size, known) if known else self._blind(size)
            plans.append(Planned(plan, 1.0, point))
        return plans

    def _weights(self, shots: int) -> FloatArray:
        """By what each point's latest round shows: its spread, and its floor for rare events."""
        sweep, needs = self._sweep, np.ones(self._count)
        costs, floors = needs, 0 * needs
        if self._count > 1 and sweep.tallies[0].rounds:
            latest = (tally.with_errors(len(tally.rounds) - 1) for tally in sweep.tallies)
            costs, floors = np.array(
                [(r.shots * e.seen**2, r.shots * e.unseen) for r, e in latest]
            ).T
        if sweep.importance is not None:
            needs = np.sqrt(sweep.importance * (costs + floors**2 * self._count / shots))
        elif error := max(math.sqrt(costs.sum() / shots), floors.sum() / shots):
            needs = np.maximum(costs / error**2, floors / error)
        return (1 - _EVEN_SHARE) * needs / (needs.mean() or 1) + _EVEN_SHARE


def among_neighbours(points: FloatArray, tallies: Sequence[Tally]) -> Callable[[int], History]:
    """Gives a point the rounds so far of those nearest to it."""

    def related(point: int) -> History:
        distances = ((points - points[point]) ** 2).sum(axis=1)
        nearest = [k for k in np.argsort(distances, kind="stable")[: NEIGHBOURS + 1] if k != point]
        return [one for k in nearest[:NEIGHBOURS][::-1] for one in tallies[k].rounds]

    return related


def _retwirled(plan: Plan, place: str) -> Plan:
    """Points with the same twirls would share the twirls' error."""
    if not hasattr(plan.mitigation, "seed"):
        return plan
    mitigation: Any = plan.mitigation
    seed = int.from_bytes(hashlib.sha256(place.encode()).digest()[:7])
    return replace(plan, mitigation=replace(mitigation, seed=seed))
