"""What has been planned and what has been run in one round."""

from dataclasses import dataclass, field, replace

from repackq.backends.protocol import Piece, Ticket
from repackq.paulis.counts import Counts
from repackq.plans.plan import Plan
from repackq.plans.samples import Round
from repackq.plans.tasks import samples_of


@dataclass(frozen=True, eq=False)
class Ledger:
    """A round's plan, the batches that its tasks are cut into, and the outcomes so far.

    Attributes:
        key: Random letters that name this round's batches, and no others anywhere.
        done: For each finished batch, by its number, the outcomes of its pieces.
        tickets: For a batch that is begun, how to take it up again.
    """

    key: str
    plan: Plan
    weight: float
    batches: list[list[Piece]]
    done: dict[int, list[Counts]] = field(default_factory=dict)
    tickets: dict[int, Ticket] = field(default_factory=dict)

    def batch_id(self, number: int) -> str:
        return f"repackq-{self.key}-{number}"

    def shots_of(self, number: int) -> int:
        return sum(shots for _, shots in self.batches[number])

    @property
    def missing(self) -> list[int]:
        return [number for number in range(len(self.batches)) if number not in self.done]

    @property
    def shots_done(self) -> int:
        return sum(map(self.shots_of, self.done))

    @property
    def shots_kept(self) -> int:
        """With those of batches that a fault cut short."""
        begun = (self.tickets.get(number, {}) for number in self.missing)
        return self.shots_done + sum(ticket.get("shots", 0) for ticket in begun)

    def as_round(self) -> Round:
        """The round, once no batch is missing."""
        parts: dict[int, list[Counts]] = {}
        for number, pieces in enumerate(self.batches):
            for (task, _), counts in zip(pieces, self.done[number], strict=True):
                parts.setdefault(task, []).append(counts)
        merged = [Counts.merge(parts[task]) for task in range(len(parts))]
        cliffords = tuple(setting.clifford.copy() for setting in self.plan.settings)
        samples = replace(samples_of(self.plan, merged), cliffords=cliffords)
        return Round(self.plan, self.weight, samples)
