"""The results of a campaign, as rows and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from repackq.campaigns.points import Point
from repackq.campaigns.steps import Outcome

_FIGURES = ("energy", "std_error", "shots", "settings", "cost")

NOT_RUN = "not run yet"


@dataclass(frozen=True, eq=False)
class CampaignResult:
    """What `run_campaign` returns.

    Attributes:
        title: The campaign's title, or its file's name.
        columns: The columns of results.csv.
        rows: A dict for each point, in the grid's order, with those keys. `error` is None unless
            the point has no result. `pandas.DataFrame(result.rows)` takes them as they are.
        computed: How many of the rows this call worked out.
        reused: How many it found stored.
    """

    title: str
    columns: tuple[str, ...] = field(repr=False)
    computed: int
    reused: int
    _points: Sequence[Point] = field(repr=False)
    _outcomes: Mapping[str, Outcome] = field(repr=False)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return [{key: row.get(key) for key in self.columns} for row in whole_rows(self)]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows of the points that were tried and failed."""
        return [row for row in self.rows if row["error"] not in (None, NOT_RUN)]


def columns_for(keys: Sequence[str], points: Sequence[Point]) -> tuple[str, ...]:
    noise = ("raw_energy", "caveat") if any(point.noisy for point in points) else ()
    return tuple(dict.fromkeys([*keys, *_FIGURES, *noise, "seed", "point", "error"]))


def whole_rows(result: CampaignResult) -> list[dict[str, Any]]:
    """The rows with every key, fixed ones too, and what else the summaries need."""
    rows = []
    for point in result._points:
        outcome = result._outcomes.get(point.id, Outcome(error=NOT_RUN))
        row = point.shown | {"seed": point.seed}
        row |= {"budget": point.values.get("shots"), "given_seed": point.values.get("seed")}
        if figures := outcome.value:
            row |= figures | {
                "cost": figures["shots"] * figures["std_error"] * figures["std_error"]
            }
        notes = {"error": outcome.error, "warnings": outcome.warnings, "paid": point.paid}
        rows.append(row | {"point": point.id} | notes)
    return rows


def to_csv(result: CampaignResult) -> bytes:
    """Text is quoted, and numbers have every digit."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(result.columns)
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(row[key]) for key in result.columns] for row in result.rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value
