"""Options that `estimate` and `plan` share. They mirror the Python keywords."""

from collections.abc import Callable
from typing import Any

import click

from repackq.formats.qubits import read_qubits


class _Count(click.ParamType):
    """A whole number, also as 1e6 or 1_000_000."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            if float(value).is_integer():
                return int(value) if str(value).isdigit() else int(float(value))
        except ValueError:
            pass
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


def _commutation(_ctx: click.Context, _param: click.Parameter, value: str | None) -> Any:
    return int(value) if value and value.isdecimal() else value


def _qubits(_ctx: click.Context, _param: click.Parameter, value: str | None) -> list[Any] | None:
    return None if value is None else read_qubits(value)


_PLANNING = (
    click.option("--shots", type=_Count(), help="The whole budget."),
    click.option("--precision", type=float, help="A target standard error, in place of --shots."),
    click.option(
        "--method",
        type=click.Choice(["auto", "sorted-insertion", "posthoc", "adhoc"]),
        default="auto",
        show_default=True,
        help="Our best, or one of the paper's.",
    ),
    click.option(
        "--allocation",
        type=click.Choice(["uniform", "l1", "l2", "optimal"]),
        help="How the paper's methods divide the shots.",
    ),
    click.option(
        "--commutation",
        metavar="RULE",
        callback=_commutation,
        help="full (the default), qubitwise or a block size.",
    ),
    click.option(
        "--prior", metavar="STATE", help="A guess at the state: hf, cisd, a bitstring or a file."
    ),
    click.option("--max-settings", type=_Count(), help="The most circuits in a plan."),
    click.option("--device", metavar="NAME", help="A hardware config: a name or a TOML file."),
    click.option(
        "--mitigation",
        type=click.Choice(["auto", "none", "readout", "full", "zne"]),
        default="auto",
        help="By default, full with a device and none without.",
    ),
    click.option(
        "--qubits",
        metavar="LIST",
        callback=_qubits,
        help="The qubit of each position: circuit indices as 2,0,1 or device qubits as 4_5,4_6.",
    ),
    click.option("--seed", type=_Count(), help="Makes a run repeatable."),
)


def planning_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the keywords of `make_plan`."""
    for option in reversed(_PLANNING):
        command = option(command)
    return command
