"""Measured bitstrings, kept as distinct outcomes and how often each came."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import IntArray, Words
from repackq.paulis import bits

MOST_SHOTS = 10**15
"""Counts stay exact in a float up to here."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Outcomes of one circuit. Bit k of an outcome is qubit k. Build one with `tally`."""

    outcomes: Words
    counts: IntArray
    num_qubits: int

    @classmethod
    def tally(cls, outcomes: Words, num_qubits: int, counts: IntArray | None = None) -> "Counts":
        """Sorts and merges packed outcomes, each of which came once unless `counts` says."""
        order = bits.row_order(outcomes)
        ordered = outcomes[order]
        starts = np.flatnonzero(bits.run_starts(ordered))
        weights = np.ones(len(order), np.int64) if counts is None else counts[order]
        totals = np.add.reduceat(weights, starts).astype(np.int64)
        return cls(ordered[starts][totals > 0], totals[totals > 0], num_qubits)

    @classmethod
    def merge(cls, parts: Sequence["Counts"]) -> "Counts":
        """Pools one or more sets of outcomes of the same circuit."""
        if len(parts) == 1:
            return parts[0]
        outcomes = np.concatenate([part.outcomes for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        return cls.tally(outcomes, parts[0].num_qubits, counts)

    @property
    def shots(self) -> int:
        return int(self.counts.sum())

    def to_dict(self) -> dict[str, int]:
        """Counts by bitstring, with qubit 0 leftmost."""
        rows = bits.unpack(self.outcomes, self.num_qubits) + np.uint8(ord("0"))
        return {r.tobytes().decode(): int(c) for r, c in zip(rows, self.counts, strict=True)}
