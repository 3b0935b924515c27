"""What every planning method offers to `make_plan` and to the loop over rounds."""

import math
from collections.abc import Sequence
from typing import Protocol

from repackq.errors import InputError
from repackq.paulis.counts import Counts
from repackq.planning.plan import Plan
from repackq.planning.shots import MOST_SHOTS

History = Sequence[tuple[Plan, Sequence[Counts]]]
"""Earlier plans of a run, oldest first, each with the outcomes of its settings."""


class Planner(Protocol):
    """Makes plans for one Hamiltonian. A plan depends only on the arguments, so runs can resume."""

    @property
    def least_shots(self) -> int:
        """The smallest budget that `plan` takes."""

    def useful_rounds(self, shots: int) -> int:
        """The number of rounds that a budget is best spent in: one, unless shots can teach it."""

    def rough_shots(self, precision: float) -> float:
        """A quick guess at the budget that this standard error needs."""

    def plan(self, shots: int, history: History = ()) -> Plan:
        """A plan for exactly this many shots, with a prediction."""


def shots_for(error: float, precision: float, shots: float = 1) -> int:
    """The budget that gives `precision`, if `shots` give the standard error `error`."""
    if error / precision > math.sqrt(MOST_SHOTS / shots):
        raise InputError(
            f"precision={precision:g} needs more than {MOST_SHOTS:.0e} shots. "
            f"It is a standard error in the Hamiltonian's own unit"
        )
    return math.ceil(shots * (error / precision) ** 2)


def plan_for_precision(planner: Planner, precision: float) -> Plan:
    """A plan that predicts this standard error or a little less."""
    shots = shots_for(math.sqrt(planner.rough_shots(precision)) * precision, precision)
    for attempt in range(100):
        plan = planner.plan(max(shots, planner.least_shots))
        assert plan.prediction is not None
        error = plan.prediction.std_error
        close = error >= 0.99 * precision or shots <= planner.least_shots or attempt >= 3
        if error <= precision and close:
            break
        shots = shots_for(error * (1.001 + 0.001 * attempt), precision, plan.shots)
    return plan
