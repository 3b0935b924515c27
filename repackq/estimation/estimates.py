"""Arrays of estimates with their error bars."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from repackq.arrays import FloatArray
from repackq.devices.prices import Quote
from repackq.estimation.result import Result, normal_reach
from repackq.plans.samples import History


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spent:
    """What a call took.

    Attributes:
        shots: Every shot, of all points and observables together.
        rounds: The plans that were run, with their weights and samples. `state` is their point.
        quote: The price by what it went on, or None if there are no prices.
        mitigation, caveat, simulated: As in `Result`.
    """

    shots: int
    rounds: History
    quote: Quote | None
    mitigation: str
    caveat: str | None
    simulated: bool | None

    @property
    def price(self) -> float | None:
        """What the call cost by its prices, in `quote.unit`."""
        return self.quote.total if self.quote else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Spent):
    """Values, with standard errors in an array of the same shape.

    Attributes:
        covariance: Of the values' errors, along their last axis.
        raw_values: From the same shots with nothing corrected.
        systematic_errors: The part of `std_errors` that more shots would not remove.
        symbols: The names of the state's symbols.
        points: Their values.
    """

    values: FloatArray
    std_errors: FloatArray
    covariance: FloatArray
    raw_values: FloatArray
    systematic_errors: FloatArray
    symbols: tuple[str, ...]
    points: FloatArray

    def interval(self, confidence: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """The (low, high) that hold each true value with this probability."""
        reach = normal_reach(confidence) * self.std_errors
        return self.values - reach, self.values + reach

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        names = [
            "values",
            "std_errors",
            "shots",
            *(["mitigation", "caveat"] if self.caveat else []),
        ]
        return f"Estimates({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


def spent_on(results: list[Result]) -> dict[str, Any]:
    """The fields of `Spent`, from a `Result` for each point."""
    quotes = [result.quote for result in results if result.quote]
    return {
        "shots": sum(result.shots for result in results),
        "rounds": tuple(one for result in results for one in result.rounds),
        "quote": sum(quotes, Quote()) if quotes else None,
        **{name: getattr(results[0], name) for name in ("mitigation", "caveat", "simulated")},
    }
