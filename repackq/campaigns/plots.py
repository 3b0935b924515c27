"""Plots of a campaign's results, and of one plan.

Each function draws on `ax`, or on a new figure if none is given, and returns the axes.
"""

from collections.abc import Sequence
from typing import Any

from repackq.campaigns import drawing
from repackq.campaigns.comparison import Group, at_largest_target, groups_of
from repackq.campaigns.scan_drawing import ScanPlot
from repackq.campaigns.scans import Scan, curves_of, scans_of
from repackq.campaigns.table import CampaignResult
from repackq.errors import InputError, import_extra, one_of
from repackq.plans.plan import Plan

__all__ = [
    "plot_cost_ratios",
    "plot_energy_curve",
    "plot_error_against_shots",
    "plot_observable",
    "plot_plan_gates",
    "plot_plan_shots",
]


def plot_error_against_shots(
    result: CampaignResult, ax: Any = None, *, problem: str | None = None
) -> Any:
    """The standard error of one run against its shots, with a line for each method.

    `problem` picks one of several, by its name in the summary table.
    """
    groups = _groups(result)
    problem = _chosen("problem", problem, [group.problem for group in groups])
    ax = _axes(ax)
    own = [group for group in groups if group.problem == problem]
    drawing.draw_errors(ax, own, drawing.styles_for(groups))
    return ax


def plot_cost_ratios(result: CampaignResult, ax: Any = None) -> Any:
    """How many times fewer shots each method needs, at each problem's largest budget.

    Ratios are to sorted insertion if it was run, and else to the first method.
    """
    groups = _groups(result)
    compared = at_largest_target([g for g in groups if g.saving and g.approach != g.baseline])
    if not compared:
        raise InputError("cost ratios need two methods on one problem, with errors above zero")
    ax = _axes(ax)
    drawing.draw_savings(ax, compared, drawing.styles_for(groups))
    return ax


def plot_energy_curve(
    result: CampaignResult, ax: Any = None, *, curve: str | None = None, relative: bool = False
) -> Any:
    """The mean energy over seeds, with its standard error, along a scan at its largest budget.

    States and devices with the same Hamiltonians share the plot, as does the reference energy.

    Args:
        result: What `run_campaign` returned.
        ax: The axes to draw on.
        curve: Picks one of several scans, by its title in the report.
        relative: Subtracts each state's exact energy, or else the weighted mean of the methods.
    """
    plot, ax = _scan_plot(result, curve), _axes(ax)
    if relative:
        plot.differences(ax, plot.expected)
    else:
        plot.energies(ax)
    return ax


def plot_observable(
    result: CampaignResult, ax: Any = None, *, name: str | None = None, curve: str | None = None
) -> Any:
    """An observable along a scan. `name` and `curve` pick one, if there are several."""
    plot = _scan_plot(result, curve)
    if not plot.observables:
        raise InputError("this scan has no observables")
    name, ax = _chosen("name", name, plot.observables), _axes(ax)
    plot.observable(ax, name)
    drawing.finish(ax, plot.scan.name, legend=True, width=80)
    return ax


def _scan_plot(result: CampaignResult, name: str | None) -> ScanPlot:
    groups = _groups(result)
    if not (scans := {scan.name: scan for scan in scans_of(groups)}):
        raise InputError(
            "a curve needs three problems whose names differ in one number, such as "
            "h2_0.7.fcidump, or a list for a model's argument or a parameter"
        )
    alone = {one.name: Scan(one.name, {"": one}) for one in curves_of(groups)}
    scan = alone[name] if name in alone else scans[_chosen("curve", name, list(scans))]
    return ScanPlot(scan, groups, drawing.styles_for(groups))


def plot_plan_shots(plan: Plan, ax: Any = None) -> Any:
    """The shots of each setting, in the plan's order, on a logarithmic axis."""
    ax = _per_setting([setting.shots for setting in _settings(plan)], ax, "Shots", floor=0.5)
    ax.set_yscale("log")
    return ax


def plot_plan_gates(plan: Plan, ax: Any = None) -> Any:
    """The two-qubit gates of each setting's Clifford, in the plan's order."""
    gates = [setting.two_qubit_gates for setting in _settings(plan)]
    ax = _per_setting(gates, ax, "Two-qubit gates", floor=0)
    ax.set_ylim(0, 1.05 * max(1, *gates))
    ax.locator_params(axis="y", integer=True)
    return ax


def _settings(plan: Plan) -> Sequence[Any]:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, such as result.plan; got a {type(plan).__name__}")
    if not plan.settings:
        raise InputError("this plan has no settings, because its Hamiltonian is a constant")
    return plan.settings


def _per_setting(values: list[int], ax: Any, label: str, *, floor: float) -> Any:
    ax = _axes(ax)
    ax.stairs(values, [k - 0.5 for k in range(len(values) + 1)], baseline=floor, fill=True)
    ax.set(xlabel="Setting", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    drawing.finish(ax, ax.get_title("left"))
    return ax


def _groups(result: CampaignResult) -> list[Group]:
    if not (groups := groups_of(result)):
        raise InputError("no point of this campaign has a result")
    return groups


def _chosen(what: str, name: str | None, names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return names[0] if name is None and len(names) == 1 else one_of(what, name, names)


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", extra="plots", purpose="plotting")
    return pyplot.subplots(layout="constrained")[1]
