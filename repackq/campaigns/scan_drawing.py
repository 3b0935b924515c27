"""Drawing a scan: values with their error bars, against the scanned number."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from repackq.campaigns.comparison import Group, at_largest_target
from repackq.campaigns.drawing import Styles, as_text, finish, with_unit
from repackq.campaigns.observables import UNITS
from repackq.campaigns.scans import Scan, axis_label

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
_CHEMICAL_ACCURACY = 1.6e-3


@dataclass(frozen=True)
class Zero:
    """What a panel subtracts from the energy of each problem."""

    name: str
    energies: dict[str, float]
    is_reference: bool = False


class ScanPlot:
    """The panels of one scan, at each problem's largest target."""

    def __init__(self, scan: Scan, groups: Sequence[Group], styles: Styles) -> None:
        self.scan, self._styles, self._x = scan, styles, scan.positions
        own = at_largest_target([group for group in groups if group.problem in self._x])
        self.groups = sorted(own, key=lambda group: self._x[group.problem])
        self.observables = list(dict.fromkeys(k for g in self.groups for k in g.observables))
        self.approaches = [name for name in styles if any(g.approach == name for g in own)]

    @property
    def reference(self) -> Zero | None:
        """The named energy at every position, if it is known."""
        rows = {group.problem: group.row for group in self.groups}
        names = {row.get("reference_name") for row in rows.values()}
        if len(names) > 1 or any("reference_energy" not in row for row in rows.values()):
            return None
        return Zero(str(*names), {k: row["reference_energy"] for k, row in rows.items()}, True)

    @property
    def expected(self) -> Zero:
        """Each state's exact energy, or else the mean of the methods by inverse variance."""
        exact = {g.problem: known for g in self.groups if (known := g.known("energy")) is not None}
        if exact.keys() == self._x.keys():
            return Zero("exact, same state", exact)
        means = {p: _mean([g for g in self.groups if g.problem == p]) for p in self._x}
        return Zero("mean of methods", means)

    @property
    def has_deviations(self) -> bool:
        """Whether subtracting `expected` leaves anything."""
        sampled = [group for group in self.groups if not group.exact]
        known = all(group.known("energy") is not None for group in sampled)
        return bool(sampled) and (known or len(self.approaches) > 1)

    def energies(self, ax: Any) -> None:
        for label, style, own in self._series():
            self._bars(ax, own, [(g.energy, g.error_of_mean) for g in own], label, style)
        if reference := self.reference:
            line = {self._x[problem]: energy for problem, energy in reference.energies.items()}
            label = as_text(reference.name)
            ax.plot(list(line), list(line.values()), color="black", lw=1, label=label, zorder=1)
        self._finish(ax, with_unit("Energy", self.groups), self.scan.name, legend=True)

    def differences(self, ax: Any, zero: Zero) -> None:
        series = list(self._series())
        gap = min(b - a for a, b in itertools.pairwise(sorted(set(self._x.values()))))
        for rank, (label, style, own) in enumerate(series):
            values = [(g.energy - zero.energies[g.problem], g.error_of_mean) for g in own]
            shift = (rank - (len(series) - 1) / 2) * 0.4 * gap / len(series)
            apart = {} if zero.is_reference else {"linestyle": "", "shift": shift}
            self._bars(ax, own, values, label, style | apart)
        ax.axhline(0, color="#444444", linewidth=0.8)
        label = as_text(f"Energy − {zero.name}", 18)
        self._finish(ax, with_unit(label, self.groups, apart="\n"))
        if self.groups[0].unit == "Ha":
            self._in_millihartree(ax, label)
            limits = ax.get_ylim()
            ax.axhspan(-_CHEMICAL_ACCURACY, _CHEMICAL_ACCURACY, color="#009e73", alpha=0.1, lw=0)
            ax.set_ylim(limits)

    def errors(self, ax: Any) -> None:
        for label, style, own in self._series():
            self._bars(ax, own, [(group.std_error, 0.0) for group in own], label, style)
        ax.set_ylim(bottom=0)
        self._finish(ax, with_unit("Standard error", self.groups), self.scan.name, legend=True)
        if self.groups[0].unit == "Ha":
            self._in_millihartree(ax, "Standard error")

    def observable(self, ax: Any, name: str) -> None:
        """With a thin line through the exact values, where they are known."""
        for label, style, own in self._series():
            if own := [group for group in own if name in group.observables]:
                line = {self._x[group.problem]: group.known(name) for group in own}
                if None not in line.values():
                    ax.plot(list(line), list(line.values()), color=style["color"], lw=0.8)
                    style = style | {"linestyle": ""}
                self._bars(ax, own, [group.observables[name] for group in own], label, style)
        self._finish(ax, as_text(f"{name} ({UNITS[name]})" if name in UNITS else name))

    def _series(self) -> Iterator[tuple[str, dict[str, Any], list[Group]]]:
        """Colours tell curves apart if there are several, and markers tell methods apart."""
        curves = self.scan.curves
        for colour, (name, curve) in zip(itertools.cycle(_COLOURS), curves.items()):
            for approach in self.approaches:
                own = [g for g in self.groups if g.problem in curve.positions]
                if own := [group for group in own if group.approach == approach]:
                    style = self._styles[approach] | {"linestyle": "--" if own[0].exact else "-"}
                    if len(curves) > 1:
                        style["color"] = colour
                        if approach != self.approaches[-1]:
                            style |= {"markerfacecolor": "white", "linestyle": ":"}
                    named = approach if len(self.approaches) > 1 or not name else ""
                    yield as_text(", ".join(filter(None, [name, named]))), style, own

    def _bars(
        self, ax: Any, own: list[Group], values: list[Any], label: str, style: dict[str, Any]
    ) -> None:
        style = {"linewidth": 1.2, "markersize": 4, "shift": 0.0} | style
        shift = style.pop("shift")
        means, errors = zip(*values, strict=True)
        bars = {"yerr": errors, "capsize": 2} if any(errors) else {}
        ax.errorbar([self._x[g.problem] + shift for g in own], means, label=label, **bars, **style)

    def _finish(self, ax: Any, label: str, title: str = "", *, legend: bool = False) -> None:
        if all(position.is_integer() for position in self._x.values()):
            ax.locator_params(axis="x", integer=True)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set(xlabel=as_text(axis_label(self.scan, self.groups)), ylabel=label)
        finish(ax, title, legend=legend, width=80)

    def _in_millihartree(self, ax: Any, label: str) -> None:
        """Only the ticks change, so that a caller's own lines are in hartree, like the rows."""
        ax.yaxis.set_major_formatter(lambda y, _: f"{round(1e3 * y, 9) + 0:g}".replace("-", "−"))
        ax.set_ylabel(f"{label}\n(mHa)")


def _mean(groups: Sequence[Group]) -> float:
    best = min(groups, key=lambda group: 0 if group.exact else group.error_of_mean)
    if best.exact or not best.std_error:
        return best.energy
    weights = [(best.error_of_mean / group.error_of_mean) ** 2 for group in groups]
    return math.fsum(w * g.energy for w, g in zip(weights, groups, strict=True)) / sum(weights)
