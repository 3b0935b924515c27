"""What every planning method offers to `make_plan` and to the loop over rounds."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from repackq.arrays import FloatArray, IntArray
from repackq.devices.prices import Quote, amount
from repackq.errors import InputError
from repackq.paulis.counts import MOST_SHOTS
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable
from repackq.plans.plan import Plan, Prediction, Setting
from repackq.plans.rare_events import rare_event_floor_of
from repackq.plans.samples import History

_ATTEMPTS = 5
"""Plans that are tried for a precision, once one reaches it."""

_SPENT = 0.95
"""A plan that takes this much of a price is not made again for the rest."""

Plans = TypeVar("Plans")


class Planner(Protocol):
    """Makes plans for one Hamiltonian. A plan depends only on the arguments, so runs can resume."""

    @property
    def least_shots(self) -> int:
        """The smallest budget that `plan` takes."""

    def useful_rounds(self, shots: int) -> int:
        """The number of rounds that a budget is best spent in: one, unless it learns from shots."""

    def rough_shots(self, precision: float) -> float:
        """A quick guess at the budget that this standard error needs."""

    def plan(self, shots: int, history: History = ()) -> Plan:
        """A plan for exactly this many shots, with a prediction."""


def first_round(least_shots: int, shots: float) -> int:
    """The shots to spend before anything is learnt: enough for variances, or 0.5% of all."""
    return max(4 * least_shots, 100, int(shots / 200))


def settings_of(
    hamiltonian: Hamiltonian,
    paulis: PauliTable,
    offsets: IntArray,
    members: IntArray,
    shares: FloatArray,
    cliffords: Sequence[Any],
    shots: IntArray,
) -> tuple[Setting, ...]:
    """One setting for each run of `members`, which index `paulis`."""
    return tuple(
        Setting(
            Hamiltonian(paulis[members[start:stop]], shares[start:stop], qubits=hamiltonian.qubits),
            clifford.copy(),
            int(count),
        )
        for start, stop, clifford, count in zip(
            offsets[:-1], offsets[1:], cliffords, shots, strict=True
        )
    )


def predicted(settings: Sequence[Setting], std_error: float, assumes: str) -> Prediction:
    """The error bar to expect of settings whose shots spread by `std_error`."""
    return Prediction(max(std_error, rare_event_floor_of(settings, std_error)), assumes)


def shots_for(error: float, precision: float, shots: float = 1) -> int:
    """The budget that gives `precision`, if `shots` give the standard error `error`."""
    if error / precision > math.sqrt(MOST_SHOTS / shots):
        raise InputError(
            f"precision={precision:g} needs more than {MOST_SHOTS:.0e} shots. "
            f"It is a standard error in the Hamiltonian's own unit"
        )
    return math.ceil(shots * (error / precision) ** 2)


def rough_budget(planner: Planner, precision: float) -> int:
    """The planner's quick guess as whole shots, refused if it is past the limit."""
    return shots_for(math.sqrt(planner.rough_shots(precision)) * precision, precision)


def plan_for_precision(planner: Planner, precision: float) -> Plan:
    """A plan that predicts this standard error or a little less."""
    shots, too_few, best = rough_budget(planner, precision), 0, None
    for attempt in itertools.count():
        plan = planner.plan(shots := max(shots, planner.least_shots))
        assert plan.prediction is not None
        error = plan.prediction.std_error
        if error > precision:
            too_few = shots
        elif error >= 0.98 * precision or shots == planner.least_shots:
            return plan
        else:
            best = plan
        if best and (attempt >= _ATTEMPTS or best.shots < 1.05 * too_few):
            break
        aim = error * (1.005 + 0.002 * attempt)
        if rare_event_floor_of(plan.settings, error) > 0.99 * error:  # this falls as the shots do
            aim = math.sqrt(aim / precision) * precision
        shots = shots_for(aim, precision, shots)
        if best and not too_few < shots < best.shots:
            shots = math.isqrt(too_few * best.shots)
    assert best is not None
    return best


def within_price(
    plan: Callable[[int], Plans],
    quote: Callable[[Plans], Quote],
    price: float,
    least: int,
    guess: int = 0,
) -> Plans:
    """What `plan` makes of the most shots, from `least` up, whose quote is at most `price`."""
    if not least:
        return plan(0)  # a constant
    usual = 8 * first_round(least, 0)
    shots, fits, too_many, best = guess or usual, 0, math.inf, None
    refused: dict[int, Quote] = {}
    for attempt in itertools.count():
        # A job holds at most a quarter of the shots, so a remainder would need a fifth.
        made = plan(shots := max(shots - shots % 4, least))
        if (quoted := quote(made)).total <= price:
            best, fits = made, shots
        else:
            refused[shots], too_many = quoted, shots
        if best is not None and (attempt >= _ATTEMPTS or _SPENT * price <= quoted.total <= price):
            return best
        if best is None and least in refused:
            if usual in refused:
                cheapest = min(refused.values(), key=lambda one: one.total)
                raise InputError(
                    f"max_price leaves {amount(price, quoted.unit)}, and the cheapest plan found "
                    f"costs {cheapest}"
                )
            shots, too_many = usual, math.inf  # very few shots can need more jobs and circuits
            continue
        shots = quoted.shots_for(price * (1 + _SPENT) / 2, shots)
        if not fits < shots < too_many:
            shots = int(math.sqrt(fits * min(too_many, 16 * fits)) if fits else too_many // 4)
    raise AssertionError
