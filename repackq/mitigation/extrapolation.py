"""From the shots at each noise level to the readings at no noise, and all of their uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, offsets_of
from repackq.mitigation import decay
from repackq.mitigation.readout_rates import ReadoutCorrection, pooled_readout
from repackq.paulis.counts import Counts
from repackq.plans.mitigation import Extrapolated, Mitigated
from repackq.plans.plan import Setting, operator_ids
from repackq.plans.samples import Role, Round
from repackq.plans.spread import STUDENT, Spread, spread_of, spread_of_sum

KINDS = ("setting", "folded", "folded further")
"""The role of the circuits at each noise level."""

_MOST_EXPONENT = 30
"""Keeps the square of a lost term's gain finite."""

_CHANCE = 1.5
"""Standard errors of the gap between line and parabola that are put down to chance. With fewer,
chance often bends the fit. With more, a true bend is noticed late."""


@dataclass(frozen=True, eq=False)
class _Level:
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
class _Part:
    """One setting of one round. `depth` counts its CZ layers and the state's."""

    round: int
    weight: float
    setting: Setting
    shares: FloatArray
    depth: int
    decay: decay.Decay
    levels: list[_Level]

    def weights(self, bend: float) -> FloatArray:
        return decay.weights_of([one.level for one in self.levels], bend)

    def curvature(self, bend: float) -> FloatArray:
        return decay.curvature([one.level for one in self.levels], self.decay.rates, bend)

    def means(self, bend: float) -> FloatArray:
        """Of the terms, at no noise."""
        weights = self.weights(bend)
        means = weights @ np.array([level.means for level in self.levels])
        return means / (1 + np.maximum(weights @ self.decay.overfit[: len(weights)], -0.5))


def extrapolate(rounds: Sequence[Round], weights: Sequence[float], unit: float) -> Mitigated:
    """Corrects rounds with these weights, in multiples of `unit`."""
    readout = pooled_readout(rounds)
    parts = [
        part
        for index, (one, weight) in enumerate(zip(rounds, weights, strict=True))
        for part in _parts(index, one, weight, unit, readout)
    ]
    terms = _Terms(parts)
    expected = terms.misfit([part.curvature(0) * (len(part.levels) == 3) for part in parts])
    bend, surprise = _bend(parts, expected)
    misfit = math.hypot(terms.misfit([part.curvature(bend) for part in parts]), surprise)
    spreads, sums, slopes = [], [], np.zeros(readout.rates.shape)
    for part in parts:
        means, mix = part.means(bend), part.weights(bend)
        levels = [level.spread for level in part.levels]
        spreads.append(spread_of_sum(levels, mix, float(part.shares @ means)))
        sums.append(means * levels[0].shots)
        slopes += part.weight * sum(w * one.slopes for w, one in zip(mix, part.levels, strict=True))
    return Mitigated(
        spreads,
        sums,
        readout.variance(slopes) + _twirl_variance(parts, [part.weights(bend) for part in parts]),
        systematic=math.hypot(misfit, terms.unamplified(), terms.unknown()),
        readout_only=sum(part.weight * _at_level(part, 1) for part in parts),
        extrapolated=_summary(parts, bend, terms),
    )


def _parts(
    index: int, one: Round, weight: float, unit: float, readout: ReadoutCorrection
) -> list[_Part]:
    assert one.plan.mitigation is not None
    levels = one.plan.mitigation.levels_run
    settings, by_role = one.plan.settings, one.samples.by_role
    blocks: list[dict[str, list[Counts]]] = [{} for _ in settings]
    for (kind, j, _), counts in by_role.items():
        if j is not None and kind in KINDS:
            blocks[j].setdefault(kind, []).append(counts)
    folded = [j for j, kinds in enumerate(blocks) if len(kinds) > 1]
    decays = {}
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
        signs = np.concatenate([settings[j].diagonal.signs for j in folded])
        fit = decay.fit_decay(levels, means[:2], variances[:2], means[2] * signs, variances[2])
        ends = offsets_of([len(settings[j].observable) for j in folded])
        decays = {j: fit[slice(*ends[k : k + 2])] for k, j in enumerate(folded)}
    prepared = one.samples.prepared
    parts = []
    for j, setting in enumerate(settings):
        shares = setting.observable.coefficients / unit
        depth = len(one.plan.layers(setting).pairs) + (prepared.depth if prepared else 1)
        own = decays.get(j) or decay.Decay.unmeasured(len(shares), lost=depth > 0)
        rescaled = [
            _level(level, setting, shares, own.rates, by_block, readout)
            for level, by_block in zip(levels, blocks[j].values(), strict=False)
        ]
        parts.append(_Part(index, weight, setting, shares, depth, own, rescaled))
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
) -> _Level:
    masks, signs = setting.diagonal.masks, setting.diagonal.signs
    gains = np.exp(np.minimum(level * rates, _MOST_EXPONENT))
    weights, counts = shares * gains * signs, Counts.merge(blocks)
    read = readout.read(masks, weights, counts)
    block_means = [float(weights @ readout.read(masks, weights, one).means) for one in blocks]
    spread = spread_of(read.values, counts.counts, weights)
    return _Level(level, read.means * gains * signs, spread, read.slopes, block_means)


class _Terms:
    """All readings in one row, for the sizes of the errors that more shots would not remove."""

    def __init__(self, parts: list[_Part]) -> None:
        sizes = [len(part.shares) for part in parts]
        self._terms = operator_ids([part.setting for part in parts])
        self.shares = np.concatenate([part.weight * part.shares for part in parts])
        self.rates = np.concatenate([part.decay.rates for part in parts])
        self.lost = np.concatenate([part.decay.lost for part in parts])
        self._depths = np.repeat([max(part.depth, 1) for part in parts], sizes)
        shots = np.repeat([part.levels[0].spread.shots for part in parts], sizes)
        own, worth = np.concatenate([p.means(0) for p in parts]), shots * np.exp(-6 * self.rates)
        pooled = np.bincount(self._terms, worth * own) / np.bincount(self._terms, worth)
        self._means = np.clip(pooled, -1, 1)[self._terms]

    def misfit(self, curvatures: list[FloatArray]) -> float:
        return decay.misfit(self._terms, self.shares, self._means, np.concatenate(curvatures))

    def unamplified(self) -> float:
        return decay.unamplified(self._terms, self.shares * self._means, self.rates / self._depths)

    def unknown(self) -> float:
        """A lost term may be anywhere in ±1, and may err with all the others."""
        shares = self.shares * self.lost
        return math.hypot(np.linalg.norm(np.bincount(self._terms, shares)), shares @ self._means)


def _bend(parts: list[_Part], expected: float) -> tuple[float, float]:
    """How far to go from the line to the parabola for the least squared error, if the line's error
    is as expected or as the third level shows it. Also what is then left of the part not expected.
    """
    if not (parts := [part for part in parts if len(part.levels) == 3]):
        return 0.0, 0.0

    def variance(weights: list[FloatArray]) -> float:
        return _twirl_variance(parts, weights) + sum(
            (part.weight * weight) ** 2 * level.shot_variance / level.spread.shots
            for part, mix in zip(parts, weights, strict=True)
            for weight, level in zip(mix, part.levels, strict=True)
        )

    gap = sum(part.weight * float(part.shares @ (part.means(1) - part.means(0))) for part in parts)
    noise = variance([part.weights(1) - part.weights(0) for part in parts])
    line, parabola = (variance([part.weights(bend) for part in parts]) for bend in (0, 1))
    squared = max(expected**2, gap**2 - _CHANCE**2 * noise)
    covariance = (parabola - line - noise) / 2
    bend = min(max((squared - covariance) / ((squared + noise) or 1), 0.0), 1.0)
    return bend, (1 - bend) * math.sqrt(squared - expected**2)


def _twirl_variance(parts: list[_Part], weights: list[FloatArray]) -> float:
    """The variance from having run only some twirls, for these weights of each part's levels.

    Blocks differ by shot noise and by their twirls. Where a level has only one block, the twirls'
    part is taken to be the same fraction of a shot's variance as elsewhere in its round.
    """
    totals = np.zeros((1 + max(part.round for part in parts), 5))
    for part, mix in zip(parts, weights, strict=True):
        for weight, level in zip(part.weight * mix * (part.depth > 0), part.levels, strict=True):
            count, variance = len(level.block_means), weight**2 * level.shot_variance
            totals[part.round, 0] += variance / count
            if count > 1:
                between = weight**2 * float(np.var(level.block_means, ddof=1)) / count
                shot_noise = variance / level.spread.shots
                scatter = shot_noise**2 / (count - 1)
                totals[part.round, 1:] += variance / count, between, shot_noise, scatter
    total = 0.0
    for exposed, measured, between, shot_noise, scatter in totals:
        if between > shot_noise > 0:
            degrees_of_freedom = shot_noise**2 / scatter
            widened = (between - shot_noise) * (1 + STUDENT / degrees_of_freedom)
            total += widened * exposed / measured
    return total


def _at_level(part: _Part, level: int) -> float:
    """The setting's mean with only the readout corrected. At a level not run, that of the fit."""
    means = next((one.means for one in part.levels if one.level == level), None)
    means = part.means(0) if means is None else means
    return float(part.shares @ (means * np.exp(-level * part.decay.rates)))


def _summary(parts: list[_Part], bend: float, terms: _Terms) -> Extrapolated:
    """At the levels of the last round."""
    variances: dict[int, float] = {
        one.level: 0.0 for p in parts if p.round == parts[-1].round for one in p.levels
    }
    for part in parts:
        sizes = part.shares**2 / (part.shares @ part.shares or 1)
        for one in (one for one in part.levels if one.level in variances):
            damping = sizes @ np.exp(-2 * one.level * part.decay.rates)
            variances[one.level] += part.weight**2 * damping * one.shot_variance / one.spread.shots
    sizes = np.abs(terms.shares)
    return Extrapolated(
        levels=tuple(variances),
        energies=np.array([sum(p.weight * _at_level(p, s) for p in parts) for s in variances]),
        std_errors=np.sqrt(list(variances.values())),
        amplitudes=terms.shares * np.concatenate([part.means(bend) for part in parts]),
        rates=terms.rates,
        signal=float(sizes @ (np.exp(-terms.rates) * ~terms.lost) / (sizes.sum() or 1)),
        branching=terms.misfit([part.decay.rates**2 for part in parts]),
    )


def mirror_signal(rounds: Sequence[Round]) -> tuple[float, float]:
    """The signal that the last round's mirrors show together, and the most that it could be."""
    readout, last = pooled_readout(rounds), rounds[-1]
    total = variance = size = 0.0
    for (kind, j, _), counts in last.samples.by_role.items():
        if kind == "mirror" and j is not None:
            setting = last.plan.settings[j]
            sizes = np.abs(setting.observable.coefficients) / last.plan.hamiltonian.one_norm
            means, variances = _terms(setting, counts, readout)
            total += float(sizes @ (means * setting.diagonal.signs))
            variance, size = variance + (sizes @ np.sqrt(variances)) ** 2, size + sizes.sum()
    if not size:
        return 1.0, 1.0
    mean, most = (math.sqrt(min(max(x / size, 0), 1)) for x in (total, total + 3 * variance**0.5))
    return mean, most
