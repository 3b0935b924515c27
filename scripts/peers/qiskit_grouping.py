"""Qiskit's `group_commuting`. It leaves the shots, and any entangling circuit, to the user."""

from qiskit.quantum_info import SparsePauliOp

from peers.job import Fragment, Job


def plan(job: Job, *, qubit_wise: bool) -> list[Fragment]:
    index = {label: i for i, label in enumerate(job.labels)}
    groups = SparsePauliOp(job.labels, job.coefficients).group_commuting(qubit_wise=qubit_wise)
    return [
        job.fragment(
            [index[label] for label in group.paulis.to_labels()], 0 if qubit_wise else None
        )
        for group in groups
    ]
