"""From the same shots to the values of several observables, and their covariance."""

import dataclasses
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.estimation.estimator import Tally
from repackq.estimation.result import Result
from repackq.kernels import one_blas_thread, spans
from repackq.paulis.counts import Counts
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.observables import Observables, offsets_in
from repackq.plans.plan import Setting
from repackq.plans.samples import Round
from repackq.plans.spread import Errors, Spread, errors_of_sum

_READINGS_AT_ONCE = 1 << 22
"""Outcomes × terms that are held at a time."""


@dataclass(frozen=True, eq=False)
class Values:
    """An entry for each observable. The fields are those of `Result` and of `Errors`."""

    values: FloatArray
    std_errors: FloatArray
    raw_values: FloatArray
    systematic_errors: FloatArray
    seen: FloatArray
    unseen: FloatArray


@dataclass(frozen=True, eq=False)
class _Reading:
    """One setting's shots, for the observables that have a share in it.

    Attributes:
        sizes: For each of them, the fields of a `Spread` that follow its shots.
        products: The sums of products of their deviations, if covariances are kept.
    """

    shots: int
    owners: IntArray
    sizes: FloatArray
    products: FloatArray | None


class JointTally(Tally):
    """The rounds on one state. As a `Tally`, it has the errors of the least certain observable."""

    def __init__(self, observables: Observables, *, covariance: bool = False) -> None:
        super().__init__()
        self._observables, self._keeps_covariance = observables, covariance
        self._shares: list[csr_array] = []
        self._joint: list[list[_Reading]] = []
        self._known: dict[tuple[int, int], Values] = {}

    def add(self, one: Round) -> None:
        super().add(one)
        if len(self._observables) == 1:
            return
        self._shares.append(shares := self._observables.shares(one.plan))
        ends = offsets_in(one.plan)
        parts = zip(one.plan.settings, one.samples.counts, ends[:-1], ends[1:], strict=True)
        with one_blas_thread():
            readings = [
                _read(setting, counts, shares[start:stop], self._keeps_covariance)
                for setting, counts, start, stop in parts
            ]
        self._joint.append(readings)

    def with_errors(self, start: int = 0) -> tuple[Result, Errors]:
        result, errors = super().with_errors(start)
        if len(self._observables) == 1:
            return result, errors
        each = self.values(start)
        result = dataclasses.replace(
            result, std_error=each.std_errors.max(), systematic_error=each.systematic_errors.max()
        )
        return result, Errors(float(each.seen.max()), float(each.unseen.max()))

    def values(self, start: int = 0) -> Values:
        """The estimates from the rounds from `start` on."""
        if (key := (start, len(self.rounds))) not in self._known:
            plan = self.rounds[start].plan
            if len(self._observables) == 1:
                rows = [_row(*super().with_errors(start))]
            elif plan.mitigation or plan.symmetries:
                rows = self._corrected(start)
            else:
                rows = self._as_read(start)
            self._known[key] = Values(*np.array(rows).T)
        return self._known[key]

    def covariance(self) -> FloatArray:
        """The correlations of the shots as they were read, scaled to the standard errors."""
        errors = self.values().std_errors
        total = np.zeros((len(errors),) * 2)
        for one, readings in zip(self.rounds, self._joint, strict=False):
            for reading in (reading for reading in readings if reading.shots > 1):
                assert reading.products is not None
                scale = one.weight**2 / reading.shots / (reading.shots - 1)
                total[np.ix_(reading.owners, reading.owners)] += scale * reading.products
        spreads = np.sqrt(total.diagonal().clip(0))
        scales = np.divide(errors, spreads, np.zeros(len(errors)), where=spreads > 0)
        total *= np.outer(scales, scales)
        np.fill_diagonal(total, errors**2)
        return total

    def _as_read(self, start: int) -> list[tuple[float, ...]]:
        total = sum(one.weight for one in self.rounds[start:])
        spreads, weights = defaultdict(list), defaultdict(list)
        for one, readings in zip(self.rounds[start:], self._joint[start:], strict=True):
            for reading in readings:
                for k, sizes in zip(reading.owners.tolist(), reading.sizes.tolist(), strict=True):
                    spreads[k].append(Spread(reading.shots, *sizes))
                    weights[k].append(one.weight / total)
        rows: list[tuple[float, ...]] = []
        for k, constant in enumerate(self._observables.constants):
            errors = errors_of_sum(spreads[k], weights[k], [0.0] * len(spreads[k]))
            parts = zip(spreads[k], weights[k], strict=True)
            value = constant + math.fsum(weight * spread.mean for spread, weight in parts)
            rows.append((value, max(errors), value, 0.0, *errors))
        return rows

    def _corrected(self, start: int) -> list[tuple[float, ...]]:
        """A correction's uncertainty depends on the observable, so each is corrected in turn."""
        observables, rows = self._observables, list[tuple[float, ...]]()
        coefficients = observables.coefficients.tocsc()
        shares = [matrix.tocsc() for matrix in self._shares[start:]]
        with progress.stage("Correcting the observables", len(observables)) as advance:
            for k, constant in enumerate(observables.constants.tolist()):
                own = coefficients[:, [k]].toarray().ravel()
                operator = dataclasses.replace(
                    observables.terms, coefficients=own, constant=constant
                )
                tally = Tally()
                for one, matrix in zip(self.rounds[start:], shares, strict=True):
                    tally.add(_reading_only(one, operator, matrix[:, [k]].toarray().ravel()))
                exact = (constant, 0.0, constant, 0.0, 0.0, 0.0)
                rows.append(_row(*tally.with_errors()) if own.any() else exact)
                advance(1)
        return rows


def _row(result: Result, errors: Errors) -> tuple[float, ...]:
    return result.energy, result.std_error, result.raw_energy, result.systematic_error, *errors


def _reading_only(one: Round, operator: Hamiltonian, shares: FloatArray) -> Round:
    """The round as if it had been planned for one operator, which has these shares."""
    settings = []
    parts = np.split(shares, offsets_in(one.plan)[1:-1])
    for setting, part in zip(one.plan.settings, parts, strict=True):
        observable = dataclasses.replace(setting.observable, coefficients=part)
        settings.append(dataclasses.replace(setting, observable=observable))
        vars(settings[-1])["diagonal"] = setting.diagonal
    plan = dataclasses.replace(
        one.plan, hamiltonian=operator, settings=tuple(settings), shares=None
    )
    return dataclasses.replace(one, plan=plan)


def _read(setting: Setting, counts: Counts, shares: csr_array, with_products: bool) -> _Reading:
    owners, diagonal, shots = np.unique(shares.indices), setting.diagonal, counts.shots
    signed = shares[:, owners].toarray() * diagonal.signs[:, None]
    values = np.empty((len(counts.counts), len(owners)))
    for start, stop in spans(len(values), max(1, _READINGS_AT_ONCE // len(signed))):
        overlaps = counts.outcomes[start:stop, None] & diagonal.masks
        odd = np.bitwise_count(np.bitwise_xor.reduce(overlaps, axis=2)) & 1
        values[start:stop] = (1.0 - 2.0 * odd) @ signed
    means = values[0] + counts.counts @ (values - values[0]) / shots
    values -= means
    sizes = [
        means,
        counts.counts @ values**2,
        np.abs(values).max(axis=0),
        2 * np.linalg.norm(signed, axis=0),
        2 * np.abs(signed).sum(axis=0),
    ]
    products = (values.T * counts.counts) @ values if with_products else None
    return _Reading(shots, owners, np.array(sizes).T, products)
