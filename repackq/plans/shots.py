"""Turning fractions of a budget into whole shots."""

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.errors import InputError
from repackq.paulis.counts import MOST_SHOTS


def check_budget(shots: int, settings: int) -> None:
    if shots < settings:
        raise InputError(
            f"{shots} shots cannot cover {settings} settings, which need one each: "
            f"give at least {settings} shots"
        )
    if shots > MOST_SHOTS:
        raise InputError(f"{shots:.3g} shots is more than the limit of {MOST_SHOTS:.0e}")


def at_least_one(weights: FloatArray, shots: int) -> FloatArray:
    """max(1, t × weight), with the t that makes them add up to `shots`."""
    falling = np.sort(weights)[::-1]
    above = np.arange(1, len(weights) + 1)
    scales = (shots - (len(weights) - above)) / np.cumsum(falling)
    return np.maximum(1.0, scales.min() * weights)


def whole_shots(weights: FloatArray, shots: int) -> IntArray:
    """Whole numbers in proportion to `weights`, at least one each, that add up to `shots`."""
    check_budget(shots, len(weights))
    ideal = at_least_one(weights, shots)
    whole = np.floor(ideal).astype(np.int64)
    # The shots left over go where they lower Σ ideal² / whole the most.
    gains = ideal / whole * (ideal / (whole + 1))
    left = shots - int(whole.sum())
    whole[np.argsort(-gains, kind="stable")[: max(left, 0)]] += 1
    whole[whole.argmax()] += shots - int(whole.sum())  # rounding in `ideal`, on vast budgets
    return whole


def even_parts(shots: int, count: int) -> list[int]:
    """`count` parts that are as equal as can be, without the empty ones."""
    return [shots // count + (k < shots % count) for k in range(min(count, shots))]
