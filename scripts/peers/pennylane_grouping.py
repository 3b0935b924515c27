"""PennyLane's grouping by graph colouring. It leaves the shots and the circuits to the user."""

from pennylane.pauli import compute_partition_indices, string_to_pauli_word

from peers.job import Fragment, Job


def plan(job: Job, *, method: str) -> list[Fragment]:
    words = [string_to_pauli_word(label) for label in job.labels]
    groups = compute_partition_indices(words, grouping_type="commuting", method=method)
    return [job.fragment(list(group), None) for group in groups]
