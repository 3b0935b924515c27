"""From counts to an energy."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.errors import InputError
from repackq.estimation.parities import read_terms
from repackq.estimation.result import Result
from repackq.kernels import spans, thread_map
from repackq.mitigation.postselection import kept_fraction, post_selected
from repackq.mitigation.symmetries import LEAST_KEPT
from repackq.paulis.counts import Counts
from repackq.plans.mitigation import Mitigated
from repackq.plans.plan import Plan, Setting
from repackq.plans.samples import Role, Round, Samples
from repackq.plans.spread import Errors, Spread, errors_of_sum, spread_of
from repackq.plans.verify import verify_once

_ROUNDING = 1e-6
"""An error below this part of another is only the rounding of its square."""


@dataclass(frozen=True, eq=False)
class _Reading:
    """One setting's shots, in units of the largest coefficient.

    `terms` indexes the Hamiltonian, or is -1, and `sums` adds up each term's ±1 readings.
    """

    spread: Spread
    terms: IntArray
    shares: FloatArray
    sums: FloatArray


def analyze(plan: Plan, samples: Samples) -> Result:
    """The energy from a plan and the samples that `execute` gave for it.

    >>> plan = rq.make_plan({"Z": 2.0}, shots=100)
    >>> rq.analyze(plan, rq.execute(plan, "1")).energy
    -2.0
    """
    if not isinstance(plan, Plan) or not isinstance(samples, Samples):
        raise InputError("analyze takes a Plan and the Samples that execute returned for it")
    verify_once(plan)
    return analyze_rounds([Round(plan, 1.0, samples)])


def analyze_rounds(rounds: Sequence[Round]) -> Result:
    """The weighted average of the rounds' energies."""
    tally = Tally()
    for one in rounds:
        tally.add(one)
    return tally.result()


class Tally:
    """The rounds of a run so far. Each round's shots are read once."""

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self._readings: list[list[_Reading]] = []

    def add(self, one: Round) -> None:
        _check(one.plan, one.samples)
        with progress.stage("Estimating"):
            self._readings.append(_readings(one, _unit(one.plan)))
        self.rounds.append(one)

    def result(self, start: int = 0) -> Result:
        """The estimate from the rounds from `start` on."""
        return self.with_errors(start)[0]

    def with_errors(self, start: int = 0) -> tuple[Result, Errors]:
        """That estimate, and the two parts of its error bar that more shots would shrink."""
        rounds = self.rounds[start:]
        plan, unit = rounds[0].plan, _unit(rounds[0].plan)
        total = sum(one.weight for one in rounds)
        weights = [one.weight / total for one in rounds]
        readings = [reading for part in self._readings[start:] for reading in part]

        def corrected(rounds: Sequence[Round]) -> Mitigated:
            if plan.mitigation is not None:
                return plan.mitigation.correct(rounds, weights, unit)
            return _as_read([reading for one in rounds for reading in _readings(one, unit)])

        each = [
            weight for one, weight in zip(rounds, weights, strict=True) for _ in one.plan.settings
        ]
        combined = partial(_combined, readings, each, len(plan.hamiltonian))
        last = _as_read(readings)
        raw = final = combined(last)
        means = {"raw": raw.mean}
        if plan.mitigation is not None:
            final = combined(last := corrected(rounds))
            means |= {"readout": last.readout_only, plan.mitigation.corrects: final.mean}
        extrapolation = last.extrapolated and last.extrapolated.times(unit)
        errors, bar = _errors(plan, final, last)
        if plan.symmetries or (rounds[0].symmetries and kept_fraction(rounds) >= LEAST_KEPT):
            passed = post_selected(rounds, corrected, unit)
            # Signs that the correction has failed can cancel in the ratio, so they are kept.
            passed = replace(passed, systematic=max(passed.systematic, last.systematic))
            selected = combined(passed)
            own_errors, own_bar = _errors(plan, selected, passed)
            # With no spread left, the symmetries alone would give the energy, and not the shots.
            is_measured = max(selected.errors) > _ROUNDING * max(final.errors)
            if plan.symmetries or (is_measured and own_bar < bar):
                final, last, errors, bar = selected, passed, own_errors, own_bar
                means["post-selection"] = final.mean
        energies = {name: plan.hamiltonian.constant + unit * mean for name, mean in means.items()}
        result = Result(
            energy=plan.hamiltonian.constant + unit * final.mean,
            std_error=unit * bar,
            shots=sum(one.samples.shots for one in rounds),
            settings=max(len(one.plan.settings) for one in rounds),
            hamiltonian=plan.hamiltonian,
            expectations=final.expectations,
            rounds=tuple(rounds),
            raw_energy=energies["raw"],
            raw_std_error=unit * max(raw.errors),
            systematic_error=unit * last.systematic,
            corrections=energies,
            extrapolation=extrapolation,
        )
        return result, Errors(unit * errors.seen, unit * errors.unseen)


class _Sum(NamedTuple):
    """A weighted sum of the settings' means, its errors, and each term's mean."""

    mean: float
    errors: Errors
    expectations: FloatArray


def _combined(readings: list[_Reading], weights: list[float], terms: int, read: Mitigated) -> _Sum:
    """`read` has the readings' statistics, corrected or not."""
    parts = zip(readings, read.spreads, read.sums, strict=True)
    readings = [_Reading(spread, one.terms, one.shares, sums) for one, spread, sums in parts]
    # The extra last place gathers the Paulis that are not in the Hamiltonian.
    sums, shots = np.zeros(terms + 1), np.zeros(terms + 1)
    for reading in readings:
        sums[reading.terms] += reading.sums
        shots[reading.terms] += reading.spread.shots
    guesses = [_guess(r, sums, shots) if r.spread.shots == 1 else 0.0 for r in readings]
    mean = math.fsum(w * spread.mean for w, spread in zip(weights, read.spreads, strict=True))
    means = np.divide(sums, shots, out=np.full(terms + 1, np.nan), where=shots > 0)
    return _Sum(mean, errors_of_sum(read.spreads, weights, guesses), means[:-1])


def _errors(plan: Plan, total: _Sum, read: Mitigated) -> tuple[Errors, float]:
    """The errors of the shots with those of the calibration, and the whole error bar."""
    errors = total.errors
    if plan.mitigation is not None:
        errors = Errors(math.hypot(max(errors), math.sqrt(read.variance)), errors.unseen)
    return errors, math.hypot(max(errors), read.systematic)


def _as_read(readings: list[_Reading]) -> Mitigated:
    return Mitigated([one.spread for one in readings], [one.sums for one in readings])


def _readings(one: Round, unit: float) -> list[_Reading]:
    plan, counts = one.plan, one.samples.counts

    def read(span: tuple[int, int]) -> list[_Reading]:
        return [_read(plan, plan.settings[j], counts[j], unit) for j in range(*span)]

    return [reading for part in thread_map(read, spans(len(counts), 256)) for reading in part]


def _unit(plan: Plan) -> float:
    """A power of two near the largest coefficient, so that squares are safe in any unit."""
    return math.ldexp(0.5, math.frexp(np.abs(plan.hamiltonian.coefficients).max(initial=0))[1])


def _read(plan: Plan, setting: Setting, counts: Counts, unit: float) -> _Reading:
    shares = setting.observable.coefficients / unit
    values, sums = read_terms(setting.diagonal, shares, counts)
    terms = setting.rows_in(plan.hamiltonian)
    return _Reading(spread_of(values, counts.counts, shares), terms, shares, sums)


def _guess(reading: _Reading, sums: FloatArray, shots: FloatArray) -> float:
    """The setting's mean as the other settings see it, shrunk towards zero."""
    others = (sums[reading.terms] - reading.sums) / shots[reading.terms] * (reading.terms >= 0)
    return float((reading.shares * others).sum())


def _check(plan: Plan, samples: Samples) -> None:
    if len(samples.counts) != len(plan.settings):
        raise InputError(
            f"the plan has {len(plan.settings)} settings, but the samples are of "
            f"{len(samples.counts)}: they come from another plan"
        )
    n = plan.hamiltonian.num_qubits
    for j, (setting, counts) in enumerate(zip(plan.settings, samples.counts, strict=True)):
        if (counts.shots, counts.num_qubits) != (setting.shots, n):
            raise InputError(
                f"setting {j} takes {setting.shots} shots of {n} qubits, but the samples hold "
                f"{counts.shots} of {counts.num_qubits}: they come from another plan"
            )
        if not samples.fit(j, setting):
            raise InputError(
                f"the samples of setting {j} were taken with another circuit: "
                "they come from another plan"
            )
    wanted = Counter[Role]()
    for role, shots in plan.mitigation.roles(plan) if plan.mitigation else ():
        wanted[role] += shots
    if {role: counts.shots for role, counts in samples.by_role.items()} != wanted:
        planned, held = plan.mitigation.shots if plan.mitigation else 0, samples.calibration
        raise InputError(
            f"the plan takes {planned} shots of calibration, but the samples hold "
            f"{sum(counts.shots for counts in held)}: they come from another plan"
        )
