"""Turning fractions of a budget into whole shots."""

import math

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.errors import InputError
from repackq.paulis.counts import MOST_SHOTS

FEW_SETTINGS = 4
"""So few settings make few jobs whatever their shots."""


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


def ladder_shots(weights: FloatArray, shots: int) -> IntArray:
    """Whole shots near the weights: but for the largest, one number times powers of two.

    A job has one repetition count, so this is what keeps jobs few. It costs a few percent.
    """
    ideal = whole_shots(weights, shots)
    if len(ideal) <= FEW_SETTINGS:
        return ideal
    ladders = (_ladder(ideal, base) for base in (4, 5, 6, 7))
    return min(ladders, key=lambda counts: float((ideal / counts) @ ideal))


def _ladder(ideal: IntArray, base: int) -> IntArray:
    """Rounds down, and doubles those that fall furthest short. The largest takes what is left."""
    counts = [rung(wanted, base) for wanted in ideal.tolist()]
    left, largest = int(ideal.sum()) - sum(counts), int(ideal.argmax())
    for j in np.argsort(counts / ideal, kind="stable").tolist():
        step = rung(2 * counts[j], base) - counts[j]
        nearer = counts[j] + step <= math.sqrt(2) * ideal[j]
        if j != largest and step <= left and (nearer or left > ideal[largest] // 2):
            counts[j], left = counts[j] + step, left - step
    counts[largest] += left
    return np.array(counts, np.int64)


def rung(shots: int, base: int) -> int:
    """The largest base × 2^k that is at most `shots`. Below the base, any number will do."""
    return shots if shots < base else base << (shots // base).bit_length() - 1
