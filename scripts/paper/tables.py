"""Our results beside the authors', as Markdown."""

import re
from pathlib import Path

import numpy as np

from paper import authors, names
from paper.plots import gain

_SHARED = ["Sorted insertion: cost", *(names.METHODS[method] for method in authors.REPACKINGS)]


def all_tables(molecules: dict, replays: dict, randoms: dict, hubbard: dict) -> dict[str, str]:
    made = {"sizes": _sizes(molecules)}
    made |= {state: _molecules(molecules, state) for state in names.STATES}
    if "left_out" in molecules.get("owp", {}):
        made["convergence"] = _convergence(molecules["owp"])
    made |= {"replay": _replays(replays), "random": _randoms(randoms), "hubbard": _hubbard(hubbard)}
    return made


def splice(made: dict[str, str], page: Path) -> None:
    """Replaces the table under each `<!-- table: NAME -->` line of the page."""
    text = re.sub(
        r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*",
        lambda found: f"{found[1]}{made[found[2]]}\n" if found[2] in made else found[0],
        page.read_text(encoding="utf-8"),
    )
    page.write_text(text, encoding="utf-8")


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _number(value: float, digits: int = 4) -> str:
    if np.isnan(value):
        return ""
    return f"{value:#.{digits}g}".rstrip(".").replace("e+0", "e")


def _compared(result: dict, state: str, theirs: tuple[float, ...], extra: list[str]) -> list[str]:
    ours = [result["costs"]["sorted-insertion"][state]]
    ours += [gain(result, method, state) for method in authors.REPACKINGS]
    cells = [f"{_number(a)} ({_number(b)})" for a, b in zip(ours, theirs, strict=True)]
    return cells + [_number(gain(result, method, state), 3) for method in extra]


def _sizes(molecules: dict) -> str:
    rows = []
    for name, result in molecules.items():
        terms, groups = authors.MOLECULE_SIZES[name]
        settings = {method: f"{cost['settings']:,}" for method, cost in result["costs"].items()}
        rows.append(
            [
                names.MOLECULES[name],
                f"{result['terms']:,} ({terms:,})",
                f"{settings['sorted-insertion']} ({groups:,})",
                *(settings.get(method, "") for method in ("auto", "auto-hf")),
                f"{result['energy']:.6f}" if "energy" in result else "",
            ]
        )
    header = ["Molecule", "Terms", "Groups", "Settings of auto", "With HF prior", "DMRG energy, Ha"]
    return _table(header, rows)


def _molecules(molecules: dict, state: str) -> str:
    extra = ["ungrouped", "auto", "auto-hf"]
    rows = [
        [names.MOLECULES[name], *_compared(result, state, authors.MOLECULES[state][name], extra)]
        for name, result in molecules.items()
        if state in result["costs"]["sorted-insertion"]
    ]
    return _table(["Molecule", *_SHARED, *(names.METHODS[method] for method in extra)], rows)


def _convergence(owp: dict) -> str:
    methods = ["sorted-insertion", "adhoc", "auto-hf"]
    rows = []
    for size, weight in owp["left_out"].items():
        costs = [owp["costs"][method] for method in methods]
        cells = [_number(cost.get(f"dmrg-{size}", cost["dmrg"]), 5) for cost in costs]
        rows.append([f"{size:,}", f"{weight:.1e}".replace("e-0", "e-"), *cells])
    return _table(["Determinants", "Weight left out", *(names.METHODS[m] for m in methods)], rows)


def _replays(replays: dict) -> str:
    rows = []
    for name, draws in replays.items():
        theirs = np.array([authors.MOLECULE_SIZES[name][1], *authors.MOLECULES["hf"][name]])
        found = np.array([[draw["groups"], *draw["row"]] for draw in draws])
        closest = found[np.abs(np.log(found / theirs)).sum(axis=1).argmin()]
        low, high = _cells(found.min(axis=0)), _cells(found.max(axis=0))
        spread = [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)]
        rows.append([names.MOLECULES[name], "authors", *_cells(theirs)])
        rows.append(["", "closest order", *_cells(closest)])
        rows.append(["", f"all {len(draws)} orders", *spread])
    return _table(["Molecule", "", "Groups", *_SHARED], rows)


def _cells(row: np.ndarray) -> list[str]:
    return [f"{row[0]:,.0f}", *map(_number, row[1:])]


def _randoms(randoms: dict) -> str:
    extra, rows = ["ungrouped", "auto"], []
    for n, result in randoms.items():
        groups, *theirs = authors.RANDOM[n]
        sizes = f"{result['costs']['sorted-insertion']['settings']:,} ({groups:,})"
        cells = _compared(result, "product", tuple(theirs), extra)
        rows.append([str(n), f"{result['terms']:,}", sizes, *cells])
    return _table(["Qubits", "Terms", "Groups", *_SHARED, *(names.METHODS[m] for m in extra)], rows)


def _hubbard(hubbard: dict) -> str:
    rows = []
    for length, result in hubbard.items():
        covariance = result["covariance"]
        parts = [result["variance"].mean(), covariance.mean(), covariance.std()]
        costs = [_number(cost) for cost in result["costs"].values()]
        rows.append([str(length), *(f"{round(part, 2) + 0:.2f}" for part in parts), *costs])
    header = ["n", "Variance part", "Covariance part: mean", "Its standard deviation"]
    return _table([*header, *(names.METHODS[method] for method in hubbard[1]["costs"])], rows)
