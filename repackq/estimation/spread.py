"""The variance of an estimate, from the shots. docs/error-bars.md gives the reasoning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray

_UNSEEN_EVENTS = 2.35
"""An event not seen in M shots may have a rate of 3 / M, at 95%. This is (3 / 1.96)²."""

_SILENCE = 1e-4
"""Shots have hardly differed if their variance is this far below that of a random state."""

_EXTRA_EVENTS = 1.5
"""Copies of the most extreme shot that are added, as Agresti and Coull add to a binomial count."""


@dataclass(frozen=True)
class Spread:
    """The statistics of one setting's shots.

    Attributes:
        squares: The sum of squared deviations from the mean.
        extreme: The largest deviation.
        jump: How far an outcome not seen might move one shot's value.
        span: How far any outcome could.
    """

    shots: int
    mean: float
    squares: float
    extreme: float
    jump: float
    span: float


def spread_of(values: FloatArray, counts: IntArray, shares: FloatArray) -> Spread:
    """Summarises an observable with these shares, which took each value so many times."""
    shots = int(counts.sum())
    mean = float(values[0] + ((values - values[0]) * counts).sum() / shots)
    deviations = (values - mean) ** 2
    extreme, jump = math.sqrt(deviations.max()), 2 * math.sqrt((shares**2).sum())
    span = 2 * float(np.abs(shares).sum())
    return Spread(shots, mean, float((deviations * counts).sum()), extreme, jump, span)


def variance_of_sum(
    spreads: Sequence[Spread], weights: Sequence[float], guesses: Sequence[float]
) -> float:
    """The variance of Σ weight × mean.

    One shot has no sample variance. But its squared distance from a guess at the mean that it had
    no part in is, on average, the variance plus the guess's own error. Only such settings' guesses
    are used.
    """
    parts = [
        w * w * (s.squares / (s.shots - 1) / s.shots if s.shots > 1 else (s.mean - guess) ** 2)
        for s, w, guess in zip(spreads, weights, guesses, strict=True)
    ]
    seen = math.fsum(parts)
    if seen:  # Student's (t / z)² is near 1 + 2.5 / ν, with Satterthwaite's degrees of freedom ν
        fractions = zip(parts, spreads, strict=True)
        seen *= 1 + 2.5 * sum((part / seen) ** 2 / max(s.shots - 1, 1) for part, s in fractions)
    return _allowing_for_rare_outcomes(seen, spreads, weights)


def _allowing_for_rare_outcomes(
    seen: float, spreads: Sequence[Spread], weights: Sequence[float]
) -> float:
    """Sample variances are right on average, but too small in runs that miss a rare outcome.

    So the most telling shot counts a little more, and the variance is at least what a few outcomes
    not seen at all would add. When the shots have hardly differed, nothing hints at the size of
    those, and the worst is assumed.
    """
    generic = sum((w * s.jump / 2) ** 2 / s.shots for s, w in zip(spreads, weights, strict=True))
    silent = seen <= _SILENCE * generic
    extreme = unseen = 0.0
    for s, weight in zip(spreads, weights, strict=True):
        extreme = max(extreme, weight * s.extreme / (s.shots + 2))
        unseen = max(unseen, weight * (s.span if silent else s.jump) / (s.shots + 2))
    return max(seen + _EXTRA_EVENTS * extreme**2, _UNSEEN_EVENTS * unseen**2)
