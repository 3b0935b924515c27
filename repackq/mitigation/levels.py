"""Each setting's shots at each noise level, rescaled by the decay that they and its mirror show."""

import math
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, IntArray, offsets_of
from repackq.mitigation import decay
from repackq.mitigation.readout_rates import ReadoutCorrection
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.plans.plan import Setting
from repackq.plans.samples import Role, Round
from repackq.plans.spread import Spread, spread_of

KINDS = ("setting", "folded", "folded further")
"""The role of the circuits at each noise level."""

_MOST_EXPONENT = 30
"""Keeps the square of a lost term's gain finite."""


@dataclass(frozen=True, eq=False)
class Level:
    """One setting's shots at one noise level, each term rescaled by exp(level × rate).

    Attributes:
        means: Of the terms.
        spread: Of the setting's observable.
        slopes: Of its mean, by the readout's rates.
        block_means: Its mean in each block of twirls.
    """

    level: int
    means: FloatArray
    spread: Spread
    slopes: FloatArray
    block_means: list[float]

    @property
    def shot_variance(self) -> float:
        return self.spread.squares / max(self.spread.shots - 1, 1)


@dataclass(frozen=True, eq=False)
class Part:
    """One setting of one round. `depth` counts its CZ layers and the state's."""

    round: int
    weight: float
    setting: Setting
    shares: FloatArray
    depth: int
    decay: decay.Decay
    levels: list[Level]

    def weights(self, bend: float) -> FloatArray:
        return decay.weights_of([one.level for one in self.levels], bend)

    def curvature(self, bend: float) -> FloatArray:
        return decay.curvature([one.level for one in self.levels], self.decay.rates, bend)

    def means(self, bend: float) -> FloatArray:
        """Of the terms, at no noise."""
        weights = self.weights(bend)
        means = weights @ np.array([level.means for level in self.levels])
        return means / (1 + np.maximum(weights @ self.decay.overfit[: len(weights)], -0.5))


def parts_of(
    index: int, one: Round, weight: float, unit: float, readout: ReadoutCorrection
) -> list[Part]:
    assert one.plan.mitigation is not None
    levels = one.plan.mitigation.levels_run
    settings, by_role = one.plan.settings, one.samples.by_role
    blocks: list[dict[str, list[Counts]]] = [{} for _ in settings]
    for (kind, j, _), counts in by_role.items():
        if j is not None and kind in KINDS:
            blocks[j].setdefault(kind, []).append(counts)
    folded = [j for j, kinds in enumerate(blocks) if len(kinds) > 1]
    decays, fit = {}, None
    if folded:
        read = [
            [
                _terms(settings[j], counts, readout)
                for counts in (
                    *(Counts.merge(blocks[j][kind]) for kind in KINDS[:2]),
                    by_role[Role("mirror", j)],
                )
            ]
            for j in folded
        ]
        means, variances = np.concatenate(read, axis=2).swapaxes(0, 1)
        signs = np.concatenate(
            [settings[j].diagonal.signs * _mirror_signs(j, settings[j]) for j in folded]
        )
        fit = decay.fit_decay(levels, means[:2], variances[:2], means[2] * signs, variances[2])
        ends = offsets_of([len(settings[j].observable) for j in folded])
        decays = {j: fit[slice(*ends[k : k + 2])] for k, j in enumerate(folded)}
    prepared = one.samples.prepared
    parts = []
    for j, setting in enumerate(settings):
        shares = setting.observable.coefficients / unit
        depth = len(one.plan.layers(setting).pairs) + (prepared.depth if prepared else 1)
        own = decays.get(j) or decay.unmeasured(len(shares), fit, is_noisy=depth > 0)
        rescaled = [
            _level(level, setting, shares, own.rates, by_block, readout)
            for level, by_block in zip(levels, blocks[j].values(), strict=False)
        ]
        parts.append(Part(index, weight, setting, shares, depth, own, rescaled))
    return parts


def _terms(setting: Setting, counts: Counts, readout: ReadoutCorrection) -> FloatArray:
    """Each term's mean with the readout corrected, and that mean's variance."""
    masks, shots = setting.diagonal.masks, counts.shots
    means = readout.read(masks, np.zeros(len(masks)), counts).means
    variances = (readout.second_moments(masks) - np.minimum(means**2, 1) + 1 / shots) / shots
    return np.array([means * setting.diagonal.signs, variances])


def _level(
    level: int,
    setting: Setting,
    shares: FloatArray,
    rates: FloatArray,
    blocks: list[Counts],
    readout: ReadoutCorrection,
) -> Level:
    masks, signs = setting.diagonal.masks, setting.diagonal.signs
    gains = np.exp(np.minimum(level * rates, _MOST_EXPONENT))
    weights, counts = shares * gains * signs, Counts.merge(blocks)
    read = readout.read(masks, weights, counts)
    block_means = [float(weights @ readout.read(masks, weights, one).means) for one in blocks]
    spread = spread_of(read.values, counts.counts, weights)
    return Level(level, read.means * gains * signs, spread, read.slopes, block_means)


def mirror_target(index: int, qubits: int) -> IntArray:
    """The row of bits that a setting's mirror circuit should read.

    They alternate, or a chip that decays to all zeros would look perfect. Stored runs rely on them.
    """
    return (index + 1 + np.arange(qubits)[None]) % 2


def _mirror_signs(index: int, setting: Setting) -> FloatArray:
    """What each term's bits multiply to in its mirror circuit, with no noise."""
    target = bits.pack(mirror_target(index, setting.observable.num_qubits))
    return np.where(bits.row_weights(setting.diagonal.masks & target) % 2, -1.0, 1.0)


def mirror_signal(one: Round, readout: ReadoutCorrection) -> tuple[float, float]:
    """The signal that a round's mirrors show together, and the most that it could be."""
    total = variance = size = 0.0
    for (kind, j, _), counts in one.samples.by_role.items():
        if kind == "mirror" and j is not None:
            setting = one.plan.settings[j]
            sizes = np.abs(setting.observable.coefficients) / one.plan.hamiltonian.one_norm
            read = readout.read(setting.diagonal.masks, sizes * _mirror_signs(j, setting), counts)
            spread = spread_of(read.values, counts.counts, sizes)
            variance += (spread.squares + sizes.sum() ** 2) / counts.shots**2
            total, size = total + spread.mean, size + sizes.sum()
    if not size:
        return 1.0, 1.0
    mean, most = (math.sqrt(min(max(x / size, 0), 1)) for x in (total, total + 3 * variance**0.5))
    return mean, most
