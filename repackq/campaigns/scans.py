"""Finding the scans among a campaign's problems, and those that belong on one plot."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from repackq.campaigns.comparison import Group

_NUMBER = re.compile(r"((?:(?<![^=_( ])-)?\d+(?:\.\d+)?(?:e-\d+)?)")
_LEAST_CURVE = 3
_UNNAMED = "x, the number in the name"


@dataclass(frozen=True)
class Curve:
    """Problems whose names differ in one number, and that number for each, in rising order."""

    name: str
    axis: str
    positions: dict[str, float]


@dataclass(frozen=True)
class Scan:
    """Curves through the same Hamiltonians: on several states, say, or several devices.

    Attributes:
        name: What their names have in common.
        curves: By the rest of their names.
    """

    name: str
    curves: dict[str, Curve]

    @property
    def positions(self) -> dict[str, float]:
        return {problem: x for one in self.curves.values() for problem, x in one.positions.items()}


def curves_of(groups: Sequence[Group]) -> list[Curve]:
    """Longest first. A problem is in at most one."""
    candidates: dict[tuple[str, ...], dict[str, float]] = {}
    for problem in dict.fromkeys(group.problem for group in groups):
        numbers = [number for number in _NUMBER.finditer(problem) if _is_quantity(number)]
        for number in numbers:
            # A geometry's number may stand in the name of its state's file too.
            for places in ([number], [other for other in numbers if other[0] == number[0]]):
                edges = [0, *(edge for place in places for edge in place.span()), len(problem)]
                around = tuple(problem[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True))
                candidates.setdefault(around, {})[problem] = float(number[0])
    curves, used = [], set[str]()
    for around, positions in sorted(candidates.items(), key=lambda item: -len(item[1])):
        if len(positions) >= _LEAST_CURVE and used.isdisjoint(positions):
            used.update(positions)
            named = re.search(r"([^\s,(]+)=$", around[0])
            rising = dict(sorted(positions.items(), key=lambda item: item[1]))
            name = ("…" if named else "{x}").join(around)
            curves.append(Curve(name, named[1] if named else _UNNAMED, rising))
    return curves


def scans_of(groups: Sequence[Group]) -> list[Scan]:
    operators = {group.problem: group.operator for group in groups}
    together: list[list[Curve]] = []

    def meet(one: Curve, other: Curve) -> bool:
        ours, theirs = ({x: operators[p] for p, x in c.positions.items()} for c in (one, other))
        shared = ours.keys() & theirs.keys()
        return one.axis == other.axis and bool(shared) and all(ours[x] == theirs[x] for x in shared)

    for curve in curves_of(groups):
        if home := next((c for c in together if all(meet(curve, one) for one in c)), None):
            home.append(curve)
        else:
            together.append([curve])
    return [_scan(curves) for curves in together]


def axis_label(scan: Scan, groups: Sequence[Group]) -> str:
    """The campaign's own, or else the argument's name, with its unit where that is known."""
    positions, axis = scan.positions, next(iter(scan.curves.values())).axis
    own = [group for group in groups if group.problem in positions]
    if given := next((group.row["axis"] for group in own if group.row.get("axis")), None):
        return given
    if axis == "scale" and (bond := own[0].row.get("shortest_bond")):
        return f"scale (× {bond / positions[own[0].problem]:.4g} Å, the shortest bond)"
    return axis


def _is_quantity(number: re.Match[str]) -> bool:
    """The 2 of "h2" is part of a formula, and neither a seed nor a bitstring is a quantity."""
    before = number.string[: number.start()]
    is_name = "." not in number[0] and (before[-1:].isalpha() or before.endswith("state="))
    return not (is_name or before.endswith("seed="))


def _scan(curves: list[Curve]) -> Scan:
    parts = [re.split(r", (?![^()]*\))", curve.name) for curve in curves]
    common = [part for part in parts[0] if all(part in others for others in parts)]
    rests = [", ".join(part for part in own if part not in common) for own in parts]
    left_out = dict.fromkeys(re.findall(r"(\w+)=", " ".join(rests)))
    rests = [rest or ", ".join(f"{key}=none" for key in left_out) for rest in rests]
    name = ", ".join(common) or " and ".join(curve.name for curve in curves)
    return Scan(name, dict(zip(rests, curves, strict=True)))
