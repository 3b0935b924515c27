"""Tequila's iterative coefficient splitting, with its own shares, shots and circuits.

The method is that of Yen, Ganeshram and Izmaylov, npj Quantum Information 9, 14 (2023).
"""

import numpy as np
import tequila as tq
from tequila.grouping.binary_rep import BinaryHamiltonian, BinaryPauliString
from tequila.grouping.compile_groups import Tableau_algorithm

from peers.job import Fragment, Job


class _Covariances(dict):
    """Tequila's `cov_dict`, holding only the pairs that it has asked for."""

    def __init__(self, index: dict[tuple, int], matrix: np.ndarray) -> None:
        self._index, self._matrix = index, matrix

    def __contains__(self, pair: object) -> bool:
        return True

    def __missing__(self, pair: tuple[tuple, tuple]) -> float:
        self[pair] = float(self._matrix[self._index[pair[0]], self._index[pair[1]]])
        return self[pair]


def plan(job: Job, *, added_variance: float = 0.0) -> list[Fragment]:
    """ICS on the covariance (1 − doubt) C + doubt I, for Tequila's default five iterations."""
    terms = [
        BinaryPauliString([int(p in pair) for pair in ("XY", "ZY") for p in label], coefficient)
        for label, coefficient in zip(job.labels, job.coefficients, strict=True)
    ]
    index = {term.binary_tuple(): i for i, term in enumerate(terms)}
    covariance = (1 - added_variance) * job.covariance + added_variance * np.eye(len(terms))
    options = {"method": "ics", "cov_dict": _Covariances(index, covariance)}
    groups, fractions = BinaryHamiltonian(terms).commuting_groups(options)
    shares = [
        {job.labels[index[term.binary_tuple()]]: float(term.coeff) for term in group.binary_terms}
        for group in groups
    ]
    return list(map(Fragment, shares, fractions.tolist(), _two_qubit_gates(groups)))


def _two_qubit_gates(groups: list[BinaryHamiltonian]) -> list[int]:
    """The fewer of Tequila's two syntheses, for each group. This overwrites the groups."""
    original = [tq.import_open_qasm(tq.export_open_qasm(g.get_qubit_wise()[1])) for g in groups]
    improved = Tableau_algorithm(original)[3]
    return [
        min(sum(len(gate.qubits) == 2 for gate in circuit.gates) for circuit in pair)
        for pair in zip(original, improved, strict=True)
    ]
