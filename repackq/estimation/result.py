"""An energy with its error bar."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from repackq.arrays import FloatArray
from repackq.devices.prices import Quote
from repackq.errors import InputError, positive_number
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.mitigation import Extrapolated
from repackq.plans.plan import Plan
from repackq.plans.request import PlanRequest
from repackq.plans.samples import Round

if TYPE_CHECKING:
    from repackq.mitigation.forecast import Forecast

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
            With optimised shares, Σ c_i ⟨P_i⟩ is a noisier estimate than `energy`. It is NaN
            for a term that only orbital rotations measured.
        rounds: The plans that were run, with their weights and samples.
        raw_energy: The estimate from the same shots with nothing corrected.
        raw_std_error: Its standard error, which says nothing of its bias.
        systematic_error: The part of `std_error` that stands for the correction's own error. More
            shots would not remove it.
        corrections: The energy as it was read, under "raw", and after each correction in turn.
        extrapolation: With mitigation="state", the energy at each noise level, and the fit.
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
    _: KW_ONLY
    systematic_error: float = 0.0
    corrections: dict[str, float] = field(default_factory=dict)
    extrapolation: Extrapolated | None = None
    _baseline: PlanRequest | None = None

    @property
    def plan(self) -> Plan:
        """The plan of the last round."""
        return self.rounds[-1].plan

    @property
    def mitigation(self) -> str:
        """What was corrected: "none", "readout", "full", "zne" or "state"."""
        return self.plan.mitigation.method if self.plan.mitigation else "none"

    @property
    def caveat(self) -> str | None:
        """The errors that neither the energy nor its error bar accounts for, on noisy hardware."""
        if self.plan.mitigation:
            return self.plan.mitigation.caveat
        return _UNCORRECTED if self.plan.layout else None

    @cached_property
    def kept(self) -> float:
        """The share of the settings' shots that passed post-selection. Without it, 1."""
        from repackq.mitigation.postselection import kept_fraction

        return kept_fraction(self.rounds) if "post-selection" in self.corrections else 1.0

    @property
    def quote(self) -> Quote | None:
        """The price by what it went on: jobs, circuits and shots. None if there are no prices."""
        quotes = [one.samples.quote for one in self.rounds if one.samples.quote]
        return sum(quotes, Quote()) if len(quotes) == len(self.rounds) else None

    @property
    def price(self) -> float | None:
        """What the run cost by its prices, in `quote.unit`: seconds, on Google's processors."""
        return self.quote.total if self.quote else None

    @cached_property
    def sorted_insertion_quote(self) -> Quote | None:
        """About the least that sorted insertion would have paid for the same error from shots."""
        from repackq.planning.baseline import sorted_insertion_quote

        error = max(self.std_error**2 - self.systematic_error**2, 0) ** 0.5
        return sorted_insertion_quote(self._baseline, error, self)

    @property
    def simulated(self) -> bool | None:
        """Whether a simulator gave the shots, or None if the sampler does not show it."""
        return self.rounds[-1].samples.simulated

    @property
    def two_qubit_gates(self) -> int | None:
        """The most in any circuit before it is amplified, with the state's, if those are known."""
        return self._forecast.two_qubit_gates if self._forecast else None

    @property
    def depth(self) -> int | None:
        """The moments of the deepest such circuit, with its measurement."""
        return self._forecast.depth if self._forecast else None

    @property
    def signal(self) -> float | None:
        """The part of a term's mean that survives the gates, averaged by the terms' sizes.

        With mitigation="state" it is measured, and otherwise it is what the config predicts.
        """
        source = self.extrapolation or self._forecast
        return source.signal if source else None

    @property
    def expected_bias(self) -> float | None:
        """The size of the error to expect from the noise that is left, before post-selection.

        With mitigation="state" it is `systematic_error`. Otherwise it comes from the device's
        config, and the error bar leaves it out.
        """
        if self.extrapolation:
            return self.systematic_error
        return self._forecast.bias if self._forecast else None

    @cached_property
    def _forecast(self) -> "Forecast | None":
        from repackq.mitigation.forecast import forecast

        prepared = self.rounds[-1].samples.prepared
        return forecast(self.plan, prepared, self.expectations) if prepared else None

    def __repr__(self) -> str:
        names = ["energy", "std_error", "shots", "settings"]
        names += ["raw_energy", "mitigation", "caveat"] if self.caveat else []
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def plot_extrapolation(self, ax: Any = None) -> Any:
        """Draws the energy at each noise level and the fit that leads from there to no noise.

        Bars are 95% intervals. It returns the Matplotlib axes, which are new if none are given.
        """
        from repackq.estimation.plot import plot_extrapolation

        return plot_extrapolation(self, ax)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The (low, high) that holds the true energy with this probability."""
        reach = normal_reach(confidence) * self.std_error
        return self.energy - reach, self.energy + reach


def normal_reach(confidence: float) -> float:
    """The standard errors on each side of an interval that has this probability."""
    if positive_number("confidence", confidence) >= 1:
        raise InputError(f"confidence must be below 1, such as 0.95; got {confidence!r}")
    return -NormalDist().inv_cdf((1 - confidence) / 2)
