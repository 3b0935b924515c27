"""What a technique of error mitigation supplies: a budget, circuits and a correction."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from repackq import registry
from repackq.arrays import FloatArray
from repackq.plans.spread import Spread

if TYPE_CHECKING:
    from repackq.plans.plan import Plan
    from repackq.plans.planner import Planner
    from repackq.plans.request import PlanRequest
    from repackq.plans.samples import Role, Round
    from repackq.plans.tasks import Task
    from repackq.states.preparation import Preparation


@dataclass(frozen=True, eq=False)
class Mitigated:
    """For each setting of each round: its shots' statistics, and its terms' sums over them.

    `variance` is that of the calibrations and the twirls, beyond the settings' shot noise.
    """

    spreads: list[Spread]
    sums: list[FloatArray]
    variance: float


@dataclass(frozen=True)
class Mitigation(ABC):
    """One plan's mitigation. A subclass's fields are stored in the plan file, as JSON.

    Attributes:
        method: Its name in `registry.MITIGATIONS`.
        caveat: The errors that it leaves, in words.
        residue: The part of the bias of a setting's gates that planners should expect it to leave.
        least_shots: The fewest shots that it adds to a plan.
    """

    method: str
    caveat: ClassVar[str]
    residue: ClassVar[float] = 1.0
    least_shots: ClassVar[int] = 0

    @classmethod
    @abstractmethod
    def planner(
        cls, request: "PlanRequest", plan_settings: "Callable[[PlanRequest], Planner]"
    ) -> "Planner":
        """A planner that takes this technique's part of each budget, and adds it to the plans."""

    @property
    @abstractmethod
    def shots(self) -> int:
        """The shots that it adds to those of the settings."""

    @abstractmethod
    def roles(self, plan: "Plan") -> "list[tuple[Role, int]]":
        """The role and shots of each circuit of the plan. They do not depend on the state."""

    @abstractmethod
    def tasks(self, plan: "Plan", state: "Preparation") -> "list[Task]":
        """Those circuits. A stored plan must give the same ones in every release."""

    @abstractmethod
    def fault(self, plan: "Plan") -> str | None:
        """Why it does not fit the plan, if it does not."""

    @abstractmethod
    def correct(
        self, rounds: "Sequence[Round]", weights: Sequence[float], unit: float
    ) -> Mitigated:
        """The corrected readings of rounds with these weights, in multiples of `unit`."""

    def check_first_round(self, plan: "Plan") -> None:  # noqa: B027
        """Raises `InputError` if a run that starts with this plan could not be corrected."""

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return cls(**{name: _tuples(value) for name, value in data.items()})


def technique(name: str) -> type[Mitigation]:
    return registry.load(registry.MITIGATIONS[name])


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
