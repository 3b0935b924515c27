"""`execute`: from a plan and a state to samples."""

import os
from typing import Any

from repackq.backends.choice import backend_for
from repackq.errors import InputError
from repackq.plans.plan import Plan
from repackq.plans.plan_file import plan_digest
from repackq.plans.samples import Samples
from repackq.runs.run import open_run
from repackq.states.preparation import as_preparation


def execute(
    plan: Plan,
    state: Any,
    *,
    sampler: Any = None,
    run_dir: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    qubits: Any = None,
) -> Samples:
    """Verifies a plan and runs it on a state. `analyze` turns the samples into an energy.

    Args:
        plan: From `make_plan` or `load_plan`.
        state: A bitstring, "hf", a Cirq or Stim circuit, a circuit file or a vector.
        sampler: Any `cirq.Sampler`. Without one, the plan's device runs it on its back end, or
            else the built-in simulator does.
        run_dir: A directory that keeps the plan and every batch. The same call again resumes.
        seed: Makes the built-in simulator's shots repeatable.
        qubits: The circuit's qubit for each position of the Hamiltonian.

    Raises:
        ExecutionError: If the sampler or the disk fails. It says where the shots so far are.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"execute takes a Plan, from make_plan or load_plan; got a {type(plan).__name__}"
        )
    preparation = as_preparation(state, plan.hamiltonian, qubits=qubits)
    with open_run(
        plan.hamiltonian,
        preparation,
        backend=backend_for(preparation, sampler, plan.layout.device if plan.layout else None),
        run_dir=run_dir,
        seed=seed,
        options=lambda: {"plan": plan_digest(plan)},
    ) as run:
        samples = run.round(0, lambda: (plan, 1.0)).samples
        run.finish()
    return samples
