"""Dividing a budget between noise levels, twirls and calibration, for mitigation="state"."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from repackq import notices
from repackq.arrays import BoolArray, FloatArray, IntArray
from repackq.devices.damping import readout_rates
from repackq.devices.twirling import block_circuits
from repackq.errors import ExecutionError, InputError
from repackq.mitigation.calibration import LEAST_READOUT, readout_need, round_seed
from repackq.mitigation.decay import curvature, weights_of
from repackq.mitigation.extrapolation import extrapolate, mirror_signal
from repackq.mitigation.forecast import circuit_size, forecast
from repackq.plans.mitigation import Mitigation
from repackq.plans.plan import Plan, Prediction, with_shots
from repackq.plans.planner import Planner
from repackq.plans.prepared import Prepared
from repackq.plans.request import PlanRequest
from repackq.plans.samples import History
from repackq.plans.shots import whole_shots

SHOTS_A_CIRCUIT = 4000
"""The shots that cost as much as loading one circuit, on Google's processors."""

LEAST_FOLDED = 12
"""A setting with fewer shots is not amplified. Its terms count as unknown in the error bar."""

MIRROR_CIRCUITS = 4
_MIRROR_FRACTION, _MIRROR_SHOTS, _MOST_MIRROR_FRACTION = 0.03, 200, 0.2
"""Mirrors only guide the fit. Small budgets give them more, so that they can show a lost signal."""

Levels = tuple[int, int, int]

_STEPS = (2, 4, 6)
"""Between noise levels. A wider one would save few shots, for much longer circuits."""

_USUAL_COST = 2.5
"""About the factor by which extrapolation multiplies the variance, before the levels are chosen."""

_CAUTION = 2.0
"""Until shots show the noise, levels are chosen as if it were this many times the config's."""

_WORTH_A_LEVEL = 0.8
"""A third level must cut the squared error to this fraction, to pay for its circuits."""

_CHECKED_BLOCKS, _WORSE = 12, 50
"""Blocks beyond the first of each level, whose spread measures the twirls' variance. They are
left out only where that would not matter if it were so many times what is expected."""

_MOST_CIRCUITS, _AT_SHOTS = 2000, 10**7
"""Above this budget, circuits grow only as the root of the shots, to keep a run's time bounded."""

_WEAK, _HOPELESS = 0.35, 0.2
"""Signals at which extrapolation costs about 150 and 4,000 times the shots of a perfect chip."""


class AmplifiedPlanner:
    """Spreads each setting's shots over noise levels, by how the signal is expected to decay.

    The config gives the decay for the first round, and the shots so far give it for later ones.
    """

    def __init__(
        self, request: PlanRequest, inner: Planner, record: Callable[..., Mitigation]
    ) -> None:
        self._request, self._inner, self._record = request, inner, record
        layout, hamiltonian = request.layout, request.hamiltonian
        self._prepared = Prepared.of(request.state, layout) if request.state else None
        rates = readout_rates(layout, hamiltonian.num_qubits)
        self._need = readout_need(hamiltonian, rates, inner.least_shots)
        self._is_deep = self._prepared is None or self._prepared.depth > 0
        self._cost = _USUAL_COST if self._is_deep else 1.0
        share = self._need.fraction
        self._readout = share / (share + (1 - share) * math.sqrt(self._cost))
        self._has_warned = False

    @property
    def least_shots(self) -> int:
        return self._inner.least_shots + LEAST_READOUT

    def useful_rounds(self, shots: int) -> int:
        """A small first round shows whether enough signal survives, whatever the method."""
        return max(2, self._inner.useful_rounds(shots)) if shots >= 64 * self.least_shots else 1

    def rough_shots(self, precision: float) -> float:
        main = self._inner.rough_shots(precision / math.sqrt(self._cost))
        roots = np.sqrt(self._need.costs).sum() * (self._need.unit / precision)
        return main / (1 - self._readout - _MIRROR_FRACTION) + float(roots**2 / self._readout)

    def plan(self, shots: int, history: History = ()) -> Plan:
        if shots < self.least_shots:
            raise InputError(
                f"{shots} shots cannot cover {self._inner.least_shots} settings and their "
                f"calibration: give at least {self.least_shots} shots"
            )
        _stop_if_hopeless(history)
        free = shots - LEAST_READOUT - int(self._readout * (shots - self.least_shots))
        plan = self._inner.plan(free, history)
        assert plan.prediction is not None
        rate, branching = self._decay(plan, history)
        error = plan.prediction.std_error
        # A run for a precision ends there, however wide the error of this one round.
        final = min(error, (self._request.options.precision or error) / 2) if history else error
        caution = 1 if history else _CAUTION
        branching *= caution**2 / (final or math.inf)
        levels, fractions, cost = _levels(caution * rate, branching, self._highest_level(plan))
        deep = np.array([self._is_deep or bool(plan.layers(s).pairs) for s in plan.settings])
        weights = np.array([s.shots for s in plan.settings]) * np.where(deep, math.sqrt(cost), 1)
        gate = plan.layout.device.gate if plan.layout else "cz"
        design = _design(weights, deep, fractions, free, rate, gate, SHOTS_A_CIRCUIT)
        left = shots - int(design.shots.sum() + design.mirrors.sum())
        readout = (left - left // 2, left // 2)
        mitigation = self._record(
            "state",
            readout=readout,
            levels=levels,
            folded=tuple(tuple(row[row > 0].tolist()) for row in design.shots[:, 1:]),
            blocks=tuple(tuple(row[row > 0].tolist()) for row in design.blocks),
            block_circuits=design.size,
            mirrors=tuple(design.mirrors.tolist()),
            seed=round_seed(self._request, history),
        )
        error *= weights.sum() / math.sqrt(free * design.shots.sum() / design.excess)
        calibration = self._need.unit * math.sqrt((self._need.costs / readout).sum())
        prediction = Prediction(math.hypot(error, calibration), plan.prediction.assumes)
        plan = with_shots(plan, design.shots[:, 0])
        return replace(plan, mitigation=mitigation, prediction=prediction)

    def _decay(self, plan: Plan, history: History) -> tuple[float, float]:
        """The typical rate of decay, and what scales the error of extrapolating it."""
        if history:
            shots = np.array([one.plan.shots for one in history])
            seen = extrapolate(history, list(shots / shots.sum()), self._need.unit).extrapolated
            assert seen is not None
            # A few mirror shots can lose a term by chance, so only their mean is judged.
            signal, most = mirror_signal(history)
            branching, says = seen.branching * self._need.unit, "the first shots show"
            is_weak = most < _WEAK
        else:
            expected = forecast(plan, self._prepared)
            signal, branching, says = expected.signal, expected.branching, "the config predicts"
            is_weak = signal < _WEAK and plan.layout is not None
        if is_weak and not self._has_warned:
            self._has_warned = True
            notices.warn(
                f"{says} that only {signal:.0%} of the signal survives the circuit, so the error "
                "bar will be very wide. Use a shorter circuit or better qubits"
            )
        return -math.log(min(max(signal, _HOPELESS), 0.999)), branching

    def _highest_level(self, plan: Plan) -> float:
        """At which the circuits still fit the device."""
        if plan.layout is None:
            return math.inf
        return (plan.layout.device.limits.moments - 2) / max(
            circuit_size(plan, self._prepared)[1] - 2, 1
        )


def _stop_if_hopeless(history: History) -> None:
    if history and (most := mirror_signal(history)[1]) < _HOPELESS:
        spent = sum(one.plan.shots for one in history)
        raise ExecutionError(
            f"at most {most:.0%} of the signal survives the circuit, which is too little to "
            f"recover its energy, so the run stopped after {spent:,} shots. Use a shorter circuit "
            'or better qubits, or mitigation="full" for the energy of the state as it is prepared'
        )


def _levels(rate: float, branching: float, highest: float) -> tuple[Levels, FloatArray, float]:
    """The noise levels, their fractions of the shots, and the factor by which the variance grows.

    Levels far apart extrapolate with less variance, until their signal fades or the decay's bend
    shows. `branching` is in standard errors of an estimate that is not extrapolated.
    """
    choices = []
    for step, bend in itertools.product(_STEPS, np.linspace(0, 1, 11)):
        levels = (1, 1 + step, 1 + 2 * step)
        if levels[2 if bend else 1] <= max(highest, 3):
            # A rescaled reading has the second moment exp(2sx), and most means are large.
            spreads = np.sqrt(np.exp(2 * rate * np.array(levels)) - 0.7)
            weights = np.abs(weights_of(levels, bend))
            needs = weights * spreads / spreads[0]
            misfit = branching * curvature(levels, np.array(rate), bend) / rate**2
            squared = (needs.sum() ** 2 + misfit**2) / (_WORTH_A_LEVEL if bend else 1)
            choices.append((squared, levels, needs / needs.sum(), float(weights.sum() ** 2)))
    return min(choices, key=lambda choice: choice[0])[1:]


@dataclass(frozen=True)
class _Design:
    """The circuits of a plan.

    Attributes:
        shots, blocks: For each setting and level, or zero.
        size: The circuits in a block.
        mirrors: The shots of each setting's mirror.
        excess: The factor by which the twirls are expected to raise the variance.
    """

    shots: IntArray
    blocks: IntArray
    size: int
    mirrors: IntArray
    excess: float


def _design(
    weights: FloatArray,
    deep: BoolArray,
    fractions: FloatArray,
    shots: int,
    rate: float,
    gate: str,
    shots_a_circuit: float,
) -> _Design:
    """The blocks and repetitions with the least variance × price, for at most so many shots."""
    wanted = min(_MIRROR_SHOTS * deep.sum(), _MOST_MIRROR_FRACTION * shots)
    spare = min(max(wanted, _MIRROR_FRACTION * shots * deep.any()), shots - len(weights))
    totals = whole_shots(weights, shots - int(spare))
    is_folded = deep & (totals >= LEAST_FOLDED)
    cells = np.zeros((len(weights), len(fractions)), np.int64)
    cells[:, 0] = totals
    for j in np.flatnonzero(is_folded):
        cells[j, fractions > 0] = whole_shots(fractions[fractions > 0], int(totals[j]))
    each = int(spare) // max(int(is_folded.sum()), 1)
    mirrors = is_folded * (each - each % MIRROR_CIRCUITS or each)

    def candidate(size: int) -> _Design:
        scatter = _twirl_scatter(size, rate)
        most = _MOST_CIRCUITS * math.sqrt(max(shots / _AT_SHOTS, 1))
        repetitions = max(math.sqrt(shots_a_circuit / scatter), shots / most)
        twirled = cells * deep[:, None] / size
        while np.maximum(np.round(twirled / repetitions) - 1, 0).sum() < _CHECKED_BLOCKS and min(
            repetitions, twirled.max()
        ) > max(1 / (_WORSE * scatter), 2):
            repetitions /= 1.1
        blocks = np.maximum(np.round(twirled / repetitions), cells > 0).astype(np.int64)
        excess = 1 + scatter * float((cells * twirled / np.maximum(blocks, 1)).sum()) / shots
        return _Design(_evened(cells, blocks * size, repetitions), blocks, size, mirrors, excess)

    def price(design: _Design) -> float:
        return shots + shots_a_circuit * np.minimum(design.blocks * design.size, cells).sum()

    sizes = (1, 4, 8) if block_circuits(gate) == 4 else (1, 16)
    return min(map(candidate, sizes), key=lambda design: design.excess * price(design))


def _twirl_scatter(size: int, rate: float) -> float:
    """The variance that a circuit's twirl adds, over that of one shot.

    Coherent errors like Willow's give these figures in simulation. A lone twirl feels them at first
    order, and a balanced block at second. A block of four is not balanced for every kind of error.
    """
    rate = min(max(rate, 0.05), 0.3)
    return 0.005 * rate**2 + 0.05 * rate * {1: 1.0, 4: 0.1}.get(size, 0.0)


def _evened(shots: IntArray, circuits: IntArray, repetitions: float) -> IntArray:
    """Nearly these shots, and no more in all, with one repetition count or its halves.

    A job has one repetition count, so this is what keeps jobs few.
    """
    large = shots >= 4 * np.maximum(circuits, 1)
    if not large.any():
        return shots
    each = shots[large] / circuits[large]
    halvings = np.maximum(np.round(np.log2(min(repetitions, each.max()) / each)), 0).astype(int)
    top = int(shots[large].sum() / (circuits[large] / 2.0**halvings).sum())
    evened = shots.copy()
    evened[large] = circuits[large] * (top >> halvings)
    return evened
