"""mitigation="full": the damping by a measurement circuit's gates, from mirror circuits.

Twirled noise damps a Z string by exp(−Σ_s θ_s x_s), where x_s is what the config expects of the
source s, a wire or a pair. The config gives only this shape. The scales θ_s are fitted to mirror
circuits, whose every Z string would read +1 without noise: so a device with no noise gets no
correction, and one that has drifted gets the right one. The scales are a common one plus an offset
each, and the offsets are shrunk towards zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, Words
from repackq.devices.damping import NoiseModel, Source
from repackq.mitigation.calibration import LEAST_MIRRORS, LEAST_READOUT
from repackq.mitigation.readout import Gains, ReadoutMitigation, SettingShots
from repackq.mitigation.readout_rates import ReadoutCorrection
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.plans.samples import Round

Exponents = Mapping[Source, FloatArray]

_OFFSET = 0.5
"""How far one source's scale is expected to be from the common one, relative to it."""

_STEPS = 6
_PROBED_TERMS = 48


@dataclass(frozen=True)
class GateMitigation(ReadoutMitigation):
    caveat = "errors in state preparation remain: this is the energy of the state as prepared"
    corrects = "gates"
    residue = 0.015
    least_shots = LEAST_READOUT + LEAST_MIRRORS
    twirled = mirrored = True

    def gains(
        self, rounds: Sequence[Round], entries: list[SettingShots], readout: ReadoutCorrection
    ) -> Gains:
        model = NoiseModel(rounds[0].plan.layout)
        if not (mirrors := [mirror for one in rounds for mirror in _mirrors(one, model)]):
            return super().gains(rounds, entries, readout)
        fit = GateFit(mirrors, readout)
        factors, slopes = [], np.zeros(len(fit.scales))
        for entry in entries:
            layers, masks = entry.plan.layers(entry.setting), entry.setting.diagonal.masks
            design = fit.design(model.exponents(layers, masks), len(masks))
            factors.append(np.exp(design @ fit.scales))
            slopes += entry.weight * (entry.shares * entry.means(readout) * factors[-1]) @ design
        return Gains(factors, None, *fit.uncertainty(slopes))


@dataclass(frozen=True, eq=False)
class Mirror:
    """Z strings of one mirror circuit, what the config expects of them, and its outcomes."""

    masks: Words
    exponents: Exponents
    counts: Counts


def _mirrors(one: Round, model: NoiseModel) -> list[Mirror]:
    """Each is read for every single Z, and for the largest shares, where a misfit would hurt."""
    mirrors = []
    for role, counts in one.samples.by_role.items():
        if role.kind == "mirror" and role.setting is not None:
            setting = one.plan.settings[role.setting]
            order = np.argsort(-np.abs(setting.observable.coefficients), kind="stable")
            singles = bits.pack(np.eye(counts.num_qubits, dtype=bool))
            largest = setting.diagonal.masks[order[:_PROBED_TERMS]]
            masks = np.unique(np.concatenate([singles, largest]), axis=0)
            layers = one.plan.layers(setting).mirrored()
            mirrors.append(Mirror(masks, model.exponents(layers, masks), counts))
    return mirrors


class GateFit:
    """The scales that best explain the mirror circuits."""

    def __init__(self, mirrors: Sequence[Mirror], readout: ReadoutCorrection) -> None:
        self._mirrors, self._readout = mirrors, readout
        sources = sorted({source for mirror in mirrors for source in mirror.exponents})
        self._column = {source: k + 1 for k, source in enumerate(sources)}
        self._designs = [self.design(m.exponents, len(m.masks)) for m in mirrors]
        self._seen = [
            readout.read(m.masks, np.zeros(len(m.masks)), m.counts).means for m in mirrors
        ]
        self.scales = np.zeros(len(sources) + 1)
        self.scales[0] = 1
        self._fit(offset=1e-6)
        self._fit(offset=_OFFSET * max(self.scales[0], 0.2))

    def design(self, exponents: Exponents, strings: int) -> FloatArray:
        """The matrix that takes the scales to each string's −log damping."""
        matrix = np.zeros((strings, len(self._column) + 1))
        for source, exponent in exponents.items():
            matrix[:, 0] += exponent
            if source in self._column:
                matrix[:, self._column[source]] = exponent
        return matrix

    def uncertainty(self, slopes: FloatArray) -> tuple[float, FloatArray]:
        """For a quantity with these derivatives by the scales: the variance that the mirrors give
        it, and its further slopes by the readout's rates, on which the fit also rests.

        The variance is a jackknife over mirrors, which sees their shots, their twirls and the
        model's misfit alike, but is never taken as less than their shot noise.
        """
        parts = self._parts()
        curvature = self._ridge + sum(part[0] for part in parts)
        adjoint = np.linalg.solve(curvature, slopes)
        shifts, shot_noise, by_rates = [], 0.0, np.zeros(self._readout.rates.shape)
        for mirror, (own, pull, influence) in zip(self._mirrors, parts, strict=True):
            shifts.append(slopes @ np.linalg.solve(curvature - own, pull))
            read, counts = (
                self._readout.read(mirror.masks, adjoint @ influence, mirror.counts),
                mirror.counts,
            )
            deviations = read.values - counts.counts @ read.values / counts.shots
            shot_noise += float(counts.counts @ deviations**2) / counts.shots**2
            by_rates += read.slopes
        return max((len(shifts) - 1) * float(np.var(shifts)), shot_noise), by_rates

    def _fit(self, offset: float) -> None:
        """Gauss-Newton steps of weighted least squares."""
        self._ridge = np.diag([1e-6] + [offset**-2] * len(self._column))
        self._weights = [
            self._weigh(*pair) for pair in zip(self._mirrors, self._designs, strict=True)
        ]
        deepest = max(design[:, 0].max() for design in self._designs)
        for _ in range(_STEPS):
            parts = self._parts()
            pull = sum(part[1] for part in parts) - self._ridge @ self.scales
            step = np.linalg.solve(self._ridge + sum(part[0] for part in parts), pull)
            self.scales += step / max(1.0, deepest * np.abs(step).max())

    def _weigh(self, mirror: Mirror, design: FloatArray) -> FloatArray:
        """Inverse variances, lowered because the strings share their shots."""
        n = mirror.counts.num_qubits
        misreading = 4 * bits.unpack(mirror.masks, n) @ self._readout.rates[:, 0]
        variances = -np.expm1(-2 * design[:, 0] * max(self.scales[0], 0.2)) + misreading + 1e-3
        return mirror.counts.shots / variances * min(1, n / len(design)) / 2

    def _parts(self) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
        """Each mirror's terms of the normal equations, and the latter's derivative by its means."""
        parts = []
        for design, seen, weights in zip(self._designs, self._seen, self._weights, strict=True):
            expected = np.exp(-design @ self.scales)
            jacobian = -expected[:, None] * design
            influence = jacobian.T * weights
            parts.append((influence @ jacobian, influence @ (seen - expected), influence))
        return parts
