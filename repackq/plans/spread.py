"""The variance of an estimate, from the shots. docs/reference/planning.md lists the rules."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.plans.rare_events import rare_event_floor

STUDENT = 2.5
"""(t / z)² at 95% is near 1 + this / ν, for a variance that has ν degrees of freedom."""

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


class Errors(NamedTuple):
    """Two standard errors, of which the larger is reported.

    Attributes:
        seen: From the spread of the shots. It falls as the root of their number.
        unseen: The floor for outcomes that never came. It falls as their number.
    """

    seen: float
    unseen: float


def spread_of(values: FloatArray, counts: IntArray, shares: FloatArray) -> Spread:
    """Summarises an observable with these shares, which took each value so many times."""
    shots = int(counts.sum())
    mean = float(values[0] + ((values - values[0]) * counts).sum() / shots)
    deviations = (values - mean) ** 2
    extreme, jump = math.sqrt(deviations.max()), 2 * math.sqrt((shares**2).sum())
    span = 2 * float(np.abs(shares).sum())
    return Spread(shots, mean, float((deviations * counts).sum()), extreme, jump, span)


def spread_of_sum(spreads: Sequence[Spread], weights: FloatArray, mean: float) -> Spread:
    """Σ weight × mean of independent samples, as if the first one's shots had given all of it."""
    shots = spreads[0].shots
    counts, _, squares, *sizes = np.array([astuple(spread) for spread in spreads], float).T
    variance = weights**2 @ (
        np.where(counts > 1, squares, sizes[1] ** 2 / 4) / counts / np.maximum(counts - 1, 1)
    )
    largest = (np.abs(weights) * sizes * (shots + 2) / (counts + 2)).max(axis=1)
    return Spread(shots, mean, float(variance) * shots * (shots - 1), *largest.tolist())


def errors_of_sum(
    spreads: Sequence[Spread], weights: Sequence[float], guesses: Sequence[float]
) -> Errors:
    """The errors of Σ weight × mean.

    One shot has no sample variance. But its squared distance from a guess at the mean that it had
    no part in is, on average, the variance plus the guess's own error. Only such settings' guesses
    are used.
    """
    parts = [
        w * w * (s.squares / (s.shots - 1) / s.shots if s.shots > 1 else (s.mean - guess) ** 2)
        for s, w, guess in zip(spreads, weights, guesses, strict=True)
    ]
    seen = math.fsum(parts)
    if seen:  # with Satterthwaite's degrees of freedom
        fractions = zip(parts, spreads, strict=True)
        seen *= 1 + STUDENT * sum((part / seen) ** 2 / max(s.shots - 1, 1) for part, s in fractions)
    rows = [
        (s.shots, w * s.extreme, w * s.jump, w * s.span)
        for s, w in zip(spreads, weights, strict=True)
    ]
    shots, extremes, jumps, spans = np.reshape(rows, (-1, 4)).T
    # Sample variances are right on average, but too small in runs with few of a rare outcome.
    extra = _EXTRA_EVENTS * (extremes / (shots + 2)).max(initial=0.0) ** 2
    return Errors(math.sqrt(seen + extra), rare_event_floor(seen, shots, jumps, spans))
