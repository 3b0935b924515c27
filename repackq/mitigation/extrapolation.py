"""From the shots at each noise level to the readings at no noise, and all of their uncertainty."""

import math
from collections.abc import Sequence

import numpy as np

from repackq.arrays import FloatArray
from repackq.mitigation import decay
from repackq.mitigation.levels import Part, parts_of
from repackq.mitigation.readout_rates import pooled_readout
from repackq.plans.mitigation import Extrapolated, Mitigated
from repackq.plans.plan import operator_ids
from repackq.plans.samples import Round
from repackq.plans.spread import STUDENT, spread_of_sum

_CHANCE = 1.5
"""Standard errors of the gap between line and parabola that are put down to chance. With fewer,
chance often bends the fit. With more, a true bend is noticed late."""


def extrapolate(rounds: Sequence[Round], weights: Sequence[float], unit: float) -> Mitigated:
    """Corrects rounds with these weights, in multiples of `unit`."""
    readout = pooled_readout(rounds)
    parts = [
        part
        for index, (one, weight) in enumerate(zip(rounds, weights, strict=True))
        for part in parts_of(index, one, weight, unit, readout)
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
        systematic=math.hypot(misfit, terms.unamplified(), terms.unknown(), _discord(parts, bend)),
        readout_only=sum(part.weight * _at_level(part, 1) for part in parts),
        extrapolated=_summary(parts, bend, terms),
    )


class _Terms:
    """All readings in one row, for the sizes of the errors that more shots would not remove."""

    def __init__(self, parts: list[Part]) -> None:
        sizes = [len(part.shares) for part in parts]
        self._terms = operator_ids([part.setting for part in parts])
        self.shares = np.concatenate([part.weight * part.shares for part in parts])
        self.rates = np.concatenate([part.decay.rates for part in parts])
        self.lost = np.concatenate([part.decay.lost for part in parts])
        self._guessed = np.concatenate([part.decay.guessed for part in parts])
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
        """A lost term may be anywhere in ±1, and a guessed rate may be wrong by all of itself."""
        errors = self.shares * self._guessed * self.rates
        at_random = np.linalg.norm(np.bincount(self._terms, errors))
        lost = np.abs(np.bincount(self._terms, self.shares * self.lost))
        return math.hypot(
            at_random, errors @ self._means, max(lost.sum() / 2, np.linalg.norm(lost))
        )


def _discord(parts: list[Part], bend: float) -> float:
    """How far the folds lead from where the mirrors alone would, beyond what is usual.

    They part if the noise does not grow in proportion to the depth, as on a chip that heats up.
    """
    gap = usual = 0.0
    for part in parts:
        rates, shares = part.decay.mirrored, part.weight * part.shares * ~part.decay.lost
        means = np.clip(part.levels[0].means * np.exp(rates - part.decay.rates), -1, 1)
        gap += float(shares @ (part.means(bend) - means))
        usual += float(np.abs(shares) @ decay.mirror_reach(means, part.decay))
    usual += 3 * math.sqrt(_variance(parts, [part.weights(bend) for part in parts]))
    return math.sqrt(max(gap**2 - usual**2, 0))


def _bend(parts: list[Part], expected: float) -> tuple[float, float]:
    """How far to go from the line to the parabola for the least squared error, if the line's error
    is as expected or as the third level shows it. Also what is then left of the part not expected.
    """
    if not (parts := [part for part in parts if len(part.levels) == 3]):
        return 0.0, 0.0

    gap = sum(part.weight * float(part.shares @ (part.means(1) - part.means(0))) for part in parts)
    noise = _variance(parts, [part.weights(1) - part.weights(0) for part in parts])
    line, parabola = (_variance(parts, [part.weights(bend) for part in parts]) for bend in (0, 1))
    squared = max(expected**2, gap**2 - _CHANCE**2 * noise)
    covariance = (parabola - line - noise) / 2
    bend = min(max((squared - covariance) / ((squared + noise) or 1), 0.0), 1.0)
    return bend, (1 - bend) * math.sqrt(squared - expected**2)


def _variance(parts: list[Part], weights: list[FloatArray]) -> float:
    """Of the shots and the twirls, for these weights of each part's levels."""
    return _twirl_variance(parts, weights) + sum(
        (part.weight * weight) ** 2 * level.shot_variance / level.spread.shots
        for part, mix in zip(parts, weights, strict=True)
        for weight, level in zip(mix, part.levels, strict=True)
    )


def _twirl_variance(parts: list[Part], weights: list[FloatArray]) -> float:
    """The variance from having run only some twirls, for these weights of each part's levels.

    Blocks differ by shot noise and by their twirls. Where a level has only one block, the twirls'
    part is taken to be the same fraction of a shot's variance as elsewhere in its round.
    """
    if not any(part.depth for part in parts):  # a block cancels the errors of a single layer
        return 0.0
    totals = np.zeros((1 + max(part.round for part in parts), 5))
    for part, mix in zip(parts, weights, strict=True):
        for weight, level in zip(part.weight * mix, part.levels, strict=True):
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


def _at_level(part: Part, level: int) -> float:
    """The setting's mean with only the readout corrected. At a level not run, that of the fit."""
    means = next((one.means for one in part.levels if one.level == level), None)
    means = part.means(0) if means is None else means
    return float(part.shares @ (means * np.exp(-level * part.decay.rates)))


def _summary(parts: list[Part], bend: float, terms: _Terms) -> Extrapolated:
    """At the levels of the last round."""
    variances: dict[int, float] = {
        one.level: 0.0 for p in parts if p.round == parts[-1].round for one in p.levels
    }
    for part in parts:
        sizes = part.shares**2 / (part.shares @ part.shares or 1)
        for one in (one for one in part.levels if one.level in variances):
            damping = float(sizes @ np.exp(-2 * one.level * part.decay.rates))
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
        floor=terms.unamplified(),
    )
