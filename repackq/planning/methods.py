"""Checking the options of a plan, and choosing the planner that they call for."""

import hashlib
from typing import Any

from repackq.errors import InputError, one_of, whole_number
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.grouping.commutation import Commutation
from repackq.grouping.fewer import fewer_groups
from repackq.grouping.grouping import Grouping
from repackq.grouping.sorted_insertion import sorted_insertion
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.allocation import ALLOCATIONS
from repackq.planning.auto.planner import AutoPlanner
from repackq.planning.covariance.learner import prior_identity
from repackq.planning.paper import DEFAULT_ALLOCATIONS, PaperPlanner, shots_per_group
from repackq.plans.plan import Plan, Prediction
from repackq.plans.planner import DeviceConstraints, History, Planner

METHODS = ("auto", *DEFAULT_ALLOCATIONS)


def new_planner(
    source: Any,
    *,
    method: str = "auto",
    allocation: Any = None,
    commutation: Commutation | None = None,
    prior: Any = None,
    max_settings: int | None = None,
    seed: int | None = None,
    **constraints: Any,
) -> Planner:
    """The planner for a Hamiltonian or a Grouping, with `make_plan`'s options and any `Hooks`."""
    one_of("method", method, METHODS)
    if isinstance(allocation, str):
        one_of("allocation", allocation, ALLOCATIONS)
    if max_settings is not None:
        max_settings = whole_number("max_settings", max_settings)
    if seed is not None:
        seed = whole_number("seed", seed, least=0)
    grouping = _starting_groups(source, commutation)
    if not len(grouping):
        return _NothingToMeasure(grouping.hamiltonian, method)
    if allocation is not None and not isinstance(allocation, str):
        allocation = shots_per_group(allocation, len(grouping))
    if method == "auto" and allocation is not None and str(allocation) != "optimal":
        raise InputError(
            'method="auto" chooses the shots itself; to set the allocation, also give '
            'method="adhoc", "posthoc" or "sorted-insertion"'
        )
    if max_settings is not None and max_settings < len(grouping):
        if method == "auto":
            grouping = fewer_groups(grouping, max_settings)
        if max_settings < len(grouping):
            raise InputError(
                f"max_settings={max_settings} is too few: method={method!r} needs at least "
                f"{len(grouping)} settings to measure every term"
            )
    if method == "auto":
        return AutoPlanner(
            grouping, prior, max_settings, seed or 0, DeviceConstraints(**constraints)
        )
    allocation = DEFAULT_ALLOCATIONS[method] if allocation is None else allocation
    return PaperPlanner(grouping, method, allocation, prior, DeviceConstraints(**constraints))


def hamiltonian_of(source: Any) -> Hamiltonian:
    """The Hamiltonian of a Grouping or a Plan, or of anything that `as_hamiltonian` takes."""
    return source.hamiltonian if isinstance(source, Grouping | Plan) else as_hamiltonian(source)


def planning_identity(source: Any, *, allocation: Any, prior: Any, **plain: Any) -> dict[str, Any]:
    """The checked options of `new_planner` as JSON, by which a run directory knows its call."""
    identity: dict[str, Any] = {
        k: v if v is None or isinstance(v, str) else int(v) for k, v in plain.items()
    }
    named = allocation is None or isinstance(allocation, str)
    identity["allocation"] = allocation if named else [int(shots) for shots in allocation]
    identity["prior"] = prior_identity(prior, hamiltonian_of(source))
    if isinstance(source, Grouping):
        groups = hashlib.sha256(source.offsets.tobytes() + source.members.tobytes())
        identity["groups"] = f"{groups.hexdigest()} {source.commutation}"
    return identity


def _starting_groups(source: Any, commutation: Commutation | None) -> Grouping:
    if not isinstance(source, Grouping):
        return sorted_insertion(source, "full" if commutation is None else commutation)
    if commutation is None or commutation == source.commutation:
        return source
    return Grouping(source.hamiltonian, source.groups, commutation=commutation)


class _NothingToMeasure:
    """The planner for a constant: it spends no shots, whatever the budget."""

    least_shots = 0

    def __init__(self, hamiltonian: Hamiltonian, method: str) -> None:
        self._plan = Plan(hamiltonian, (), method, Prediction(0.0, "nothing: H is a constant"))

    def useful_rounds(self, shots: int) -> int:
        return 1

    def rough_shots(self, precision: float) -> float:
        return 0.0

    def plan(self, shots: int, history: History = ()) -> Plan:
        return self._plan
