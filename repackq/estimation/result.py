"""An energy with its error bar."""

from dataclasses import dataclass
from statistics import NormalDist

from repackq.arrays import FloatArray
from repackq.errors import InputError, positive_number
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.plan import Plan
from repackq.plans.samples import Round

_UNCORRECTED = "no errors are corrected: those of readout, of gates and of state preparation remain"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of ⟨ψ|H|ψ⟩.

    Attributes:
        energy: The estimate, in the Hamiltonian's unit.
        std_error: Its standard error, covariance between terms included.
        shots: Every shot that was spent.
        settings: The most settings in any one round.
        expectations: ⟨P_i⟩ for each of `hamiltonian.terms()`, from every shot that read it.
            With optimised shares, Σ c_i ⟨P_i⟩ is a noisier estimate than `energy`.
        rounds: The plans that were run, with their weights and samples.
        raw_energy: The estimate from the same shots with nothing corrected.
        raw_std_error: Its standard error, which says nothing of its bias.
    """

    energy: float
    std_error: float
    shots: int
    settings: int
    hamiltonian: Hamiltonian
    expectations: FloatArray
    rounds: tuple[Round, ...]
    raw_energy: float
    raw_std_error: float

    @property
    def plan(self) -> Plan:
        """The plan of the last round."""
        return self.rounds[-1].plan

    @property
    def mitigation(self) -> str:
        """What was corrected: "none", "readout", "full" or "zne"."""
        return self.plan.mitigation.method if self.plan.mitigation else "none"

    @property
    def caveat(self) -> str | None:
        """The errors that neither the energy nor its error bar accounts for, on noisy hardware."""
        if self.plan.mitigation:
            return self.plan.mitigation.caveat
        return _UNCORRECTED if self.plan.layout else None

    def __repr__(self) -> str:
        names = ["energy", "std_error", "shots", "settings"]
        names += ["raw_energy", "mitigation", "caveat"] if self.caveat else []
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The (low, high) that holds the true energy with this probability."""
        if positive_number("confidence", confidence) >= 1:
            raise InputError(f"confidence must be below 1, such as 0.95; got {confidence!r}")
        reach = -NormalDist().inv_cdf((1 - confidence) / 2) * self.std_error
        return self.energy - reach, self.energy + reach
