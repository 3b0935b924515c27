"""mitigation="zne": extrapolation from terms that are read at different depths.

A term of mean μ reads μ exp(−α x) in a setting whose gates are expected to damp it by exp(−x).
One α serves all terms: a fit for each term alone would cost far too much variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray, offsets_of
from repackq.devices.damping import NoiseModel
from repackq.errors import InputError
from repackq.mitigation.gates import GateMitigation
from repackq.mitigation.readout import Gains, ReadoutMitigation, SettingShots
from repackq.mitigation.readout_rates import ReadoutCorrection
from repackq.plans.plan import Plan
from repackq.plans.samples import Round

_PRIOR_SPREAD = 3.0
"""The spread of α before the data. It matters only when they say next to nothing."""

_CLEAR = 4.0
"""A term takes part if its mean is this many standard errors from zero."""


@dataclass(frozen=True)
class Extrapolation(ReadoutMitigation):
    caveat = GateMitigation.caveat
    corrects = "gates"
    residue = 0.03
    twirled = True

    def check_first_round(self, plan: Plan) -> None:
        find = plan.hamiltonian.paulis.find
        read = np.concatenate([find(setting.observable.paulis) for setting in plan.settings])
        if any(self.blocks) and np.bincount(read[read >= 0]).max() < 2:
            other = ", or a method that repacks" if plan.method == "sorted-insertion" else ""
            raise InputError(
                'mitigation="zne" extrapolates from terms that several settings read, and this '
                f'plan reads each term once; use mitigation="full"{other}'
            )

    def gains(
        self, rounds: Sequence[Round], entries: list[SettingShots], readout: ReadoutCorrection
    ) -> Gains:
        if not any(entry.blocks for entry in entries):
            return super().gains(rounds, entries, readout)
        model, means = NoiseModel(rounds[0].plan.layout), [e.means(readout) for e in entries]
        circuits = [(e.plan.layers(e.setting), e.setting.diagonal.masks) for e in entries]
        depths = [model.exponent(*circuit) for circuit in circuits]
        # The readings may say little of the noise's size, and a hopeful config is no knowledge.
        usual = sum(NoiseModel(None).exponent(*circuit).sum() for circuit in circuits)
        if 0 < (listed := sum(depth.sum() for depth in depths)) < usual:
            depths = [depth * usual / listed for depth in depths]
        terms = [e.plan.hamiltonian.paulis.find(e.setting.observable.paulis) for e in entries]
        shots = [np.full(len(e.shares), float(e.counts.shots)) for e in entries]
        fit = extrapolate(np.concatenate(terms), *map(np.concatenate, (depths, means, shots)))
        factors = [np.exp(fit.rate * depth) for depth in depths]
        parts = zip(entries, means, factors, depths, strict=True)
        slope = sum(e.weight * float((e.shares * m * f) @ x) for e, m, f, x in parts)
        influences = np.split(fit.influence, offsets_of([len(m) for m in means])[1:-1])
        extra = [slope * part / e.weight for e, part in zip(entries, influences, strict=True)]
        return Gains(factors, extra, slope**2 * fit.unexplored_variance)


@dataclass(frozen=True, eq=False)
class DecayFit:
    """α, its derivative by each reading, and the variance that the readings leave unexplored."""

    rate: float
    influence: FloatArray
    unexplored_variance: float


def extrapolate(
    terms: IntArray, depths: FloatArray, means: FloatArray, shots: FloatArray
) -> DecayFit:
    """Finds the α at which mean × exp(α × depth) no longer trends with depth, within each term.

    The arguments have one entry for each reading of a term in a setting. A term of −1 is left out.
    """
    index = terms + 1
    held = np.maximum(np.bincount(index, shots), 1)
    pooled, middle = (np.bincount(index, shots * values) / held for values in (means, depths))
    pooled[0] = 0
    pooled[pooled**2 * held < _CLEAR**2] = 0
    levers = shots * pooled[index] * (depths - middle[index])
    rate, reach = 0.0, max(float(depths.max(initial=0)), 1e-12)
    for _ in range(30):
        weights = levers * np.exp(rate * depths)
        slope = max(float(weights @ (means * depths)), 0.0) + _PRIOR_SPREAD**-2
        rate -= float(
            np.clip((weights @ means + rate * _PRIOR_SPREAD**-2) / slope, -0.2 / reach, 0.2 / reach)
        )
    return DecayFit(rate, -weights / slope, (_PRIOR_SPREAD * slope) ** -2)
