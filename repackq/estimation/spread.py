"""The variance of an estimate, from the shots. docs/error-bars.md gives the reasoning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray

_UNSEEN_EVENTS = 2.35
"""An event not seen in M shots may have a rate of 3 / M, at 95%. This is (3 / 1.96)²."""


@dataclass(frozen=True)
class Spread:
    """The statistics of one setting's shots.

    Attributes:
        squares: The sum of squared deviations from the mean.
        jump: How far a rare outcome might move one shot's value.
        span: How far any outcome could.
    """

    shots: int
    mean: float
    squares: float
    jump: float
    span: float


def spread_of(values: FloatArray, counts: IntArray, shares: FloatArray) -> Spread:
    """Summarises an observable with these shares, which took each value so many times."""
    shots = int(counts.sum())
    mean = float(values[0] + ((values - values[0]) * counts).sum() / shots)
    deviations = (values - mean) ** 2
    jump = math.sqrt(max(4 * (shares**2).sum(), deviations.max()))
    span = 2 * float(np.abs(shares).sum())
    return Spread(shots, mean, float((deviations * counts).sum()), jump, span)


def variance_of_sum(
    spreads: Sequence[Spread], weights: Sequence[float], guesses: Sequence[float]
) -> float:
    """The variance of Σ weight × mean.

    One shot has no sample variance. But its squared distance from a guess at the mean that it had
    no part in is, on average, the variance plus the guess's own error. Only such settings' guesses
    are used.
    """
    seen = math.fsum(
        w * w * (s.squares / (s.shots - 1) / s.shots if s.shots > 1 else (s.mean - guess) ** 2)
        for s, w, guess in zip(spreads, weights, guesses, strict=True)
    )
    return seen + _allowance(spreads, weights)


def _allowance(spreads: Sequence[Spread], weights: Sequence[float]) -> float:
    """The variance that a few rare outcomes, not seen yet, would add where they matter most.

    The sample variances are right on average but too small in the runs that miss such outcomes.
    When no shot has differed from another, the data say nothing of their size: assume the worst.
    """
    silent = all(s.squares <= (1e-12 * s.span) ** 2 * s.shots for s in spreads)
    shifts = (
        w * (s.span if silent else s.jump) / (s.shots + 2)
        for s, w in zip(spreads, weights, strict=True)
    )
    return _UNSEEN_EVENTS * max(shifts, default=0.0) ** 2
