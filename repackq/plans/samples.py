"""The shots of a plan, and the rounds of a run."""

from dataclasses import dataclass

import stim

from repackq.paulis.counts import Counts
from repackq.plans.plan import Plan


@dataclass(frozen=True, eq=False)
class Samples:
    """What running a plan gave.

    Attributes:
        counts: The outcomes of each setting, as they were read.
        calibration: With mitigation, those of |0...0⟩, of |1...1⟩ and of each mirror circuit.
        blocks: With mitigation, each setting's outcomes again, divided by block of twirls.
        cliffords: The circuits that were run, if known, so that no other plan reads the shots.
    """

    counts: tuple[Counts, ...]
    calibration: tuple[Counts, ...] = ()
    blocks: tuple[tuple[Counts, ...], ...] = ()
    cliffords: tuple[stim.Circuit, ...] | None = None

    @property
    def shots(self) -> int:
        return sum(counts.shots for counts in self.counts + self.calibration)


@dataclass(frozen=True, eq=False)
class Round:
    """A plan, its weight in the run's average, and its shots.

    The plan and the weight are fixed before the shots are seen, which keeps the average unbiased.
    """

    plan: Plan
    weight: float
    samples: Samples
