"""The three figures."""

from pathlib import Path

import numpy as np

from paper import authors, names
from repackq.errors import import_extra

COLOURS = {  # Okabe and Ito's palette, which colour-blind readers can tell apart
    "ungrouped": "#999999",
    "sorted-insertion": "#000000",
    "posthoc": "#56B4E9",
    "adhoc-l2": "#E69F00",
    "adhoc": "#009E73",
    "auto": "#CC79A7",
    "auto-hf": "#D55E00",
}
GAIN = "Sorted insertion's cost ÷ this cost"


def molecules(results: dict, path: Path) -> None:
    figure = _figure(11, 8.5)
    axes = figure.subplots(3, 2, sharex=True, sharey="col")
    for (left, right), (state, title) in zip(axes, names.STATES.items(), strict=True):
        _bars(left, results, state, authors.REPACKINGS)
        _bars(right, results, state, ("ungrouped", "adhoc", "auto", "auto-hf"))
        for k, shift in enumerate(_shifts(3)):
            theirs = [authors.MOLECULES[state][name][k + 1] for name in results]
            left.plot(np.arange(len(results)) + shift, theirs, "k_", ms=12, mew=2, label="Authors")
        left.set_ylim(bottom=1)
        _log_scale(right)
        for ax in (left, right):
            ax.set_title(title, loc="left", fontsize=10)
    labels = [
        f"{names.MOLECULES[name]}\n({result['costs']['sorted-insertion']['settings']:,})"
        for name, result in results.items()
    ]
    for ax in axes[-1]:
        ax.set_xticks(range(len(results)), labels)
        ax.set_xlabel("Molecule (groups)")
    figure.supylabel(GAIN, fontsize=10)
    _finish(figure, path)


def random_family(results: dict, path: Path) -> None:
    figure = _figure(11, 4)
    left, right = figure.subplots(1, 2)

    def line(ax, method: str, **style) -> None:
        sizes = [n for n in results if method in results[n]["costs"]]
        gains = [gain(results[n], method, "product") for n in sizes]
        ax.plot(sizes, gains, color=COLOURS[method], label=names.METHODS[method], **style)

    for k, method in enumerate(authors.REPACKINGS):
        line(left, method, lw=4 if method == "posthoc" else 2)
        theirs = [authors.RANDOM[n][k + 2] for n in results]
        left.plot(list(results), theirs, "k_", ms=12, mew=2, label="Authors", zorder=3)
    line(left, "auto", lw=2, ls="--")
    for method in ("ungrouped", "adhoc", "auto"):
        line(right, method, lw=2, ls="--" if method == "auto" else "-")
    right.axhline(1, color="black", lw=0.8)
    _log_scale(right)
    groups = [result["costs"]["sorted-insertion"]["settings"] for result in results.values()]
    for ax in (left, right):
        ax.set_xticks(list(results), map("{}\n({:,})".format, results, groups), fontsize=8)
        ax.margins(x=0.08)
        ax.set(xlabel="Qubits (groups)", ylabel=GAIN)
    _finish(figure, path)


def hubbard(results: dict, path: Path) -> None:
    figure = _figure(11, 4)
    left, right = figure.subplots(1, 2)
    lengths = list(results)
    violins = left.violinplot([r["covariance"] for r in results.values()], lengths, bw_method=0.4)
    for part in [*violins["bodies"], violins["cbars"], violins["cmins"], violins["cmaxes"]]:
        part.set(color="#D55E00", lw=0.6)
    for part, colour, label in [
        ("variance", "#0072B2", "Variance part"),
        ("covariance", "#D55E00", "Covariance part: mean and spread"),
    ]:
        left.plot(lengths, [r[part].mean() for r in results.values()], "o-", c=colour, label=label)
    left.set_ylabel("Part of Var(H), in t²")
    for method in results[1]["costs"]:
        costs = [result["costs"][method] for result in results.values()]
        style = "--" if method in ("posthoc", "auto") else "-"  # these lie on other lines
        right.plot(lengths, costs, style, lw=2, c=COLOURS[method], label=names.METHODS[method])
    right.set_ylabel("Mean cost, in t²")
    _log_scale(right)
    for ax in (left, right):
        ax.set(xlabel="n, of the 2 × n lattice", xticks=lengths)
    _finish(figure, path)


def gain(result: dict, method: str, state: str) -> float:
    """Sorted insertion's cost over the method's, or NaN where that was not computed."""
    costs = result["costs"]
    return costs["sorted-insertion"].get(state, np.nan) / costs.get(method, {}).get(state, np.nan)


def _shifts(count: int) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * 0.8 / count


def _bars(ax, results: dict, state: str, methods: tuple[str, ...]) -> None:
    for method, shift in zip(methods, _shifts(len(methods)), strict=True):
        gains = np.array([gain(result, method, state) for result in results.values()])
        places, width = np.arange(len(results)) + shift, 0.8 / len(methods)
        ax.bar(places, gains - 1, width, 1, color=COLOURS[method], label=names.METHODS[method])
    ax.axhline(1, color="black", lw=0.8)


def _log_scale(ax) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")


def _figure(width: float, height: float):
    module = import_extra("matplotlib.figure", extra="paper", purpose="drawing the figures")
    return module.Figure((width, height), layout="constrained")


def _finish(figure, path: Path) -> None:
    legend = {}
    for ax in figure.axes:
        ax.grid(axis="y", color="0.9")
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(
        legend.values(), legend, loc="outside upper center", ncols=7, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=100, metadata={"Software": None})
