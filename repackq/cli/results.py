"""Printing an energy."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from repackq.cli.display import report

if TYPE_CHECKING:
    from repackq.estimation.result import Result


def report_result(
    result: "Result", *, as_json: bool, also: Mapping[str, float] | None = None
) -> None:
    """Prints a result, and `also` any other energies that go beside it."""
    low, high = result.interval(0.95)
    data = {
        "energy": result.energy,
        "std_error": result.std_error,
        "interval_95": [low, high],
        "shots": result.shots,
        "settings": result.settings,
        "rounds": len(result.rounds),
        **(also or {}),
    }
    error = result.std_error
    rows = {
        "Energy": f"{rounded(result.energy, error)} ± {rounded(error, error)}",
        "95% interval": f"{rounded(low, error)} to {rounded(high, error)}",
        **{k.replace("_", " ").capitalize(): rounded(v, error) for k, v in (also or {}).items()},
        "Shots": f"{result.shots:,}",
        "Settings": f"{result.settings:,}",
        "Rounds": len(result.rounds),
    }
    report(data, rows, as_json=as_json)


def rounded(value: float, error: float) -> str:
    """The value down to the third digit of its error."""
    if not error or not value:
        return f"{value:.12g}"
    places = 2 - math.floor(math.log10(error))
    if 0 <= places <= 12:
        return f"{value:.{places}f}"
    return f"{value:.{min(16, max(0, places + math.floor(math.log10(abs(value)))))}e}"
