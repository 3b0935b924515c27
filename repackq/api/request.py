"""The checked inputs of `estimate_energy`, placed on their device and ready to plan."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from repackq.api.make_plan import check_target, source_on
from repackq.devices.device import Device
from repackq.devices.layout import Layout
from repackq.devices.placement import place
from repackq.errors import InputError, whole_number
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.methods import hamiltonian_of, planning_identity
from repackq.planning.paper import DEFAULT_ALLOCATIONS
from repackq.planning.placed import chosen_mitigation, planner_for
from repackq.plans.plan import Plan
from repackq.plans.plan_file import plan_digest
from repackq.plans.planner import Planner
from repackq.states.preparation import Preparation, as_preparation


@dataclass(frozen=True, eq=False)
class Job:
    """What to measure, on what, and how.

    Attributes:
        planner: Makes each round's plan, or is the one plan to run.
        identity: Gives the options by which a run directory knows this call. It is told whether
            the shots are paid for, as against simulated from the device's config.
    """

    hamiltonian: Hamiltonian
    preparation: Preparation
    device: Device | None
    planner: Planner | Plan
    identity: Callable[[bool], dict[str, Any]]
    shots: int | None = None
    precision: float | None = None
    rounds: int | None = None


def set_up(
    source: Any,
    state: Any,
    shots: int | None,
    *,
    precision: float | None,
    rounds: int | None,
    device: Device | None,
    mitigation: str,
    qubits: Any,
    seed: int | None,
    **choices: Any,
) -> Job:
    """Checks the options of `estimate_energy`. `choices` are those that only the method needs."""
    hamiltonian = hamiltonian_of(source)
    preparation = as_preparation(state, hamiltonian, qubits=qubits)
    if isinstance(source, Plan):
        _refuse_options(source, shots, mitigation, precision=precision, rounds=rounds, **choices)
        device = _device_of(source, device)
        return Job(
            hamiltonian, preparation, device, source, partial(_plan_identity, source, device)
        )

    shots, precision = check_target(shots, precision)
    rounds = None if rounds is None else whole_number("rounds", rounds)
    mitigation = chosen_mitigation(mitigation, device is not None)
    source, hamiltonian = source_on(source, None if device is None else qubits, hamiltonian)
    layout = None if device is None else _place(device, hamiltonian, preparation)
    planner = planner_for(source, layout, mitigation, shots, precision, seed=seed, **choices)

    def identity(paid: bool) -> dict[str, Any]:
        options: dict[str, Any] = {"shots": shots, "precision": precision, "rounds": rounds}
        options |= {} if mitigation == "none" else {"mitigation": mitigation}
        if device is not None:
            options["device"] = _device_identity(device, paid)
            options["qubits"] = hamiltonian.qubits and list(map(str, hamiltonian.qubits))
        options |= planning_identity(source, **choices)
        if options["allocation"] == default_allocation(options["method"]):
            options["allocation"] = None
        return options

    return Job(hamiltonian, preparation, device, planner, identity, shots, precision, rounds)


def default_allocation(method: str) -> str:
    return DEFAULT_ALLOCATIONS.get(method, "optimal")


def _place(device: Device, hamiltonian: Hamiltonian, preparation: Preparation) -> Layout:
    from repackq.devices.routing import traffic

    return place(device, hamiltonian, traffic(preparation))


def _device_identity(device: Device, paid: bool) -> str:
    """Error rates make a virtual machine's shots. Hardware is calibrated anew while a run waits."""
    if device.service.kind == "engine":
        return f"{device.service.project}/{device.service.processor}"
    facts = {k: v for k, v in device.to_json().items() if k not in ("description", "limits")}
    digest = hashlib.sha256(json.dumps(device.wiring if paid else facts).encode()).hexdigest()
    return f"{'with the wiring' if paid else device.name} {digest[:8]}"


def _plan_identity(plan: Plan, device: Device | None, paid: bool) -> dict[str, Any]:
    identity = {"plan": plan_digest(plan)}
    if device and plan.layout and not paid:
        own, given = (_device_identity(one, paid) for one in (plan.layout.device, device))
        identity |= {} if given == own else {"device": given}
    return identity


def _device_of(plan: Plan, given: Device | None) -> Device | None:
    """The plan's device, or one that it fits: the same chip behind another back end, say."""
    if given is None or not plan.settings:
        return plan.layout.device if plan.layout else None
    layout = plan.layout
    if (
        layout is None
        or layout.device.gate != given.gate
        or not set(layout.wires) <= set(given.qubits)
    ):
        made = f"for {layout.device.name}" if layout else "with no device"
        raise InputError(
            f"the plan was made {made}, so it cannot run on {given.name}; give device= to make_plan"
        )
    return given


def _refuse_options(plan: Plan, shots: Any, mitigation: str, *, method: str, **others: Any) -> None:
    given = [name for name, value in others.items() if value is not None]
    given += ["shots"] if shots not in (None, plan.shots) else []
    given += ["method"] if method not in ("auto", plan.method) else []
    own = plan.mitigation.method if plan.mitigation else "none"
    given += ["mitigation"] if mitigation not in ("auto", own) else []
    if given:
        raise InputError(
            f"a Plan is run as it is, so {given[0]}= cannot apply; "
            f"leave it out, or pass plan.hamiltonian"
        )
