"""How fast each term decays with the noise level, and what one exponential leaves out.

With twirled noise scaled by s, a term of mean μ reads m_s = Σ_p a_p exp(−s x_p). The sum is over
the Pauli paths through the circuit, and Σ_p a_p = μ. For a rate x near the x_p, the rescaled
reading g_s = m_s exp(s x) is nearly constant, so a line or a parabola through it reaches μ at
s = 0. That is linear in the shots, and an error in x enters only at second order.

The constants were chosen on exact simulations of random spin circuits and molecular ansatzes,
under depolarizing, coherent and decay noise of up to 2.5 times Willow's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import BoolArray, FloatArray, IntArray

LEAST_MIRROR = 0.01
"""A mirror circuit that reads less than this has lost the term, however many its shots."""

_RATIO, _RATIO_SPREAD = 0.9, 0.2
"""A term's rate over its mirror's. It is below one, as a mirror also weighs paths with a_p = 0."""

_SCATTER, _MOST_SCATTER = 0.2, 0.2
"""How far one term's rate is from that guess, relative to it and at most."""

_CANCELLING = 0.2
"""A smaller mean may be a difference of paths, whose apparent rate says nothing of theirs."""

_CURVATURE, _THIRD_ORDER = 0.04, 0.008
"""The errors of a line and of a parabola, over the product of s x at their levels and over the
amplitude outside a term's largest path. Four in five of the simulated errors were smaller."""

_ASYMMETRY = 0.1
"""The part of one layer's noise that folding misses. A fold meets a Pauli as it is before a CZ and
as it is after, so noise that tells the two apart is not exactly tripled. The differences cancel
along the circuit but for its ends. The simulated part was 0.01 to 0.17."""

_STEPS = 4


@dataclass(frozen=True, eq=False)
class Decay:
    """The decay of some readings, each of one term in one setting.

    Attributes:
        rates: x.
        lost: Where the mirror circuit showed no signal, so that nothing is known of the term.
        guessed: Where x is that of other settings, since this one had too few shots to amplify.
        mirrored, mirrored_errors: The x that the mirror alone gives, and its standard error.
        overfit: For each level, the relative bias that a unit weight on it gets from fitting x to
            the same shots (Stein's lemma). It falls as their number.
    """

    rates: FloatArray
    lost: BoolArray
    guessed: BoolArray
    mirrored: FloatArray
    mirrored_errors: FloatArray
    overfit: FloatArray

    def __getitem__(self, readings: slice) -> "Decay":
        return Decay(*(column[..., readings] for column in vars(self).values()))


def unmeasured(readings: int, others: Decay | None, *, is_noisy: bool) -> Decay:
    """The decay of a setting that was not amplified, from that of those that were."""
    lost = is_noisy and (others is None or others.lost.mean() > 0.5)
    rate = others.rates[~others.lost].mean() if others and is_noisy and not lost else 0.0
    rates, every = np.full(readings, rate), np.ones(readings, bool)
    return Decay(rates, every & lost, every, rates, 0 * rates, np.zeros((3, readings)))


def weights_of(levels: Sequence[int], bend: float) -> FloatArray:
    """The weights of the g_s that extrapolate to s = 0.

    With `bend` 0 they are a line's through the first two levels, and with 1 a parabola's.
    """

    def through(nodes: Sequence[int]) -> FloatArray:
        lagrange = [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
        return np.array(lagrange + [0.0] * (len(levels) - len(nodes)))

    return (1 - bend) * through(levels[:2]) + bend * through(levels)


def fit_decay(
    levels: Sequence[int],
    means: FloatArray,
    variances: FloatArray,
    mirrors: FloatArray,
    mirror_variances: FloatArray,
) -> Decay:
    """Fits each rate to the first two levels, shrunk towards a multiple of its mirror's.

    Args:
        levels: The two or three noise levels, of which the first is 1.
        means: Each reading's at the first two, in two rows.
        variances: Those of `means`.
        mirrors: What each reads after its circuit's inverse and its circuit: about exp(−2x).
        mirror_variances: Those of `mirrors`.
    """
    mirrors, mirror_variances = _shrunk(mirrors, mirror_variances)
    floor = np.clip(2 * np.sqrt(mirror_variances), LEAST_MIRROR, 0.5)
    kept, seen = mirrors >= floor, np.clip(mirrors, floor, 1)
    shape, shape_variance = -np.log(seen) / 2, mirror_variances / (2 * seen) ** 2

    def rescaled(rates: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """g_1, the slope of g, and the variance that each level gives that slope."""
        gains = np.exp(np.outer(levels[:2], rates))
        first, second = means * gains
        return first, (second - first) / step, variances * (gains / step) ** 2

    ratio, step = _RATIO, levels[1] - 1
    scatter = np.minimum((_SCATTER * shape) ** 2 + shape_variance, _MOST_SCATTER**2) + 1e-12
    for _ in range(_STEPS):
        size, slope, noise = rescaled(ratio * shape)
        weights = kept * shape / (noise.sum(axis=0) + scatter * (size**2 + _CANCELLING**2))
        # The noise of g_1 is in both factors of each product, so its variance is taken out.
        pull = weights @ (size * slope + noise[0] * step) + (ratio - _RATIO) / _RATIO_SPREAD**2
        stiffness = max((weights * shape) @ (size**2 - noise[0] * step**2), 0) + _RATIO_SPREAD**-2
        ratio = float(np.clip(ratio - pull / stiffness, 0.5, 1.3))

    rates = guess = ratio * shape
    reach = 3 * np.sqrt(scatter)
    for _ in range(_STEPS):
        size, slope, noise = rescaled(rates)
        shrinkage = _CANCELLING**2 + noise.sum(axis=0) / scatter
        stiffness = size**2 + shrinkage
        rates = rates - (size * slope + shrinkage * (rates - guess)) / stiffness
        rates = np.clip(rates, guess - reach, guess + reach)
    rate_variance = noise.sum(axis=0) * (size / stiffness) ** 2
    overfit = np.outer(np.square(levels) / 2, rate_variance)
    overfit[:2] += np.array([[1], [-levels[1]]]) * noise * step / stiffness
    errors = np.sqrt(shape_variance)
    return Decay(rates * kept, ~kept, kept & False, _RATIO * shape * kept, errors, overfit * kept)


def _shrunk(mirrors: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Drawn towards their mean, so that a few shots do not lose a term by chance."""
    mean = mirrors.mean()
    scatter = (max(1 - mean, 0) / 2) ** 2 + variances.mean() / math.sqrt(len(mirrors))
    own = scatter / (scatter + variances)
    return mean + own * (mirrors - mean), own * variances


def mirror_reach(means: FloatArray, decay: Decay) -> FloatArray:
    """How far means that were corrected by their mirrors alone may be from the true ones."""
    rates = 2 * _RATIO_SPREAD * decay.mirrored + 3 * decay.mirrored_errors
    return (np.abs(means) + _CANCELLING) * rates


def curvature(levels: Sequence[int], rates: FloatArray, bend: float) -> FloatArray:
    """The relative error that extrapolating with `weights_of` leaves in a term of many paths."""
    line = _CURVATURE * math.prod(levels[:2]) * rates**2
    if len(levels) < 3:
        return line
    return np.hypot((1 - bend) * line, bend * _THIRD_ORDER * math.prod(levels) * rates**3)


def misfit(terms: IntArray, shares: FloatArray, means: FloatArray, errors: FloatArray) -> float:
    """The size of the energy's error, from each reading's `curvature`.

    A mean near ±1 is a single path, and so one exponential. The other terms err partly with the
    sign of their means, and partly at random by as much as such terms' means typically are.
    """
    branched = shares * np.clip(1 - means**2, 0, 1) ** 2
    weights = np.abs(branched * shares)
    typical = np.sqrt(weights @ means**2 / (weights.sum() or 1))
    at_random = typical * np.linalg.norm(np.bincount(terms, branched * errors))
    return float(np.hypot((branched * means) @ errors, at_random))


def unamplified(terms: IntArray, energies: FloatArray, layer_rates: FloatArray) -> float:
    """The size of the error that folding cannot see, from each reading's part of the energy."""
    parts = np.bincount(terms, energies * layer_rates)
    return _ASYMMETRY * float(np.hypot(parts.sum(), np.linalg.norm(parts)))
