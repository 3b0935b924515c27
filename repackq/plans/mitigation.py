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
class Extrapolated:
    """How an energy fell with the noise level s, without its constant.

    Attributes:
        energies, std_errors: At each of `levels`, with only the readout corrected.
        amplitudes, rates: The fitted curve is Σ amplitude × exp(−s × rate).
        signal: The part of a term's mean that survives at level 1, averaged by the terms' sizes.
        branching: `decay.misfit` for errors of rate², which scales what extrapolation leaves.
        floor: The allowance for noise that is not amplified. No budget gives a smaller error bar.
    """

    levels: tuple[int, ...]
    energies: FloatArray
    std_errors: FloatArray
    amplitudes: FloatArray
    rates: FloatArray
    signal: float
    branching: float
    floor: float

    def times(self, unit: float) -> "Extrapolated":
        names = ("energies", "std_errors", "amplitudes", "branching", "floor")
        return dataclasses.replace(self, **{name: unit * getattr(self, name) for name in names})


@dataclass(frozen=True, eq=False)
class Mitigated:
    """For each setting of each round: its shots' statistics, and its terms' sums over them.

    Attributes:
        variance: That of the calibrations and the twirls, beyond the settings' shot noise.
        systematic: The size of the correction's own error, which more shots would not remove.
        readout_only: The mean with only the readout corrected.
    """

    spreads: list[Spread]
    sums: list[FloatArray]
    variance: float = 0.0
    systematic: float = 0.0
    readout_only: float = 0.0
    extrapolated: Extrapolated | None = None


@dataclass(frozen=True)
class Mitigation(ABC):
    """One plan's mitigation. A subclass's fields are stored in the plan file, as JSON.

    Attributes:
        method: Its name in `registry.MITIGATIONS`.
        caveat: The errors that it leaves, in words.
        residue: The part of the bias of a setting's gates that planners should expect it to leave.
        least_shots: The fewest shots that it adds to a plan.
        corrects: The last source of error that it removes: "readout", "gates" or "state".
        mean_level: The typical factor by which it deepens a circuit.
    """

    method: str
    caveat: ClassVar[str]
    residue: ClassVar[float] = 1.0
    least_shots: ClassVar[int] = 0
    corrects: ClassVar[str] = "readout"
    mean_level: ClassVar[float] = 1.0

    @classmethod
    def circuits_a_setting(cls, gate: str) -> tuple[float, float]:
        """The fewest circuits that it makes of a setting with no two-qubit gates, and with some."""
        return 1, 1

    @classmethod
    def least_rounds(cls, request: "PlanRequest") -> int:
        """It takes so many rounds, if the shots allow, whatever they cost."""
        return 1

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

    @property
    def levels_run(self) -> tuple[int, ...]:
        """The factors by which its circuits scale the noise."""
        return (1,)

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
