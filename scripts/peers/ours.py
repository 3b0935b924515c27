"""repackq's plan: groups, shares, shots and circuits, proved right with Stim."""

import dataclasses
from typing import Any

import repackq as rq
from peers.job import SHOTS, Fragment, Job


def plan(job: Job, *, few_settings: bool = False, **options: Any) -> list[Fragment]:
    """With `few_settings`, the plan has no more settings than sorted insertion has groups."""
    occupied = "1" * job.electrons + "0" * (len(job.labels[0]) - job.electrons)
    h = rq.as_hamiltonian(dict(zip(job.labels, job.coefficients, strict=True)))
    h = dataclasses.replace(h, electrons=job.electrons, hartree_fock=occupied)
    if few_settings:
        options["max_settings"] = len(rq.sorted_insertion(h))
    made = rq.make_plan(h, SHOTS, **options)
    rq.verify(made)
    return [Fragment(dict(s.observable.terms()), s.shots, s.two_qubit_gates) for s in made.settings]
