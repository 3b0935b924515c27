"""From counts to an energy. docs/error-bars.md gives the reasoning behind the error bar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq import progress
from repackq.arrays import FloatArray, IntArray
from repackq.errors import InputError
from repackq.estimation.parities import read_terms
from repackq.estimation.result import Result
from repackq.estimation.samples import Round, Samples
from repackq.kernels import spans, thread_map
from repackq.paulis.counts import Counts
from repackq.planning.plan import Plan, Setting
from repackq.planning.verify import verify

_UNSEEN_EVENTS = 2.35
"""An event not seen in M shots may have a rate of 3 / M, at 95%. This is (3 / 1.96)²."""


@dataclass(frozen=True, eq=False)
class _Reading:
    """The statistics of one setting's shots, in units of the largest coefficient.

    `jump` is how far a rare outcome might move one shot's value, and `span` how far any could.
    """

    shots: int
    mean: float
    squares: float
    jump: float
    span: float
    terms: IntArray
    shares: FloatArray
    sums: FloatArray


def analyze(plan: Plan, samples: Samples) -> Result:
    """The energy from a plan and the samples that `execute` gave for it."""
    if not isinstance(plan, Plan) or not isinstance(samples, Samples):
        raise InputError("analyze takes a Plan and the Samples that execute returned for it")
    verify(plan)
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
        plan, counts, unit = one.plan, one.samples.counts, _unit(one.plan)

        def read(span: tuple[int, int]) -> list[_Reading]:
            return [_read(plan, plan.settings[j], counts[j], unit) for j in range(*span)]

        with progress.stage("Estimating"):
            parts = thread_map(read, spans(len(counts), 256))
        self.rounds.append(one)
        self._readings.append([reading for part in parts for reading in part])

    def result(self, start: int = 0) -> Result:
        """The estimate from the rounds from `start` on."""
        rounds, readings = self.rounds[start:], self._readings[start:]
        hamiltonian, unit = rounds[0].plan.hamiltonian, _unit(rounds[0].plan)
        total = sum(one.weight for one in rounds)
        weights = [one.weight / total if len(rounds) > 1 else 1.0 for one in rounds]
        weighted = [(w, r) for w, part in zip(weights, readings, strict=True) for r in part]
        # The extra last place gathers the Paulis that are not in the Hamiltonian.
        sums, shots = np.zeros(len(hamiltonian) + 1), np.zeros(len(hamiltonian) + 1)
        for _, reading in weighted:
            sums[reading.terms] += reading.sums
            shots[reading.terms] += reading.shots
        variance = sum(w * w * _variance_of_mean(r, sums, shots) for w, r in weighted)
        return Result(
            energy=hamiltonian.constant + unit * math.fsum(w * r.mean for w, r in weighted),
            std_error=unit * math.sqrt(variance + _allowance(weighted)),
            shots=sum(one.samples.shots for one in rounds),
            settings=len({str(s.clifford) for one in rounds for s in one.plan.settings}),
            hamiltonian=hamiltonian,
            expectations=sums[:-1] / shots[:-1],
            rounds=tuple(rounds),
        )


def _unit(plan: Plan) -> float:
    """A power of two near the largest coefficient, so that squares are safe in any unit."""
    return math.ldexp(0.5, math.frexp(np.abs(plan.hamiltonian.coefficients).max(initial=0))[1])


def _read(plan: Plan, setting: Setting, counts: Counts, unit: float) -> _Reading:
    shares = setting.observable.coefficients / unit
    values, sums = read_terms(setting.diagonal, shares, counts)
    shots = counts.shots
    mean = values[0] + float(((values - values[0]) * counts.counts).sum()) / shots
    deviations = (values - mean) ** 2
    return _Reading(
        shots=shots,
        mean=float(mean),
        squares=float((deviations * counts.counts).sum()),
        jump=math.sqrt(max(4 * (shares**2).sum(), deviations.max())),
        span=2 * float(np.abs(shares).sum()),
        terms=plan.hamiltonian.paulis.find(setting.observable.paulis),
        shares=shares,
        sums=sums,
    )


def _variance_of_mean(reading: _Reading, sums: FloatArray, shots: FloatArray) -> float:
    if reading.shots > 1:
        return reading.squares / (reading.shots - 1) / reading.shots
    # One shot has no sample variance. Its squared distance from a guess that it had no part in is,
    # on average, the variance plus the guess's own error. The guess is from the other settings.
    others = (sums[reading.terms] - reading.sums) / shots[reading.terms] * (reading.terms >= 0)
    return float(reading.mean - (reading.shares * others).sum()) ** 2


def _allowance(weighted: list[tuple[float, _Reading]]) -> float:
    """The variance that a few rare outcomes, not seen yet, would add where they matter most.

    The sample variances are right on average but too small in the runs that miss such outcomes.
    When no shot has differed from another, the data say nothing of their size: assume the worst.
    """
    silent = all(r.squares <= (1e-12 * r.span) ** 2 * r.shots for _, r in weighted)
    shifts = (w * (r.span if silent else r.jump) / (r.shots + 2) for w, r in weighted)
    return _UNSEEN_EVENTS * max(shifts, default=0.0) ** 2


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
