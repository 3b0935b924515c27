"""`estimate_energy`: the main job, from a Hamiltonian and a state to an energy."""

import os
from typing import Any

from repackq.errors import InputError, whole_number
from repackq.estimation.estimator import analyze_rounds
from repackq.estimation.result import Result
from repackq.execution.rounds import reach_precision, spend_budget
from repackq.execution.run import open_run
from repackq.grouping.commutation import Commutation
from repackq.grouping.grouping import Grouping
from repackq.planning.make_plan import check_target
from repackq.planning.methods import hamiltonian_of, new_planner, planning_identity
from repackq.planning.plan import Plan
from repackq.planning.plan_file import plan_digest
from repackq.states.preparation import as_preparation


def estimate_energy(
    hamiltonian: Any,
    state: Any,
    shots: int | None = None,
    *,
    precision: float | None = None,
    method: str = "auto",
    allocation: Any = None,
    commutation: Commutation | None = None,
    prior: Any = None,
    max_settings: int | None = None,
    rounds: int | None = None,
    sampler: Any = None,
    qubits: Any = None,
    run_dir: str | os.PathLike[str] | None = None,
    seed: int | None = None,
) -> Result:
    """Estimates ⟨ψ|H|ψ⟩: plans, verifies, samples and analyses.

    The options that are not listed here are those of `make_plan`.

    Args:
        hamiltonian: Anything that `as_hamiltonian` takes, a `Grouping` to start from, or a `Plan`
            to run as it is.
        state: A bitstring, "hf", a Cirq or Stim circuit, a circuit file or a vector.
        shots: The whole budget, which is met exactly.
        precision: In the place of `shots`, the standard error at which to stop.
        rounds: The most rounds to learn in. By default "auto" takes as many as pay.
        sampler: Any `cirq.Sampler`. By default, the built-in simulator.
        qubits: The circuit's qubit for each position of the Hamiltonian.
        run_dir: A directory that keeps every shot. The same call again resumes from it.
        seed: Makes the run repeatable.
    """
    source = hamiltonian
    hamiltonian = hamiltonian_of(source)
    preparation = as_preparation(state, hamiltonian, qubits=qubits)
    where: dict[str, Any] = {"sampler": sampler, "run_dir": run_dir, "seed": seed}
    choices: dict[str, Any] = {
        "method": method,
        "allocation": allocation,
        "commutation": commutation,
        "prior": prior,
        "max_settings": max_settings,
    }
    if isinstance(source, Plan):
        _refuse_options(source, shots=shots, precision=precision, rounds=rounds, **choices)
        with open_run(
            hamiltonian, preparation, options={"plan": plan_digest(source)}, **where
        ) as run:
            result = analyze_rounds([run.round(0, lambda: (source, 1.0))])
            run.finish()
        return result

    shots, precision = check_target(shots, precision)
    rounds = None if rounds is None else whole_number("rounds", rounds)
    source = source if isinstance(source, Grouping) else hamiltonian
    planner = new_planner(source, seed=seed, **choices)
    options = {"shots": shots, "precision": precision, "rounds": rounds}
    if run_dir is not None:
        options |= planning_identity(source, **choices)
    with open_run(hamiltonian, preparation, options=options, **where) as run:
        if precision is None:
            result = spend_budget(planner, run.round, shots or 0, rounds)
        else:
            result = reach_precision(planner, run.round, precision, rounds)
        run.finish()
    return result


def _refuse_options(plan: Plan, *, shots: Any, method: str, **others: Any) -> None:
    given = [name for name, value in others.items() if value is not None]
    given += ["shots"] if shots not in (None, plan.shots) else []
    given += ["method"] if method not in ("auto", plan.method) else []
    if given:
        raise InputError(
            f"a Plan is run as it is, so {given[0]}= cannot apply; "
            f"leave it out, or pass plan.hamiltonian"
        )
