"""The paper's three methods: fixed groups, with each coefficient shared in proportion to shots."""

import math
from functools import cached_property

import numpy as np
import stim

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.cliffords.synthesis import diagonalizing_circuits
from repackq.errors import InputError, whole_number
from repackq.grouping.adhoc import repack_adhoc
from repackq.grouping.grouping import Grouping, group_spans
from repackq.grouping.posthoc import repack_posthoc
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning import allocation as rules
from repackq.planning.plan import Plan, Prediction, Setting
from repackq.planning.planner import History
from repackq.planning.shots import check_budget, whole_shots

DEFAULT_ALLOCATIONS = {"sorted-insertion": "l2", "posthoc": "l2", "adhoc": "optimal"}

NO_PRIOR = "every term has variance 1 and no covariance"


class PaperPlanner:
    """Plans by one of the paper's methods, starting from the given groups."""

    def __init__(self, grouping: Grouping, method: str, allocation: str | IntArray) -> None:
        self.method, self.allocation = method, allocation
        self.grouping = repack_adhoc(grouping) if method == "adhoc" else grouping
        self._synthesized = self.grouping
        if method == "posthoc":
            self.grouping = repack_posthoc(grouping, self._cliffords)

    @property
    def least_shots(self) -> int:
        return len(self.grouping)

    def useful_rounds(self, shots: int) -> int:
        return 1

    def rough_shots(self, precision: float) -> float:
        weights = np.maximum(self._weights / self._weights.sum(), 1e-12)
        ratio = self._error(weights) / precision
        return ratio * ratio

    def plan(self, shots: int, history: History = ()) -> Plan:
        grouping, hamiltonian = self.grouping, self.grouping.hamiltonian
        check_budget(shots, len(grouping))
        counts = self._shots(shots)
        shares = rules.shot_weighted_shares(grouping, counts)
        settings = tuple(
            Setting(
                Hamiltonian(
                    hamiltonian.paulis[grouping.members[start:stop]],
                    shares[start:stop],
                    qubits=hamiltonian.qubits,
                ),
                clifford.copy(),
                int(count),
            )
            for start, stop, clifford, count in zip(
                grouping.offsets, grouping.offsets[1:], self._cliffords, counts, strict=False
            )
        )
        prediction = Prediction(self._error(counts.astype(float)), NO_PRIOR)
        return Plan(hamiltonian, settings, self.method, prediction)

    @cached_property
    def _cliffords(self) -> list[stim.Circuit]:
        with progress.stage("Synthesizing circuits"):
            return diagonalizing_circuits(group_spans(self._synthesized))

    @cached_property
    def _weights(self) -> FloatArray:
        if not isinstance(self.allocation, str):
            return self.allocation.astype(float)
        if self.allocation == "optimal":
            return rules.optimal_fractions(self.grouping).fractions
        return rules.closed_form_weights(self.grouping, self.allocation)

    def _shots(self, shots: int) -> IntArray:
        if isinstance(self.allocation, str) and self.allocation == "optimal":
            return whole_shots(rules.optimal_weights(self.grouping, self._weights, shots), shots)
        if not isinstance(self.allocation, str) and self.allocation.sum() == shots:
            return self.allocation
        return whole_shots(self._weights, shots)

    def _error(self, shots: FloatArray) -> float:
        grouping, coefficients = self.grouping, self.grouping.hamiltonian.coefficients
        held = rules.sum_over_groups(grouping.offsets, grouping.members, shots, len(coefficients))
        unit = float(np.abs(coefficients).max())
        return unit * math.sqrt(((coefficients / unit) ** 2 / held).sum())


def shots_per_group(allocation: object, groups: int) -> IntArray:
    """Checks an allocation that is given as a number of shots for each group."""
    if not isinstance(allocation, list | tuple | np.ndarray) or len(allocation) != groups:
        raise InputError(
            f"allocation must be one of {', '.join(map(repr, rules.ALLOCATIONS))}, or a number of "
            f"shots for each of the {groups} groups"
        )
    return np.array([whole_number("a group's shots", count) for count in allocation], np.int64)
