"""The paper's three methods: fixed groups, with each coefficient shared in proportion to shots."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import stim

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.cliffords.synthesis import diagonalizing_circuits
from repackq.errors import InputError, whole_number
from repackq.grouping.adhoc import repack_adhoc
from repackq.grouping.grouping import Grouping, group_spans
from repackq.grouping.posthoc import repack_posthoc
from repackq.kernels import one_blas_thread
from repackq.planning import allocation as rules
from repackq.planning.covariance.estimate import Basis
from repackq.planning.covariance.learner import NO_PRIOR, CovarianceLearner
from repackq.planning.covariance.prediction import shot_variances, shot_weighted_optimum
from repackq.plans.plan import Plan
from repackq.plans.planner import DeviceConstraints, History, predicted, settings_of
from repackq.plans.shots import check_budget

DEFAULT_ALLOCATIONS = {"sorted-insertion": "l2", "posthoc": "l2", "adhoc": "optimal"}


class PaperPlanner:
    """Plans by one of the paper's methods, starting from the given groups.

    A prior informs the prediction and the "optimal" allocation, and nothing else.
    """

    def __init__(
        self,
        grouping: Grouping,
        method: str,
        allocation: str | IntArray,
        prior: Any,
        constraints: DeviceConstraints,
    ) -> None:
        self._method, self._allocation, self._constraints = method, allocation, constraints
        self.grouping = repack_adhoc(grouping) if method == "adhoc" else grouping
        self._synthesized = self.grouping
        if method == "posthoc":
            self.grouping = repack_posthoc(grouping, self._cliffords)
        self._estimate, self._assumes = None, NO_PRIOR
        self._unit = float(np.abs(grouping.hamiltonian.coefficients).max())
        if prior is not None:
            learner = CovarianceLearner(grouping.hamiltonian, np.diff(self.grouping.offsets), prior)
            with one_blas_thread():
                self._estimate, sampled, self._assumes = learner.estimate(())
            seen = {basis.key: basis for basis in sampled}
            self._bases = [
                seen.get(group.tobytes(), Basis(group)) for group in self.grouping.groups
            ]
            self._unit = learner.unit

    @property
    def least_shots(self) -> int:
        return len(self.grouping)

    def useful_rounds(self, shots: int) -> int:
        return 1

    def rough_shots(self, precision: float) -> float:
        ratio = self._error(np.maximum(self._weights / self._weights.sum(), 1e-12)) / precision
        return ratio * ratio

    def plan(self, shots: int, history: History = ()) -> Plan:
        grouping, hamiltonian = self.grouping, self.grouping.hamiltonian
        check_budget(shots, len(grouping))
        counts = self._shots(shots)
        shares = rules.shot_weighted_shares(grouping, counts.astype(float))
        groups = (hamiltonian.paulis, grouping.offsets, grouping.members)
        settings = settings_of(hamiltonian, *groups, shares, self._cliffords, counts)
        prediction = predicted(settings, self._error(counts.astype(float)), self._assumes)
        return Plan(hamiltonian, settings, self._method, prediction)

    @cached_property
    def _cliffords(self) -> list[stim.Circuit]:
        grouping = self._synthesized
        with progress.stage("Synthesizing circuits"):
            if synthesize := self._constraints.synthesize:
                return [synthesize(grouping.hamiltonian.paulis[g]) for g in grouping.groups]
            return diagonalizing_circuits(group_spans(grouping))

    @cached_property
    def _weights(self) -> FloatArray:
        if not isinstance(self._allocation, str):
            return self._allocation.astype(float)
        if self._allocation != "optimal":
            return rules.closed_form_weights(self.grouping, self._allocation)
        fractions = rules.optimal_fractions(self.grouping).fractions
        if self._estimate is None:
            return fractions
        with one_blas_thread():
            return shot_weighted_optimum(self._estimate, self._bases, fractions)

    def _shots(self, shots: int) -> IntArray:
        weights = self._weights
        if not isinstance(self._allocation, str):
            if self._allocation.sum() == shots:
                return self._allocation
        elif self._allocation == "optimal" and self._estimate is None:
            weights = rules.optimal_weights(self.grouping, weights, shots)
        return self._constraints.round_shots(weights, shots)

    def _error(self, shots: FloatArray) -> float:
        shares = rules.shot_weighted_shares(self.grouping, shots) / self._unit
        if self._estimate is None:
            variances = np.add.reduceat(shares**2, self.grouping.offsets[:-1])
        else:
            variances = shot_variances(self._estimate, self._bases, shares)
        return self._unit * math.sqrt((variances / shots).sum())


def shots_per_group(allocation: object, groups: int) -> IntArray:
    """Checks an allocation that is given as a number of shots for each group."""
    if not isinstance(allocation, list | tuple | np.ndarray) or len(allocation) != groups:
        raise InputError(
            f"allocation must be one of {', '.join(map(repr, rules.ALLOCATIONS))}, or a number of "
            f"shots for each of the {groups} groups"
        )
    return np.array([whole_number("a group's shots", count) for count in allocation], np.int64)
