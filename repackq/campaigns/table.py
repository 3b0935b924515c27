"""The results of a campaign, as rows and as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from repackq.campaigns.points import Point
from repackq.campaigns.references import References, reference_columns
from repackq.campaigns.steps import Outcome, load_step

_FIGURES = ("energy", "std_error", "shots", "settings", "cost")

_ALLOWED_MISS = 1.01
"""An error this near its precision is the same in the digits that anyone quotes."""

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
        prices: By unit, what this call's points cost. After a dry run, what those left would.
    """

    title: str
    columns: tuple[str, ...] = field(repr=False)
    computed: int
    reused: int
    _points: Sequence[Point] = field(repr=False)
    _outcomes: Mapping[str, Outcome] = field(repr=False)
    prices: dict[str, float] = field(default_factory=dict)
    _references: References = field(default_factory=dict, repr=False)

    @property
    def price(self) -> float | None:
        """The one sum of `prices`. None if there are no prices, or several units."""
        return sum(self.prices.values()) if len(self.prices) == 1 else None

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return [{key: row.get(key) for key in self.columns} for row in whole_rows(self)]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows of the points that were tried and failed."""
        return [row for row in self.rows if row["error"] not in (None, NOT_RUN)]


def columns_for(keys: Sequence[str], points: Sequence[Point]) -> tuple[str, ...]:
    figures = [*_FIGURES]
    for point in points:
        figures += [name + end for name in point.observables for end in ("", "_error")]
    if any(point.values.get("reference") for point in points):
        figures += ["reference_energy"]
    if any(point.noisy for point in points):
        figures += ["raw_energy", "caveat"]
    if any(point.priced for point in points):
        figures += ["price", "price_unit"]
    return tuple(dict.fromkeys([*keys, *figures, "seed", "point", "error"]))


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
            row |= reference_columns(point, result._references) if result._references else {}
        notes = {"error": outcome.error, "warnings": outcome.warnings, "paid": point.paid}
        row |= {"operator": load_step(point).key, "observable_names": point.observables}
        rows.append(row | {"point": point.id} | notes)
    return rows


def total_price(figures: Iterable[Mapping[str, Any] | None]) -> dict[str, float]:
    """The sum in each unit."""
    totals: dict[str, float] = {}
    for one in figures:
        if one and "price" in one:
            totals[one["price_unit"]] = totals.get(one["price_unit"], 0.0) + one["price"]
    return dict(totals)


def missed_precision(rows: Sequence[Mapping[str, Any]]) -> str | None:
    """Says how many points have an error above their precision, and which is the worst."""
    misses = {
        row["point"]: (error / row["precision"], error, row)
        for row in rows
        if row.get("precision") and not row["error"]
        for error in [max(row.get(f"{k}_error", 0) for k in ("std", *row["observable_names"]))]
        if error > _ALLOWED_MISS * row["precision"]
    }
    if not misses:
        return None
    _, error, row = max(misses.values(), key=lambda miss: miss[0])
    why = "An exact point's plan is sized for its prior; give one that is closer to the state"
    return (
        f"the precision is missed at {len(misses):,} point{'s' * (len(misses) > 1)}: at worst the "
        f"standard error is {error:.3g}, not {row['precision']:g}, for {row['hamiltonian']} in "
        f"the state {row['state']}" + f". {why}" * bool(row.get("exact"))
    )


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
