"""Zero-noise extrapolation from terms that are read at different depths, with no further circuit.

A term of mean μ reads μ exp(−α x) in a setting whose gates are expected to damp it by exp(−x).
One α serves all terms: a fit for each term alone would cost far too much variance.
"""

from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray

_PRIOR_SPREAD = 3.0
"""The spread of α before the data. It matters only when they say next to nothing."""

_CLEAR = 4.0
"""A term takes part if its mean is this many standard errors from zero."""


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """α, its derivative by each reading, and the variance that the readings leave unexplored."""

    rate: float
    influence: FloatArray
    unexplored_variance: float


def extrapolate(
    terms: IntArray, depths: FloatArray, means: FloatArray, shots: FloatArray
) -> Extrapolation:
    """Finds the α at which mean × exp(α × depth) no longer trends with depth, within each term.

    The arguments have one entry for each reading of a term in a setting. A term of −1 is left out.
    """
    index = terms + 1
    held = np.maximum(np.bincount(index, shots), 1)
    pooled, middle = (np.bincount(index, shots * values) / held for values in (means, depths))
    pooled[0] = 0
    pooled[pooled**2 * held < _CLEAR**2] = 0
    levers = shots * pooled[index] * (depths - middle[index])
    rate, reach = 0.0, max(float(depths.max(initial=0)), 1e-12)
    for _ in range(30):
        weights = levers * np.exp(rate * depths)
        slope = max(float(weights @ (means * depths)), 0.0) + _PRIOR_SPREAD**-2
        rate -= float(
            np.clip((weights @ means + rate * _PRIOR_SPREAD**-2) / slope, -0.2 / reach, 0.2 / reach)
        )
    return Extrapolation(rate, -weights / slope, (_PRIOR_SPREAD * slope) ** -2)
