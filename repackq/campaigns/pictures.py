"""The report's figures, as HTML. A panel that would hold a single point is left out."""

import base64
import html
import io
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

from repackq.campaigns import drawing
from repackq.campaigns.comparison import Group, at_largest_target
from repackq.campaigns.scan_drawing import ScanPlot
from repackq.campaigns.scans import scans_of
from repackq.campaigns.summary import printable

_MOST_PANELS, _MOST_BARS, _MOST_CURVES = 12, 72, 6
_WIDTH = 10

_SAVINGS = (
    "The cost of a run is shots × variance, and the shots needed for a precision are "
    "cost / precision². Each bar is the baseline's cost over the method's, at the problem's "
    "largest budget. Longer is better."
)
_ERRORS = "The standard error of one run, as the root mean square over seeds. Lower is better."
_CURVE = (
    "The mean over seeds at the largest budget, with bars of one standard error. A lower panel "
    "subtracts what its axis names. FCI is the exact ground state in the same orbitals, and "
    "“exact, same state” is what a run would give with no noise and no end of shots. A green "
    "band is ±1.6 mHa."
)
_OBSERVABLES = "From the same shots as the energy. A thin line joins the exact values."


def escaped(value: object) -> str:
    return html.escape(printable(value))


def heading(title: str, caption: str, shown: int = 0, total: int = 0) -> str:
    cut = f" The first {shown} of {total:,} are shown." if shown < total else ""
    return f"<h2>{title}</h2>\n<p>{caption}{cut}</p>"


def pictures(groups: list[Group]) -> list[str]:
    import matplotlib.style

    styles = drawing.styles_for(groups)
    # The user's own style must not reach the report: with text.usetex, a name would be TeX.
    with (
        matplotlib.style.context(["default", {"svg.hashsalt": "repackq"}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plots = [ScanPlot(scan, groups, styles) for scan in scans_of(groups)]
        return [
            *_curves(plots),
            *_observables([plot for plot in plots if plot.observables]),
            *_savings(groups, styles),
            *(list(_errors(groups, styles)) or _errors_along(plots)),
        ]


def _curves(plots: list[ScanPlot]) -> Iterator[str]:
    if plots:
        yield heading("Energy curve", _CURVE, _MOST_CURVES, len(plots))
    for plot in plots[:_MOST_CURVES]:
        zeros = [zero] if (zero := plot.reference) and len(set(zero.energies.values())) > 1 else []
        zeros += [plot.expected] if plot.has_deviations else []
        figure = _figure(3.6 + 2 * len(zeros))
        ratios = [3.4, *[2] * len(zeros)]
        axes = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
        plot.energies(axes[0])
        for ax, zero in zip(axes[1:], zeros, strict=True):
            plot.differences(ax, zero)
        for ax in axes:
            ax.label_outer()
        yield _image(figure, f"Energy along {plot.scan.name}")


def _observables(plots: list[ScanPlot]) -> Iterator[str]:
    if plots:
        yield heading("Observables", _OBSERVABLES, _MOST_CURVES, len(plots))
    for plot in plots[:_MOST_CURVES]:
        names = plot.observables[:_MOST_PANELS]
        figure, axes = _panels(len(names))
        for ax, name in zip(axes, names, strict=True):
            plot.observable(ax, name)
        _shared_legend(figure, axes, plot.scan.name)
        yield _image(figure, f"Observables along {plot.scan.name}")


def _errors_along(plots: list[ScanPlot]) -> Iterator[str]:
    if plots := [plot for plot in plots if any(group.std_error for group in plot.groups)]:
        yield heading("Standard error", _ERRORS, _MOST_CURVES, len(plots))
    for plot in plots[:_MOST_CURVES]:
        figure = _figure(3.2)
        plot.errors(figure.subplots())
        yield _image(figure, f"Standard error along {plot.scan.name}")


def _savings(groups: list[Group], styles: drawing.Styles) -> Iterator[str]:
    bars = at_largest_target([g for g in groups if g.saving and g.approach != g.baseline])
    if len(bars) > 1:
        yield heading("Cost ratios", _SAVINGS, _MOST_BARS, len(bars))
        bars = bars[:_MOST_BARS]
        problems, approaches = len({g.problem for g in bars}), len({g.approach for g in bars})
        figure = _figure(0.8 + problems * max(0.45, 0.19 * approaches))
        drawing.draw_savings(figure.subplots(), bars, styles)
        yield _image(figure, "Cost ratios by problem and method")


def _errors(groups: list[Group], styles: drawing.Styles) -> Iterator[str]:
    """A panel for each problem on which some method has several budgets."""
    budgets = Counter((group.problem, group.approach) for group in groups if group.std_error)
    problems = list(dict.fromkeys(problem for (problem, _), n in budgets.items() if n > 1))
    if not problems:
        return
    caption = _ERRORS + " Dashed lines are exact." * any(group.exact for group in groups)
    caption += " Dotted lines extend a single budget by 1/√shots." * (1 in budgets.values())
    yield heading("Error against shots", caption, _MOST_PANELS, len(problems))
    problems = problems[:_MOST_PANELS]
    figure, axes = _panels(len(problems))
    for ax, problem in zip(axes, problems, strict=True):
        drawing.draw_errors(ax, [g for g in groups if g.problem == problem], styles, legend=False)
    _shared_legend(figure, axes)
    yield _image(figure, "Standard error against shots, by problem and method")


def _panels(count: int) -> tuple[Any, list[Any]]:
    columns = 2 if count in (2, 4) else min(3, count)
    lines = -(-count // columns)
    figure = _figure(0.5 + lines * (2.5 if columns == 3 else 3.0))
    return figure, [figure.add_subplot(lines, columns, place + 1) for place in range(count)]


def _shared_legend(figure: Any, axes: list[Any], title: str = "") -> None:
    legend: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        legend |= zip(labels, handles, strict=True)
    across = max(1, min(6, 110 // (8 + max(map(len, legend), default=0))))
    place = {"loc": "outside upper left", "ncols": across, "alignment": "left"}
    figure.legend(
        legend.values(), legend, title=drawing.as_text(title, 100), frameon=False, **place
    )


def _figure(height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((_WIDTH, height), layout="constrained")


def _image(figure: Any, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escaped(description)}" src="data:image/svg+xml;base64,{data}">'
