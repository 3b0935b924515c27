"""The least error bar that shots can justify, given outcomes too rare to have come.

The estimator reports no less, so planners and the loop over rounds budget for it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from repackq.arrays import FloatArray, offsets_of

if TYPE_CHECKING:
    from repackq.plans.plan import Setting

RULE_OF_THREE = 3.0
"""An event that M shots have not shown may have a rate of 3 / M, at 95% confidence."""

_EVENTS = RULE_OF_THREE / 1.96
"""The same as a standard error, of which a 95% interval is 1.96."""

_SILENCE = 1e-4
"""Shots have hardly differed if their variance is this far below that of a random state."""

UNSEEN_VARIANCE = (2 * _EVENTS) ** 2
"""In M shots, the floor is as if each term had a variance of this over M."""


def rare_event_floor(
    variance: float, shots: FloatArray, jumps: FloatArray, spans: FloatArray
) -> float:
    """The standard error that a few unseen outcomes of one setting would cause.

    When the shots have hardly differed, nothing hints at their size, and the worst is assumed.

    Args:
        variance: That of the whole estimate, as far as shots show it.
        shots: Of each setting.
        jumps: How far a typical outcome might move a shot's weighted value: 2 ‖a‖.
        spans: How far any outcome could: 2 Σ|a|.
    """
    silent = variance <= _SILENCE * ((jumps / 2) ** 2 / shots).sum()
    return _EVENTS * float(((spans if silent else jumps) / (shots + 2)).max(initial=0.0))


def rare_event_floor_of(settings: "Sequence[Setting]", std_error: float) -> float:
    """The floor of a run whose shots show this standard error."""
    parts = [setting.observable.coefficients for setting in settings]
    sizes = np.abs(np.concatenate([*parts, [0.0]]))
    unit, starts = sizes.max() or 1.0, offsets_of([len(part) for part in parts])[:-1]
    sizes /= unit
    jumps, spans = (
        2 * np.sqrt(np.add.reduceat(sizes**2, starts)),
        2 * np.add.reduceat(sizes, starts),
    )
    shots = np.array([setting.shots for setting in settings], float)
    return float(unit) * rare_event_floor((std_error / unit) ** 2, shots, jumps, spans)
