"""`make_plan`: from a Hamiltonian and a budget to a plan."""

from typing import Any

from repackq.devices.config import load_device
from repackq.devices.placement import place
from repackq.errors import InputError, positive_number, whole_number
from repackq.grouping.commutation import Commutation
from repackq.grouping.grouping import Grouping
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.methods import hamiltonian_of
from repackq.planning.placed import chosen_mitigation, planner_for
from repackq.plans.plan import Plan
from repackq.plans.planner import plan_for_precision
from repackq.plans.shots import check_budget
from repackq.states.preparation import with_qubits


def make_plan(
    hamiltonian: Any,
    shots: int | None = None,
    *,
    precision: float | None = None,
    method: str = "auto",
    allocation: Any = None,
    commutation: Commutation | None = None,
    prior: Any = None,
    max_settings: int | None = None,
    device: Any = None,
    mitigation: str = "auto",
    qubits: Any = None,
    seed: int | None = None,
) -> Plan:
    """Plans the measurement of a Hamiltonian, without spending a shot.

    Args:
        hamiltonian: Anything that `as_hamiltonian` takes, or a `Grouping` to start from in the
            place of sorted insertion's.
        shots: The whole budget, which is met exactly.
        precision: In the place of `shots`, the standard error that the plan should predict.
        method: "auto", or one of the paper's: "sorted-insertion", "posthoc" or "adhoc".
        allocation: For the paper's methods: "uniform", "l1", "l2", "optimal", or the shots of
            each group.
        commutation: "full" (the default), "qubitwise" or a block size.
        prior: A guess at the state: "hf", "cisd", any state, or an earlier `Result`. A poor one
            costs shots, never correctness.
        max_settings: The most settings that the plan may have.
        device: A hardware config, by name or as a TOML file. The qubits are placed on it, and the
            circuits keep to its couplers.
        mitigation: "none", "readout", "full" or "zne". Calibration comes out of `shots`. The
            default, "auto", is "full" with a device and "none" without.
        qubits: The Cirq qubit for each position of the Hamiltonian. `cirq.GridQubit`s are taken as
            the device's own.
        seed: For the search of "auto" and for twirls. Without one, plans repeat too.
    """
    shots, precision = check_target(shots, precision)
    mitigation = chosen_mitigation(mitigation, device is not None)
    source, hamiltonian = source_on(hamiltonian, qubits, hamiltonian_of(hamiltonian))
    planner = planner_for(
        source,
        None if device is None else place(load_device(device), hamiltonian),
        mitigation,
        shots,
        precision,
        method=method,
        allocation=allocation,
        commutation=commutation,
        prior=prior,
        max_settings=max_settings,
        seed=seed,
    )
    if precision is not None:
        return plan_for_precision(planner, precision)
    assert shots is not None
    return planner.plan(shots)


def source_on(
    source: Any, qubits: Any, hamiltonian: Hamiltonian
) -> tuple[Grouping | Hamiltonian, Hamiltonian]:
    """What to plan from, and its Hamiltonian, both on these qubits."""
    hamiltonian = with_qubits(hamiltonian, qubits)
    if not isinstance(source, Grouping):
        return hamiltonian, hamiltonian
    if qubits is not None:
        source = Grouping(hamiltonian, source.groups, commutation=source.commutation)
    return source, hamiltonian


def check_target(shots: Any, precision: Any) -> tuple[int | None, float | None]:
    """Checks that exactly one of a budget and a target standard error is given."""
    if (shots is None) == (precision is None):
        both = "" if shots is None else ", not both"
        raise InputError(f"give shots (a budget) or precision (a target standard error){both}")
    if precision is None:
        shots = whole_number("shots", shots, least=0 if shots == 0 else 1)
        check_budget(shots, 0)
        return shots, None
    return None, positive_number("precision", precision)
