"""Sorting a campaign's rows into what its tables and plots compare.

A problem is all that decides the expected energy: Hamiltonian, state, device and mitigation. An
approach is a method and its options. A target is a budget or a precision. Rows that differ only in
seed make a group.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from repackq.campaigns.keys import DEFAULTS, READING
from repackq.campaigns.table import CampaignResult, whole_rows
from repackq.errors import InputError

Row = dict[str, Any]

_PROBLEM = (
    "hamiltonian",
    "state",
    "device",
    "mitigation",
    "project",
    "processor",
    "qubits",
    "postselect",
    "prices",
    *READING,
)
_ARGUMENTS = ("model.", "params.")
_APPROACH = ("allocation", "commutation", "prior", "max_settings", "rounds", "exact", "observables")


@dataclass(frozen=True)
class Group:
    """Runs that differ only in their seed.

    Attributes:
        effort: The budget in shots or as a price, or minus the precision.
        energy: The mean over the runs.
        std_error: Of one run: the root mean square over the runs.
        scatter: The standard deviation of the runs' energies, if there are several.
        cost: The mean of shots × std_error².
        price: The mean price of a run, if there are prices.
        observables: The mean of each over the runs, and the standard error of that mean.
        row: The first run, for what they all share.
        baseline: The approach that `saving` compares with.
        saving: The baseline's cost over this one, at the same problem and target.
    """

    problem: str
    approach: str
    target: str
    effort: float
    method: str
    exact: bool
    runs: int
    shots: float
    energy: float
    std_error: float
    scatter: float | None
    cost: float
    price: float | None
    observables: dict[str, tuple[float, float]]
    row: Row = field(repr=False)
    baseline: str | None = None
    saving: float | None = None

    @property
    def error_of_mean(self) -> float:
        """For exact points, whose energy has no error, what one run would have."""
        return self.std_error / (1 if self.exact else math.sqrt(self.runs))

    @property
    def operator(self) -> str:
        """The same for groups that have the same Hamiltonian."""
        return self.row["operator"]

    @property
    def unit(self) -> str | None:
        return self.row.get("unit") or self.row.get("energy_unit")

    def known(self, name: str) -> float | None:
        """The exact value of "energy" or of an observable in this state, if it was computed."""
        return (self.row if self.exact else self.row.get("exact_values", {})).get(name)


def groups_of(result: CampaignResult) -> list[Group]:
    """The groups that have results, by problem, then target, then approach."""
    if not isinstance(result, CampaignResult):
        raise InputError(f"expected what run_campaign returns; got a {type(result).__name__}")
    rows = whole_rows(result)
    problems = _labels([_subject(row) for row in rows], rows, _PROBLEM)
    approaches = _labels([_value(row, "method") for row in rows], rows, _APPROACH)
    cells: dict[str, dict[str, dict[str, dict[str, Row]]]] = {}
    for row, problem, approach in zip(rows, problems, approaches, strict=True):
        if not row["error"]:
            cell = cells.setdefault(problem, {}).setdefault(_target(row), {})
            cell.setdefault(approach, {})[row["point"]] = row
    return [
        group
        for problem, targets in cells.items()
        for target, cell in targets.items()
        for group in _compared(
            [_group(problem, name, target, list(runs.values())) for name, runs in cell.items()]
        )
    ]


def at_largest_target(groups: Sequence[Group]) -> list[Group]:
    """For each problem, the groups of its largest budget or finest precision."""
    largest: dict[str, float] = {}
    for group in groups:
        largest[group.problem] = max(group.effort, largest.get(group.problem, -math.inf))
    return [group for group in groups if group.effort == largest[group.problem]]


def _value(row: Row, key: str) -> Any:
    return DEFAULTS.get(key) if row.get(key) is None else row[key]


def _subject(row: Row) -> str:
    return row.get("name") or row["hamiltonian"]


def _target(row: Row) -> str:
    return repr([row.get(key) for key in ("budget", "precision", "max_price")])


def _labels(heads: list[str], rows: list[Row], keys: Sequence[str]) -> list[str]:
    """Each head, followed by the values in which the rows with that head differ."""
    arguments = [
        key for key in dict.fromkeys(k for row in rows for k in row) if key.startswith(_ARGUMENTS)
    ]
    keys = [*(arguments if "hamiltonian" in keys else []), *keys]
    seen: dict[tuple[str, str], set[Any]] = {}
    for head, row in zip(heads, rows, strict=True):
        for key in keys:
            seen.setdefault((head, key), set()).add(_value(row, key))
    labels = []
    for head, row in zip(heads, rows, strict=True):
        differing = [key for key in keys if len(seen[head, key]) > 1]
        if any(
            key.startswith("model.") for key in differing
        ):  # a model's arguments say it more briefly
            differing = [key for key in differing if key != "hamiltonian"]
        labels.append(", ".join(filter(None, [head, *(_detail(row, key) for key in differing)])))
    return labels


def _detail(row: Row, key: str) -> str:
    value, name = _value(row, key), key.split(".", 1)[-1]
    if key.startswith("params.") and value is not None:
        return f"{name}={value:.10g}"
    if value is False:
        return "" if DEFAULTS.get(key, False) is False else f"{name}=false"
    if value is True:
        return name
    return "" if value is None else value if key == "hamiltonian" else f"{name}={value}"


def _group(problem: str, approach: str, target: str, runs: list[Row]) -> Group:
    first, energies = runs[0], [row["energy"] for row in runs]
    exact, prices = bool(first.get("exact")), [row["price"] for row in runs if "price" in row]
    return Group(
        problem=problem,
        approach=approach,
        target=target,
        effort=first["budget"] or first.get("max_price") or -first["precision"],
        method=_value(first, "method"),
        exact=exact,
        runs=len(runs),
        shots=statistics.fmean(row["shots"] for row in runs),
        energy=statistics.fmean(energies),
        std_error=math.hypot(*(row["std_error"] for row in runs)) / math.sqrt(len(runs)),
        scatter=statistics.stdev(energies) if len(runs) > 1 and not exact else None,
        cost=statistics.fmean(row["cost"] for row in runs),
        price=statistics.fmean(prices) if prices else None,
        observables={
            name: (
                statistics.fmean(row[name] for row in runs),
                math.hypot(*(row.get(f"{name}_error", 0.0) for row in runs)) / len(runs),
            )
            for name in first["observable_names"]
        },
        row=first,
    )


def _compared(cell: list[Group]) -> list[Group]:
    """Against sorted insertion if it was run, and else against the first approach."""
    if len(cell) < 2:
        return cell
    base = next((group for group in cell if group.method == "sorted-insertion"), cell[0])
    return [
        replace(group, baseline=base.approach, saving=base.cost / group.cost)
        if base.cost and group.cost
        else group
        for group in cell
    ]
