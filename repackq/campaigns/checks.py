"""What is settled before any point is planned: that its inputs fit, and what it will cost."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from repackq import progress
from repackq.api.dry_run import dry_run
from repackq.api.observables import check_method
from repackq.api.request import checked_request
from repackq.backends.choice import backend_for
from repackq.campaigns.observables import operators_of
from repackq.campaigns.points import Point
from repackq.campaigns.steps import Outcome, Performer, Step, load_step, run_options, step_on
from repackq.errors import InputError
from repackq.moments.solved import SOLVERS
from repackq.options import Options
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.states.conversion import as_circuit_state
from repackq.states.preparation import as_preparation

_CHECKED = ("state", "params", "prior", "qubits", "device", "observables", "reverse", "reference")


def check_points(
    points: Mapping[str, Point], performer: Performer, *, simulated_here: bool
) -> tuple[dict[str, Outcome], dict[str, Outcome]]:
    """What came of reading the Hamiltonians, and of checking the rest against those that read.

    With `simulated_here`, a state must also fit this machine's simulator.
    """
    steps = {}
    for name, point in points.items():
        runs_on = "sampler" if point.paid else "simulator" if simulated_here else None
        keys = (*_CHECKED, "method") if point.observables and not point.exact else _CHECKED
        steps[name] = step_on(point, _check, keys, runs_on=None if point.exact else runs_on)
    loads, checks = {}, {}
    with progress.stage(f"Checking {len(steps):,} points", len(steps)) as advance:
        for name, outcome in performer.perform(steps):
            loads[name] = replace(performer.outcome(steps[name].before), value=None)
            if not loads[name].error:
                checks[name] = outcome
            advance(1)
    return loads, checks


def refusal(points: Mapping[str, Point], checks: Mapping[str, Outcome]) -> str | None:
    """The first few distinct faults, each with the Hamiltonian that it is first met on."""
    faults: dict[str, list[Point]] = {}
    for name, point in points.items():
        if name in checks and (error := checks[name].error):
            faults.setdefault(error, []).append(point)
    if not faults:
        return None
    listed = [f"with {met[0].shown['hamiltonian']}: {error}" for error, met in faults.items()]
    count = sum(map(len, faults.values()))
    return f"{count:,} point{'s' * (count > 1)} cannot run, so none was started. " + ". Also ".join(
        listed[:3]
    ).replace("with", "With", 1)


def quote_points(points: Mapping[str, Point], performer: Performer) -> dict[str, Outcome]:
    """The price and its unit, from one dry run for all the points that differ only in seed."""
    steps = {}
    for name, point in points.items():
        options = run_options(point)
        for key in ("seed", "observables", "reverse"):
            options.pop(key, None)
        steps[name] = Step(_quote, options, load_step(point))
    with progress.stage(f"Pricing {len(steps):,} points"):
        return dict(performer.perform(steps))


def _check(
    hamiltonian: Hamiltonian,
    state: Any,
    runs_on: str | None,
    observables: Any = None,
    reverse: bool = False,
    prior: Any = None,
    reference: Any = None,
    **options: Any,
) -> None:
    request = checked_request(hamiltonian, [state], Options(shots=1, **options))
    (prepared,), device = request.states, request.device
    if device and len(device.qubits) < hamiltonian.num_qubits:
        raise InputError(
            f"{device.name} has {len(device.qubits)} qubits, and the Hamiltonian needs "
            f"{hamiltonian.num_qubits}"
        )
    if runs_on == "sampler" or (runs_on and device):
        as_circuit_state(prepared)
    elif runs_on:
        backend_for(None).check_state(prepared)
    operators = operators_of(hamiltonian, observables or {}, reverse=reverse)
    check_method(request.options.method, 1 + len(operators))
    for key, other in (("prior", prior), ("reference", reference)):
        try:
            if other is not None:
                is_solved = isinstance(other, str) and other in SOLVERS
                as_preparation("hf" if is_solved else other, request.hamiltonian)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def _quote(hamiltonian: Hamiltonian, **options: Any) -> dict[str, Any]:
    quote = dry_run(hamiltonian, **options).quote
    return {"price": quote.total, "price_unit": quote.unit} if quote else {}
