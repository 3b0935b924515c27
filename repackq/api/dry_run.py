"""What a run would send, before anything is paid for."""

import inspect
import math
from dataclasses import dataclass
from typing import Any

from repackq.api.estimate import estimate_energy
from repackq.api.request import Job, set_up
from repackq.backends.batching import equal_jobs
from repackq.backends.choice import backend_for, device_for
from repackq.devices.device import Limits
from repackq.errors import InputError
from repackq.plans.plan import Plan
from repackq.plans.planner import plan_for_precision
from repackq.plans.tasks import tasks_of
from repackq.plans.verify import verify
from repackq.runs.rounds import round_sizes
from repackq.runs.run import largest_batch

_MOST_JOBS = 100_000


@dataclass(frozen=True)
class DryRun:
    """The jobs of a run.

    Attributes:
        exact: Whether the run will be just this. If not, it adapts to its shots, and its rounds
            are shown as they would be if they learnt nothing. A `precision` is shown as one
            round, though reaching it takes several.
        qubits: Every qubit that a circuit acts on.
        jobs: As the sampler would get them or, with none, a Quantum Engine processor.
        settings: The most in any one round.
        depth: The moments of the deepest circuit, with its state and its measurement.
        two_qubit_gates: The most in any circuit, with those of its state.
    """

    device: str | None
    exact: bool
    qubits: tuple[str, ...]
    rounds: int
    jobs: int
    circuits: int
    settings: int
    shots: int
    calibration_shots: int
    depth: int
    state_depth: int
    two_qubit_gates: int
    state_two_qubit_gates: int
    predicted_std_error: float


def dry_run(hamiltonian: Any, state: Any, shots: int | None = None, **options: Any) -> DryRun:
    """Plans, verifies, routes and validates as `estimate_energy` would, and sends nothing.

    It takes the same options, and writes no run directory.
    """
    from repackq.backends.sampler import SamplerBackend
    from repackq.backends.virtual import NativeCircuits

    call = inspect.signature(estimate_energy).bind(hamiltonian, state, shots, **options)
    call.apply_defaults()
    options = call.kwargs
    del options["run_dir"]
    sampler, project, processor = (
        options.pop(name) for name in ("sampler", "project", "processor")
    )
    options["device"] = device_for(options["device"], sampler, project, processor)
    job = set_up(hamiltonian, state, shots, **options)
    plans = _plans(job)
    device, budget = job.device, sum(plan.shots for plan in plans)
    limits = device.limits if device else Limits()
    if (least := budget // limits.shots_per_job) > _MOST_JOBS:
        raise InputError(f"{budget:.3g} shots are over {least:,} jobs, which is too many to list")
    source: Any
    if sampler is not None:
        source = backend_for(job.preparation, sampler, device)
    elif device is not None:
        source = NativeCircuits(device, job.preparation)
    else:
        import cirq

        source = SamplerBackend(cirq.ZerosSampler(), job.preparation)
    circuits, jobs = [], []
    for plan in plans:
        verify(plan)
        source.check(tasks := tasks_of(plan))
        circuits += [source.circuit(task) for task in tasks]
        if sampler is not None:
            jobs += source.split_into_batches(tasks, largest_batch(budget))
        else:
            sizes = [task.shots for task in tasks]
            jobs += equal_jobs(sizes, largest_batch(budget), limits)
    prepared = _prepared(job, plans[0])
    predicted = (
        plan.prediction.std_error * plan.shots / budget
        for plan in plans
        if plan.prediction and budget
    )
    return DryRun(
        device=device.name if device else None,
        exact=len(plans) == 1 and job.precision is None,
        qubits=tuple(map(_name, sorted({q for circuit in circuits for q in circuit.all_qubits()}))),
        rounds=len(plans),
        jobs=len(jobs),
        circuits=sum(map(len, jobs)),
        settings=max(len(plan.settings) for plan in plans),
        shots=budget,
        calibration_shots=sum(plan.mitigation.shots for plan in plans if plan.mitigation),
        depth=max(map(len, circuits), default=0),
        state_depth=len(prepared),
        two_qubit_gates=max(map(_two_qubit_gates, circuits), default=0),
        state_two_qubit_gates=_two_qubit_gates(prepared),
        predicted_std_error=math.hypot(*predicted),
    )


def _plans(job: Job) -> list[Plan]:
    if isinstance(job.planner, Plan):
        return [job.planner]
    if job.precision is not None:
        return [plan_for_precision(job.planner, job.precision)]
    return [job.planner.plan(size) for size in round_sizes(job.planner, job.shots or 0, job.rounds)]


def _prepared(job: Job, plan: Plan) -> Any:
    from repackq.backends.virtual import NativeCircuits
    from repackq.states.conversion import as_circuit_state

    if plan.layout is None:
        return as_circuit_state(job.preparation).circuit
    return NativeCircuits(plan.layout.device, job.preparation).state(plan.layout)


def _two_qubit_gates(circuit: Any) -> int:
    import cirq

    return sum(
        len(op.qubits) == 2 and not cirq.is_measurement(op) for op in circuit.all_operations()
    )


def _name(qubit: Any) -> str:
    return f"{qubit.row}_{qubit.col}" if hasattr(qubit, "row") else str(qubit)
