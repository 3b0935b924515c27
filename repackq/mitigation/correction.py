"""From noisy counts and calibration shots to readings without the measurement's noise.

Every step is differentiated, so the uncertainty of each calibration reaches the error bar.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, Words, offsets_of
from repackq.devices.damping import NoiseModel
from repackq.mitigation.gates import GateFit, Mirror
from repackq.mitigation.readout import ReadoutCorrection
from repackq.mitigation.zne import extrapolate
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.plans.plan import Plan, Setting
from repackq.plans.samples import Round
from repackq.plans.spread import Spread, spread_of

_PROBED_TERMS = 48
_SIGNIFICANT = 3.0


@dataclass(frozen=True, eq=False)
class Mitigated:
    """For each setting of each round: its shots' statistics, and its terms' sums over them.

    `variance` is that of the calibrations and the twirls, beyond the settings' shot noise.
    """

    spreads: list[Spread]
    sums: list[FloatArray]
    variance: float


@dataclass(frozen=True, eq=False)
class _Entry:
    plan: Plan
    setting: Setting
    weight: float
    shares: FloatArray
    counts: Counts
    blocks: tuple[Counts, ...]


@dataclass(frozen=True, eq=False)
class _Gains:
    """What undoes the gates' damping of each entry's terms, and how sure that is.

    Attributes:
        extra: Further shares, through which an entry's shots move the gains.
        by_rates: How the readout's rates move the energy through the gains.
    """

    factors: list[FloatArray]
    extra: list[FloatArray] | None = None
    variance: float = 0.0
    by_rates: FloatArray | float = 0.0


def mitigate(rounds: Sequence[Round], weights: Sequence[float], unit: float) -> Mitigated:
    """Corrects rounds with these weights, in units of `unit`. Their calibrations are pooled."""
    readout = ReadoutCorrection(
        *(Counts.merge([one.samples.calibration[k] for one in rounds]) for k in (0, 1))
    )
    entries = [
        _Entry(one.plan, setting, weight, setting.observable.coefficients / unit, counts, blocks)
        for one, weight in zip(rounds, weights, strict=True)
        for setting, counts, blocks in zip(
            one.plan.settings, one.samples.counts, one.samples.blocks, strict=True
        )
    ]
    gains = _gains(rounds, entries, readout)
    spreads, sums, twirls = [], [], []
    by_rates = np.zeros(readout.rates.shape) + gains.by_rates
    for k, entry in enumerate(entries):
        diagonal, counts = entry.setting.diagonal, entry.counts
        shares = entry.shares * gains.factors[k]
        moving = shares if gains.extra is None else shares + gains.extra[k]
        read = readout.read(diagonal.masks, moving * diagonal.signs, counts)
        means, spread = read.means * diagonal.signs, spread_of(read.values, counts.counts, moving)
        spreads.append(dataclasses.replace(spread, mean=float(shares @ means)))
        sums.append(means * gains.factors[k] * counts.shots)
        by_rates += entry.weight * read.slopes
        if entry.blocks:
            parts = (readout.read(diagonal.masks, moving, block) for block in entry.blocks)
            block_means = [float(moving @ (part.means * diagonal.signs)) for part in parts]
            twirls.append((entry.weight, spread, block_means))
    return Mitigated(
        spreads, sums, gains.variance + readout.variance(by_rates) + _twirl_variance(twirls)
    )


def _gains(rounds: Sequence[Round], entries: list[_Entry], readout: ReadoutCorrection) -> _Gains:
    if not any(entry.blocks for entry in entries):
        return _Gains([np.ones(len(entry.shares)) for entry in entries])
    model = NoiseModel(rounds[0].plan.layout)
    diagonals = [entry.setting.diagonal for entry in entries]
    means = [
        readout.read(d.masks, e.shares, e.counts).means * d.signs
        for e, d in zip(entries, diagonals, strict=True)
    ]
    mirrors = [mirror for one in rounds for mirror in _mirrors(one, model)]
    if not mirrors:
        return _extrapolated(entries, means, model)
    fit = GateFit(mirrors, readout)
    factors, slopes = [], np.zeros(len(fit.scales))
    for entry, diagonal, mean in zip(entries, diagonals, means, strict=True):
        exponents = model.exponents(entry.plan.layers(entry.setting), diagonal.masks)
        design = fit.design(exponents, len(mean))
        factors.append(np.exp(design @ fit.scales))
        slopes += entry.weight * (entry.shares * mean * factors[-1]) @ design
    return _Gains(factors, None, *fit.uncertainty(slopes))


def _mirrors(one: Round, model: NoiseModel) -> list[Mirror]:
    assert one.plan.mitigation is not None
    mirrors = []
    for (j, _), counts in zip(
        one.plan.mitigation.mirrors, one.samples.calibration[2:], strict=True
    ):
        setting = one.plan.settings[j]
        masks = _probed_strings(setting)
        mirrors.append(
            Mirror(masks, model.exponents(one.plan.layers(setting).mirrored(), masks), counts)
        )
    return mirrors


def _probed_strings(setting: Setting) -> Words:
    """Each single Z, and the strings of the setting's largest shares, where a misfit would hurt."""
    largest = np.argsort(-np.abs(setting.observable.coefficients), kind="stable")[:_PROBED_TERMS]
    singles = bits.pack(np.eye(setting.observable.num_qubits, dtype=bool))
    return np.unique(np.concatenate([singles, setting.diagonal.masks[largest]]), axis=0)


def _extrapolated(entries: list[_Entry], means: list[FloatArray], model: NoiseModel) -> _Gains:
    circuits = [(e.plan.layers(e.setting), e.setting.diagonal.masks) for e in entries]
    depths = [model.exponent(*circuit) for circuit in circuits]
    # The readings may say little of the noise's size. A hopeful config must not pass for knowledge.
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
    return _Gains(factors, extra, slope**2 * fit.unexplored_variance)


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
