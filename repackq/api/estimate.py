"""`estimate_energy`: the main job, from a Hamiltonian and a state to an energy."""

import os
from functools import partial
from typing import Any

from repackq.api.request import set_up
from repackq.backends.choice import backend_for, device_for
from repackq.estimation.estimator import analyze_rounds
from repackq.estimation.result import Result
from repackq.grouping.commutation import Commutation
from repackq.planning.placed import NoisePlanner
from repackq.plans.plan import Plan
from repackq.runs.rounds import reach_precision, spend_budget
from repackq.runs.run import open_run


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
    device: Any = None,
    mitigation: str = "auto",
    sampler: Any = None,
    project: str | None = None,
    processor: str | None = None,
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
        shots: The whole budget, calibration included, which is met exactly.
        precision: In the place of `shots`, the standard error at which to stop.
        rounds: The most rounds to learn in. By default "auto" takes as many as pay.
        device: A hardware config, by name or as a TOML file. The state is routed on it.
        sampler: Any `cirq.Sampler`. By default, the device's back end or the built-in simulator.
        project: With `processor`, the Google Cloud project of a Quantum Engine run.
        processor: The processor's id. Without `device`, its current calibration is used.
        qubits: The circuit's qubit for each position of the Hamiltonian.
        run_dir: A directory that keeps every shot. The same call again resumes from it.
        seed: Makes the run repeatable.
    """
    job_on = partial(
        set_up,
        hamiltonian,
        state,
        shots,
        precision=precision,
        rounds=rounds,
        mitigation=mitigation,
        qubits=qubits,
        seed=seed,
        method=method,
        allocation=allocation,
        commutation=commutation,
        prior=prior,
        max_settings=max_settings,
    )
    job = job_on(device=device_for(device, sampler, project, processor))
    backend = backend_for(job.preparation, sampler, job.device)
    with open_run(
        job.hamiltonian,
        job.preparation,
        backend=backend,
        options=partial(job.identity, backend.paid),
        run_dir=run_dir,
        seed=seed,
        budget=job.shots,
    ) as run:
        planner = job.planner
        # A resumed run plans as it began, or its placement and its rounds' sizes would shift.
        began = run.first_device() if isinstance(planner, NoisePlanner) and job.device else None
        if began and job.device and began.to_json() != job.device.to_json():
            planner = job_on(device=began).planner
        if isinstance(planner, NoisePlanner):
            planner.twirl_seed = run.seed
        if isinstance(planner, Plan):
            result = analyze_rounds([run.round(0, lambda: (planner, 1.0))])
        elif job.precision is None:
            result = spend_budget(planner, run.round, job.shots or 0, job.rounds)
        else:
            result = reach_precision(planner, run.round, job.precision, job.rounds)
        run.finish()
    return result
