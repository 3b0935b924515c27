"""Drawing groups of results on Matplotlib axes. `plots` is the public face of this."""

import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from repackq.campaigns.comparison import Group
from repackq.campaigns.summary import printable, times

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_OF_METHOD = {
    "sorted-insertion": ("#6b6b6b", "s"),
    "posthoc": ("#e69f00", "^"),
    "adhoc": ("#009e73", "D"),
    "auto": ("#0072b2", "o"),
    "orbital": ("#7b3294", "*"),
}
_SPARE_COLOURS = ("#d55e00", "#cc79a7", "#56b4e9", "#000000", "#8c6d31")
_SPARE_MARKERS = "vPXh<>"
_LABEL_WIDTH = 40

Styles = dict[str, dict[str, Any]]


def styles_for(groups: Sequence[Group]) -> Styles:
    """A colour and a marker for each approach. A method's first approach gets its usual ones."""
    usual = dict(_OF_METHOD)
    spare = zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    styles: Styles = {}
    for group in groups:
        if group.approach not in styles:
            colour, marker = usual.pop(group.method) if group.method in usual else next(spare)
            styles[group.approach] = {"color": colour, "marker": marker}
    return styles


def draw_errors(ax: Any, groups: Sequence[Group], styles: Styles, *, legend: bool = True) -> None:
    """The groups of one problem."""
    for approach, style in styles.items():
        own = [g for g in groups if g.approach == approach and g.std_error and g.shots]
        own.sort(key=lambda group: group.shots)
        if own:
            shots, errors = [g.shots for g in own], [g.std_error for g in own]
            line = "--" if own[0].exact else "-"
            ax.loglog(shots, errors, line, label=as_text(approach), markersize=5, **style)
        if len(own) == 1:
            ends = [shots[0] / 10, shots[0] * 10]
            guide = [errors[0] * math.sqrt(shots[0] / end) for end in ends]
            ax.loglog(ends, guide, ":", color=style["color"], linewidth=1)
    if ax.get_yscale() == "log":
        ticks = _round_numbers(*ax.get_ylim())
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.set(xlabel="Shots", ylabel=with_unit("Standard error", groups))
    finish(ax, groups[0].problem, legend=legend)


def draw_savings(ax: Any, groups: Sequence[Group], styles: Styles) -> None:
    """Bars that grow from 1 on a logarithmic axis, for groups that have a saving."""
    problems = list(dict.fromkeys(group.problem for group in groups))
    shown = [group for group in groups if group.approach != group.baseline]
    approaches = [name for name in styles if any(group.approach == name for group in shown)]
    height = 0.8 / len(approaches)
    for rank, approach in enumerate(approaches):
        own = [group for group in shown if group.approach == approach]
        places = [problems.index(g.problem) - 0.4 + (rank + 0.5) * height for g in own]
        savings = [group.saving or 1.0 for group in own]
        colour = styles[approach]["color"]
        widths = [saving - 1 for saving in savings]
        ax.barh(places, widths, 0.9 * height, left=1, color=colour, label=as_text(approach))
        for place, saving in zip(places, savings, strict=True):
            beside = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(times(saving), (max(saving, 1), place), fontsize=8, **beside)
    savings = [1.0, *(group.saving or 1.0 for group in shown)]
    low, high = min(savings), max(*savings, 2.0)
    ax.set_xscale("log")
    ax.set_xlim(low / (high / low) ** 0.02, high * (high / low) ** 0.12)
    ticks = _round_numbers(*ax.get_xlim())
    ax.set_xticks(ticks, [f"{tick:g}×" for tick in ticks])
    ax.set_xticks([], minor=True)
    title, labels = _shortened(problems)
    ax.set_yticks(range(len(problems)), [as_text(label, _LABEL_WIDTH) for label in labels])
    ax.set_ylim(len(problems) - 0.5, -0.5)
    ax.axvline(1, color="#444444", linewidth=1)
    baselines = " or ".join(dict.fromkeys(str(group.baseline) for group in shown))
    ax.set_xlabel(as_text(f"Times fewer shots than {baselines}", 90))
    finish(ax, title, width=80)
    ax.grid(False, axis="y")
    ax.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))


def _shortened(names: list[str]) -> tuple[str, list[str]]:
    """What long names have in common, and what is left of each."""
    parts = [list(filter(None, re.split(r", |[()]", name))) for name in names]
    common = [part for part in parts[0] if all(part in others for others in parts)]
    rests = [", ".join(part for part in own if part not in common) for own in parts]
    is_needed = max(map(len, names)) > _LABEL_WIDTH and all(rests)
    return (", ".join(common), rests) if is_needed else ("", names)


def _round_numbers(low: float, high: float) -> list[float]:
    """A few ticks for a logarithmic axis, whose own are too many or too few in a short range."""
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), [k / 10 for k in range(10, 100)]):
        ticks = [tick for d in decades for s in steps if low <= (tick := s * 10.0**d) <= high]
        if len(ticks) >= 3:
            break
    return ticks[:: 1 + len(ticks) // 9]


def with_unit(label: str, groups: Sequence[Group], apart: str = " ") -> str:
    units = {group.unit for group in groups}
    unit = units.pop() if len(units) == 1 else None
    return f"{label}{apart}({as_text(unit or 'unit of H')})"


def as_text(name: str, width: int = 60) -> str:
    """A user's name, wrapped, which Matplotlib will not read as mathematics."""
    lines = textwrap.wrap(printable(name), width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def finish(ax: Any, title: str, *, legend: bool = False, width: int = 36) -> None:
    ax.set_title(as_text(title, width), fontsize=10, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="#e6e6e6", linewidth=0.7)
    ax.set_axisbelow(True)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=9)
