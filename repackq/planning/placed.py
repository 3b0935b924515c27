"""Planning for a device or a noisy sampler: any method, placed, twirled and calibrated."""

import dataclasses
import hashlib
import math
from typing import Any

import numpy as np
import stim

from repackq.devices.layout import Layout
from repackq.errors import InputError, one_of
from repackq.grouping.commutation import Commutation, block_size
from repackq.grouping.grouping import Grouping
from repackq.mitigation.calibration import (
    LEAST_MIRRORS,
    LEAST_READOUT,
    MIRROR_FRACTION,
    calibrated,
    ladder_shots,
    readout_need,
)
from repackq.paulis.table import PauliTable
from repackq.planning.methods import hamiltonian_of, new_planner
from repackq.planning.noise import NoisyCovariance, readout_rates
from repackq.plans.plan import MITIGATIONS, Plan, Prediction, with_shots
from repackq.plans.planner import History, Planner
from repackq.plans.shots import whole_shots

_MOST_NOISY_TERMS = 3000
"""Above this, pricing the noise of every candidate setting takes too long, and circuits with
no two-qubit gates are the safe choice."""

_TIGHTER_RULES: tuple[Commutation, ...] = (4, 2, "qubitwise")
_EFFORT = 0.4
_MOST_ROUNDS = 2
"""Each round waits in the queue again, and under noise a third one teaches next to nothing."""

_SHOTS_A_SETTING = 4000
"""On hardware a circuit takes time to load, so a new setting must have about this many shots."""


def chosen_mitigation(mitigation: Any, has_device: bool) -> str:
    if one_of("mitigation", mitigation, ("auto", "none", *MITIGATIONS)) == "auto":
        return "full" if has_device else "none"
    return mitigation


def planner_for(
    source: Any,
    layout: Layout | None,
    mitigation: str,
    shots: int | None,
    precision: float | None,
    **options: Any,
) -> Planner:
    """`new_planner`, and if there is a device or a mitigation, a `NoisePlanner` around it."""
    if (layout is None and mitigation == "none") or not len(hamiltonian_of(source)):
        return new_planner(source, **options)
    return NoisePlanner(source, layout, mitigation, shots, precision, options)


class NoisePlanner:
    """Takes calibration out of each budget, and leaves the rest to the method's own planner.

    Attributes:
        twirl_seed: Chooses the twirls. A run sets it to its own seed.
    """

    def __init__(
        self,
        source: Any,
        layout: Layout | None,
        mitigation: str,
        shots: int | None,
        precision: float | None,
        options: dict[str, Any],
    ) -> None:
        self._source, self._hamiltonian = source, hamiltonian_of(source)
        self._mitigation, self._options = mitigation, options
        self._shots, self._precision = shots, precision
        self.twirl_seed = options.get("seed") or 0
        self._layout, self._noise = layout, NoisyCovariance(layout, self._mitigation)
        has_mirrors, has_readout = self._mitigation == "full", self._mitigation != "none"
        self._least = (LEAST_READOUT * has_readout, LEAST_MIRRORS * has_mirrors)
        self._inner = self._best_planner()
        rates = readout_rates(layout, self._hamiltonian.num_qubits)
        self._need = readout_need(self._hamiltonian, rates, self._inner.least_shots)
        self._fractions = (self._need.fraction * has_readout, MIRROR_FRACTION * has_mirrors)

    @property
    def least_shots(self) -> int:
        return self._inner.least_shots + sum(self._least)

    def useful_rounds(self, shots: int) -> int:
        useful = self._inner.useful_rounds(shots)
        useful = min(useful, _MOST_ROUNDS) if self._layout else useful
        return useful if shots >= 16 * self.least_shots else 1

    def rough_shots(self, precision: float) -> float:
        main = self._inner.rough_shots(precision) / (1 - sum(self._fractions))
        if self._mitigation == "none":
            return main
        roots = np.sqrt(self._need.costs).sum() * (self._need.unit / precision)
        return main + float(roots**2 / self._need.fraction)

    def plan(self, shots: int, history: History = ()) -> Plan:
        readout, mirrors = self._calibration(shots)
        self._noise.shots = self._shots or shots + sum(plan.shots for plan, _ in history)
        self._noise.placed = {str(s.clifford) for plan, _ in history for s in plan.settings}
        plan = self._placed(self._inner.plan(shots - readout - mirrors, history))
        if mirrors and not any(setting.two_qubit_gates for setting in plan.settings):
            plan, mirrors = self._enlarged(plan, shots - readout), 0
        assert plan.prediction is not None
        error, assumes = plan.prediction.std_error, plan.prediction.assumes
        if self._mitigation == "zne" and not history:
            _check_overlap(plan)
        if self._mitigation != "none":
            digest = hashlib.sha256(f"{self.twirl_seed} {len(history)}".encode()).digest()
            seed = int.from_bytes(digest[:7])
            plan = calibrated(plan, self._mitigation, self._need, readout, mirrors, seed)
            assert plan.mitigation is not None
            added = math.sqrt((self._need.costs / plan.mitigation.readout).sum())
            error = math.hypot(error, self._need.unit * added)
        if not self._knows_noise:
            assumes += "; noise adds no variance to the settings"
        else:
            assumes += (
                "; noise is as in the config" if self._layout else "; readout errs by about 2%"
            )
        return dataclasses.replace(plan, prediction=Prediction(error, assumes))

    @property
    def _knows_noise(self) -> bool:
        return self._options["method"] == "auto" and len(self._hamiltonian) <= _MOST_NOISY_TERMS

    def _placed(self, plan: Plan) -> Plan:
        """The plan on the layout. A planner reuses a prior's circuits, which may not fit it."""
        if (layout := self._layout) is None:
            return plan
        settings = tuple(
            dataclasses.replace(setting, clifford=layout.synthesize(setting.observable.paulis))
            if layout.unlinked_pair(setting.clifford)
            else setting
            for setting in plan.settings
        )
        return dataclasses.replace(plan, settings=settings, layout=layout)

    def _enlarged(self, plan: Plan, shots: int) -> Plan:
        """The same settings on more shots. The shares of "auto" stay right, and near the best."""
        if self._options["method"] != "auto":
            return self._placed(self._inner.plan(shots))
        weights = np.array([setting.shots for setting in plan.settings], float)
        counts = (ladder_shots if self._layout else whole_shots)(weights, shots)
        assert plan.prediction is not None
        error = plan.prediction.std_error * math.sqrt(plan.shots / shots)
        prediction = Prediction(error, plan.prediction.assumes)
        return dataclasses.replace(with_shots(plan, counts), prediction=prediction)

    def _calibration(self, shots: int) -> tuple[int, int]:
        """The shots for the readout, and for mirror circuits."""
        if shots < self.least_shots:
            parts = f"{self._inner.least_shots} settings"
            parts += " and their calibration" if any(self._least) else ", which need one each"
            raise InputError(
                f"{shots} shots cannot cover {parts}: give at least {self.least_shots} shots"
            )
        allocation = self._options["allocation"]
        free = shots - self.least_shots
        extras = [fraction * free for fraction in self._fractions]
        listed = allocation is not None and not isinstance(allocation, str)
        # Shots that are given for each group are kept, if the budget has room beside them.
        room = shots - sum(map(int, allocation)) - sum(self._least) if listed else -1
        if room >= 0 and any(self._fractions):
            mirrors = int(room * self._fractions[1] / sum(self._fractions))
            extras = [room - mirrors, mirrors]
        return self._least[0] + int(extras[0]), self._least[1] + int(extras[1])

    def _best_planner(self) -> Planner:
        """For "auto" on a device, the planner of the commutation rule that starts out best."""
        options, n = self._options, self._hamiltonian.num_qubits
        rule = options["commutation"]
        if rule is None and isinstance(self._source, Grouping):
            rule = self._source.commutation
        if rule is not None or options["method"] != "auto" or self._layout is None:
            return self._planner(rule)
        if not self._knows_noise:
            return self._fitting("qubitwise") or self._planner("full")
        tighter = (self._fitting(rule) for rule in _TIGHTER_RULES if block_size(rule, n) < n)
        planners = [self._planner("full"), *filter(None, tighter)]
        if len(planners) == 1:
            return planners[0]
        unit = float(np.abs(self._hamiltonian.coefficients).max())
        self._noise.shots = self._shots or planners[-1].rough_shots(self._precision or unit)
        return min(planners, key=lambda planner: planner.rough_shots(unit))

    def _fitting(self, rule: Commutation) -> Planner | None:
        """The rule's planner, unless it needs more settings than options or budget allow."""
        try:
            planner = self._planner(rule)
        except InputError:
            return None
        needed = 2 * planner.least_shots + sum(self._least)
        return planner if needed <= (self._shots or math.inf) else None

    def _planner(self, rule: Commutation | None) -> Planner:
        options: dict[str, Any] = {**self._options, "commutation": rule}
        layout = self._layout
        if self._knows_noise:
            options |= {"noise": self._noise, "effort": _EFFORT}
        if layout is None:
            return new_planner(self._source, **options)
        n = self._hamiltonian.num_qubits
        block = block_size("full" if rule is None else rule, n)

        def synthesize(paulis: PauliTable) -> stim.Circuit:
            return layout.synthesize(paulis, block, trials=30 if n <= 24 else 1)

        options |= {"synthesize": synthesize, "round_shots": ladder_shots}
        if options["method"] == "auto" and options["max_settings"] is None:
            groups = new_planner(self._source, commutation=rule, method="sorted-insertion")
            least = groups.least_shots
            affordable = (self._shots or 10**6) // _SHOTS_A_SETTING
            options["max_settings"] = min(max(affordable, least + 4), 2 * least + 10)
        return new_planner(self._source, **options)


def _check_overlap(plan: Plan) -> None:
    read = np.concatenate(
        [plan.hamiltonian.paulis.find(s.observable.paulis) for s in plan.settings]
    )
    if any(s.two_qubit_gates for s in plan.settings) and np.bincount(read[read >= 0]).max() < 2:
        other = ", or a method that repacks" if plan.method == "sorted-insertion" else ""
        raise InputError(
            'mitigation="zne" extrapolates from terms that several settings read, and this plan '
            f'reads each term once; use mitigation="full"{other}'
        )
