"""Dividing a budget, of shots or of price, into rounds."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

from repackq.devices.prices import Quote
from repackq.options import Options
from repackq.paulis.counts import MOST_SHOTS
from repackq.plans.plan import Plan
from repackq.plans.planner import Planner, first_round, within_price
from repackq.plans.samples import History

Quoter = Callable[[Plan], Quote]
"""Prices a plan as the next round."""

_WORTH_FIRST, _WORTH_MIDDLE = 0.2, 0.75
"""What a shot of an earlier round is expected to be worth, against one of the last."""

_MOST_ROUNDS = 20
"""Rounds at least double, so more would leave the first ones next to no shots."""


class Budget:
    """The rounds that spend `shots`, or at most `max_price`. `quote` prices the next round."""

    def __init__(self, planner: Planner, options: Options, quote: Quoter) -> None:
        self._planner, self._options, self._quote = planner, options, quote

    def next_round(
        self, earlier: Sequence[Plan], paid: float, history: History = ()
    ) -> tuple[Plan, float]:
        """The next plan, and the part of the remaining weight that it takes: 1 for the last.

        Earlier rounds count as they are, whatever sizes they have.
        """
        options, sizes, index = self._options, self._sizes, len(earlier)
        plan_for = partial(self._planner.plan, history=history)
        left = sum(sizes) - sum(plan.shots for plan in earlier)
        unspent = (options.max_price or math.inf) - paid
        if index + 1 < len(sizes) and left >= 2 * sizes[index]:
            worths = [max(size, 1) * _WORTH_MIDDLE for size in sizes]
            worths[0], worths[-1] = max(sizes[0], 1) * _WORTH_FIRST, max(sizes[-1], 1)
            plan = plan_for(sizes[index])
            if options.max_price is None or 3 * self._quote(plan).total <= unspent:
                return plan, worths[index] / sum(worths[index:])
        if options.max_price is None:
            return plan_for(left), 1.0
        return within_price(plan_for, self._quote, unspent, self._planner.least_shots, left), 1.0

    @cached_property
    def _sizes(self) -> list[int]:
        planner, options = self._planner, self._options
        shots = options.shots or 0
        if options.max_price is not None and planner.least_shots:
            small = planner.plan(8 * first_round(planner.least_shots, 0))
            shots = self._quote(small).shots_for(options.max_price, small.shots)
            shots = max(shots, planner.least_shots)
        return round_sizes(planner, shots, options.rounds)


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
