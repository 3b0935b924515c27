"""mitigation="readout": calibrating the readout, which the techniques for gates build on.

Every step is differentiated, so the uncertainty of each calibration reaches the error bar.
"""

import dataclasses
import itertools
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import stim

from repackq import registry
from repackq.arrays import FloatArray
from repackq.devices.layers import Layers
from repackq.devices.twirling import block_circuits, twirled_block
from repackq.mitigation.calibration import LEAST_READOUT, CalibratedPlanner
from repackq.mitigation.readout_rates import ReadoutCorrection, pooled_readout
from repackq.paulis.counts import Counts
from repackq.plans.mitigation import Mitigated, Mitigation, technique
from repackq.plans.plan import Plan, Setting
from repackq.plans.planner import Planner
from repackq.plans.request import PlanRequest
from repackq.plans.samples import Role, Round
from repackq.plans.shots import even_parts
from repackq.plans.spread import Spread, spread_of
from repackq.plans.tasks import Task, layered_task, setting_task, zeros_like
from repackq.states.preparation import Preparation

_SIGNIFICANT = 3.0
"""Twirls count as varying only beyond so many standard errors of shot noise."""


@dataclass(frozen=True, eq=False)
class SettingShots:
    """One setting of one round, with its outcomes as a whole and by block of twirls."""

    plan: Plan
    setting: Setting
    weight: float
    shares: FloatArray
    counts: Counts
    blocks: tuple[Counts, ...]

    def means(self, readout: ReadoutCorrection) -> FloatArray:
        """Each term's mean, with only the readout corrected."""
        diagonal = self.setting.diagonal
        return readout.read(diagonal.masks, self.shares, self.counts).means * diagonal.signs


@dataclass(frozen=True, eq=False)
class Gains:
    """What undoes the gates' damping of each entry's terms, and how sure that is.

    Attributes:
        extra: Further shares, through which an entry's shots move the gains.
        by_rates: How the readout's rates move the energy through the gains.
    """

    factors: list[FloatArray]
    extra: list[FloatArray] | None = None
    variance: float = 0.0
    by_rates: FloatArray | float = 0.0


@dataclass(frozen=True)
class ReadoutMitigation(Mitigation):
    """How a plan's settings are twirled, and the shots that it spends on calibration.

    Attributes:
        readout: The shots of |0...0⟩ and of |1...1⟩.
        blocks: For each setting, its blocks of twirled circuits. With none, it runs as it is.
        block_circuits: The circuits in a block.
        mirrors: For each mirror circuit, the index of its setting, and its shots.
        seed: Chooses the twirls.
    """

    readout: tuple[int, int]
    blocks: tuple[int, ...]
    block_circuits: int
    mirrors: tuple[tuple[int, int], ...]
    seed: int

    caveat = "errors of the measurement circuits' gates and of state preparation remain"
    least_shots = LEAST_READOUT
    twirled: ClassVar[bool] = False
    mirrored: ClassVar[bool] = False

    @classmethod
    def planner(
        cls, request: PlanRequest, plan_settings: Callable[[PlanRequest], Planner]
    ) -> Planner:
        inner = plan_settings(request)
        return CalibratedPlanner(request, inner, cls, twirled=cls.twirled, mirrored=cls.mirrored)

    @classmethod
    def circuits_a_setting(cls, gate: str) -> tuple[float, float]:
        return 1, block_circuits(gate) if cls.twirled else 1

    @property
    def shots(self) -> int:
        return sum(self.readout) + sum(shots for _, shots in self.mirrors)

    def roles(self, plan: Plan) -> list[tuple[Role, int]]:
        """The settings, twirled or not, and then the calibration."""

        def block(role: Role, shots: int) -> list[tuple[Role, int]]:
            return [(role, part) for part in even_parts(shots, self.block_circuits)]

        roles = []
        for j, (setting, blocks) in enumerate(zip(plan.settings, self.blocks, strict=True)):
            for k, shots in enumerate(even_parts(setting.shots, blocks)):
                roles += block(Role("setting", j, k), shots)
            roles += [] if blocks else [(Role("setting", j), setting.shots)]
        roles += zip((Role("zeros"), Role("ones")), self.readout, strict=True)
        for k, (j, shots) in enumerate(self.mirrors):
            roles += block(Role("mirror", j, k), shots)
        return roles

    def tasks(self, plan: Plan, state: Preparation) -> list[Task]:
        """Every twirl is undone inside its circuit, so a setting's circuits are one Clifford."""
        rng, zeros, tasks = np.random.default_rng(self.seed), zeros_like(state), []
        wires = len(plan.layout.wires) if plan.layout else state.num_qubits
        for (kind, j, block), group in itertools.groupby(self.roles(plan), lambda pair: pair[0]):
            if j is None:
                circuits = [Layers(np.full((1, wires), int(kind == "ones")), ())]
            elif block is None:
                tasks.append(setting_task(plan, j, state))
                continue
            else:
                layers = plan.layers(plan.settings[j])
                layers = layers.mirrored() if kind == "mirror" else layers
                circuits = twirled_block(layers, self.block_circuits, rng)
            start = state if kind == "setting" else zeros
            for (_, shots), layers in zip(group, circuits, strict=False):
                tasks.append(layered_task(plan, start, layers, shots))
        return tasks

    def fault(self, plan: Plan) -> str | None:
        if self.method not in registry.MITIGATIONS or technique(self.method) is not type(self):
            return f"no mitigation is {self.method!r} with these circuits"
        if self.block_circuits not in (4, 16):
            return f"no mitigation is {self.method!r} in blocks of {self.block_circuits!r}"
        indices, shots = [j for j, _ in self.mirrors], [count for _, count in self.mirrors]
        wholes = (*self.readout, *self.blocks, *indices, *shots, self.seed)
        are_whole = all(isinstance(k, numbers.Integral) and int(k) >= 0 for k in wholes)
        if not are_whole or 0 in (*self.readout, *shots):
            return "each calibration circuit needs a whole number of shots, at least 1"
        if len(self.blocks) != len(plan.settings) or max(indices, default=-1) >= len(self.blocks):
            return "the twirls and mirror circuits are those of a plan with other settings"
        if self.mirrored and any(self.blocks) != (len(indices) > 1):
            return "twirled settings need at least two mirror circuits to calibrate them"
        for j, (setting, blocks) in enumerate(zip(plan.settings, self.blocks, strict=True)):
            gates = isinstance(setting.clifford, stim.Circuit) and plan.gates(setting)
            if setting.rotation and (self.twirled or blocks):
                return f'setting {j} rotates the orbitals, which mitigation="state" alone corrects'
            if self.twirled and gates and not blocks:
                return f"setting {j} has two-qubit gates, but they are not twirled"
        return None

    def correct(self, rounds: Sequence[Round], weights: Sequence[float], unit: float) -> Mitigated:
        return _corrected(rounds, weights, unit, self.gains)

    def gains(
        self, rounds: Sequence[Round], entries: list[SettingShots], readout: ReadoutCorrection
    ) -> Gains:
        """What undoes the gates' damping. This technique leaves it."""
        return Gains([np.ones(len(entry.shares)) for entry in entries])


def _corrected(
    rounds: Sequence[Round], weights: Sequence[float], unit: float, undo_gates: Callable[..., Gains]
) -> Mitigated:
    """The rounds' calibrations are pooled."""
    readout = pooled_readout(rounds)
    entries = [
        SettingShots(
            one.plan, setting, weight, setting.observable.coefficients / unit, counts, blocks
        )
        for one, weight in zip(rounds, weights, strict=True)
        for setting, counts, blocks in zip(
            one.plan.settings, one.samples.counts, one.samples.blocks, strict=True
        )
    ]
    gains = undo_gates(rounds, entries, readout)
    spreads, sums, twirls, readout_only = [], [], [], 0.0
    by_rates = np.zeros(readout.rates.shape) + gains.by_rates
    for k, entry in enumerate(entries):
        diagonal, counts = entry.setting.diagonal, entry.counts
        shares = entry.shares * gains.factors[k]
        moving = shares if gains.extra is None else shares + gains.extra[k]
        read = readout.read(diagonal.masks, moving * diagonal.signs, counts)
        means, spread = read.means * diagonal.signs, spread_of(read.values, counts.counts, moving)
        spreads.append(dataclasses.replace(spread, mean=float(shares @ means)))
        sums.append(means * gains.factors[k] * counts.shots)
        readout_only += entry.weight * float(entry.shares @ means)
        by_rates += entry.weight * read.slopes
        if entry.blocks:
            parts = (readout.read(diagonal.masks, moving, block) for block in entry.blocks)
            block_means = [float(moving @ (part.means * diagonal.signs)) for part in parts]
            twirls.append((entry.weight, spread, block_means))
    variance = gains.variance + readout.variance(by_rates) + _twirl_variance(twirls)
    return Mitigated(spreads, sums, variance, readout_only=readout_only)


def _twirl_variance(twirls: list[tuple[float, Spread, list[float]]]) -> float:
    """The variance from having run only some twirls.

    A block's mean varies by its shot noise, and by some fraction of one shot's variance. That
    fraction is estimated from all the settings that have several blocks, and applied to every one.
    With balanced blocks it is mostly far too small to see, so an excess that shot noise explains
    is not counted: it would only make the error bar erratic.
    """
    excess = chance = measured = exposed = 0.0
    for weight, spread, means in twirls:
        variance, count = weight**2 * spread.squares / max(spread.shots - 1, 1), len(means)
        exposed += variance / count
        if count > 1:
            measured += variance / count
            excess += weight**2 * float(np.var(means, ddof=1)) / count - variance / spread.shots
            chance += 2 * (variance / spread.shots) ** 2 / (count - 1)
    return excess * exposed / measured if measured and excess > _SIGNIFICANT * chance**0.5 else 0.0
