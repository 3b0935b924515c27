"""The shots of a plan, and the rounds of a run."""

from dataclasses import dataclass

from repackq.paulis.counts import Counts
from repackq.planning.plan import Plan


@dataclass(frozen=True, eq=False)
class Samples:
    """What running a plan gave: `counts[j]` holds the outcomes of setting j."""

    counts: tuple[Counts, ...]

    @property
    def shots(self) -> int:
        return sum(counts.shots for counts in self.counts)


@dataclass(frozen=True, eq=False)
class Round:
    """A plan, its weight in the run's average, and its shots.

    The plan and the weight are fixed before the shots are seen, which keeps the average unbiased.
    """

    plan: Plan
    weight: float
    samples: Samples
