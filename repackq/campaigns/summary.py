"""The summary table that the terminal and the report share."""

import math
from collections.abc import Sequence

from repackq.campaigns.comparison import Group
from repackq.devices.prices import amount

TEXT_COLUMNS = ("Problem", "Method")


def summary_table(groups: Sequence[Group]) -> tuple[list[str], list[list[str]]]:
    """The headings, and a line for each group. Columns with nothing to say are left out."""
    any_repeats = any(group.runs > 1 for group in groups)
    names = list(dict.fromkeys(name for group in groups for name in group.observables))
    lines = [
        {
            "Problem": group.problem,
            "Precision": "" if group.effort > 0 else f"{-group.effort:g}",
            "Shots": f"{group.shots:,.0f}",
            "Method": group.approach,
            "Runs": str(group.runs) if any_repeats else "",
            "Energy": _rounded(group.energy, group.error_of_mean),
            "Std. error": f"{group.std_error:.2e}",
            **{
                name: _with_error(*group.observables[name]) if name in group.observables else ""
                for name in names
            },
            "Scatter": "" if group.scatter is None else f"{group.scatter:.2e}",
            "Cost": f"{group.cost:#.3g}".removesuffix("."),
            "Price": ""
            if group.price is None
            else amount(group.price, group.row.get("price_unit", "")),
            "Saving": "" if group.saving is None else times(group.saving),
        }
        for group in groups
    ]
    headings = [name for name in (lines[0] if lines else ()) if any(line[name] for line in lines)]
    return headings, [[line[name] for name in headings] for line in lines]


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:#.3g}".removesuffix(".") + "×"


def printable(text: object) -> str:
    """A name with nothing in it that a terminal or a font would act on."""
    return "".join(c if c.isprintable() else "\ufffd" for c in str(text))


def _with_error(value: float, error: float) -> str:
    return f"{_rounded(value, error)} ± {error:.2g}" if error else f"{round(value, 10) + 0:.8g}"


def _rounded(value: float, error: float) -> str:
    """The value down to the second digit of its error."""
    if not value or not 0 < error < math.inf:
        return f"{value:.10g}"
    places = 1 - math.floor(math.log10(error))
    if places <= 10:
        return f"{value:.{max(places, 0)}f}"
    return f"{value:.{min(12, max(1, places + math.floor(math.log10(abs(value)))))}e}"
