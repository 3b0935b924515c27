"""An energy with its error bar."""

from dataclasses import dataclass, field
from statistics import NormalDist

from repackq.arrays import FloatArray
from repackq.errors import InputError, positive_number
from repackq.estimation.samples import Round
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.plan import Plan


@dataclass(frozen=True, eq=False)
class Result:
    """An estimate of ⟨ψ|H|ψ⟩.

    Attributes:
        energy: The estimate, in the Hamiltonian's unit.
        std_error: Its standard error, covariance between terms included.
        shots: Every shot that was spent.
        settings: The number of distinct circuits that were run.
        expectations: ⟨P_i⟩ for each of `hamiltonian.terms()`, from every shot that read it.
            With optimised shares, Σ c_i ⟨P_i⟩ is a noisier estimate than `energy`.
        rounds: The plans that were run, with their weights and samples.
    """

    energy: float
    std_error: float
    shots: int
    settings: int
    hamiltonian: Hamiltonian = field(repr=False)
    expectations: FloatArray = field(repr=False)
    rounds: tuple[Round, ...] = field(repr=False)

    @property
    def plan(self) -> Plan:
        """The plan of the last round."""
        return self.rounds[-1].plan

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The (low, high) that holds the true energy with this probability."""
        if positive_number("confidence", confidence) >= 1:
            raise InputError(f"confidence must be below 1, such as 0.95; got {confidence!r}")
        reach = -NormalDist().inv_cdf((1 - confidence) / 2) * self.std_error
        return self.energy - reach, self.energy + reach
