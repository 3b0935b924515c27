"""A table of Pauli strings with no Python object per string."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from repackq.arrays import IntArray, Words
from repackq.paulis import bits, lookup

_LETTERS = np.frombuffer(b"IXZY", np.uint8)


@dataclass(frozen=True, eq=False)
class PauliTable:
    """Unsigned Hermitian Pauli strings, one a row.

    Qubit k of row i is I, X, Z or Y as bit k of (x[i], z[i]) is (0, 0), (1, 0), (0, 1) or (1, 1).
    So a row is i^|x & z| X^x Z^z. Both arrays are C-contiguous.
    """

    x: Words
    z: Words
    num_qubits: int

    @classmethod
    def from_dense(cls, labels: Sequence[str], num_qubits: int) -> "PauliTable":
        """Packs labels that are known to be `num_qubits` of the letters I, X, Y and Z."""
        letters = np.frombuffer("".join(labels).encode("ascii"), np.uint8)
        letters = letters.reshape(len(labels), num_qubits)
        y = letters == ord("Y")
        x, z = bits.pack((letters == ord("X")) | y), bits.pack((letters == ord("Z")) | y)
        return cls(x, z, num_qubits)

    @classmethod
    def concatenate(cls, tables: Sequence["PauliTable"]) -> "PauliTable":
        """Stacks one or more tables on the same qubits."""
        x, z = np.concatenate([t.x for t in tables]), np.concatenate([t.z for t in tables])
        return cls(x, z, tables[0].num_qubits)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "PauliTable":
        """The rows that a slice, a mask or an array of indices picks."""
        return PauliTable(self.x[rows], self.z[rows], self.num_qubits)

    def labels(self) -> list[str]:
        """Dense labels, with qubit 0 leftmost."""
        n = self.num_qubits
        text = _LETTERS[bits.unpack(self.x, n) + 2 * bits.unpack(self.z, n)].tobytes().decode()
        return [text[i * n : (i + 1) * n] for i in range(len(self))]

    def name(self, row: int) -> str:
        """A row's label for a message: dense on few qubits, sparse on many."""
        (label,) = self[row : row + 1].labels()
        if self.num_qubits <= 24:
            return label
        return " ".join(f"{letter}{k}" for k, letter in enumerate(label) if letter != "I") or "I"

    def weights(self) -> IntArray:
        """The number of qubits on which each row acts."""
        return bits.row_weights(self.x | self.z)

    def keys(self) -> Words:
        """Rows whose order as integers is by X mask and then by Z mask."""
        return np.hstack([self.z, self.x])

    def find(self, other: "PauliTable") -> IntArray:
        """The row here of each row of `other`, or -1. This table's rows must be distinct."""
        queries = lookup.keys_of(other.keys())
        asked, hit = np.empty((2, len(other)), np.int64)
        count = lookup.match(queries, np.uint64(0), *self._index, asked, hit)
        asked, hit = asked[:count], hit[:count]
        found = np.full(len(other), -1)
        found[asked] = hit
        differences = (self.x[hit] ^ other.x[asked]) | (self.z[hit] ^ other.z[asked])
        for i in asked[differences.any(axis=1)]:  # two rows with one key, which is very rare
            same = (self.keys() == other[i : i + 1].keys()).all(axis=1)
            found[i] = same.argmax() if same.any() else -1
        return found

    @cached_property
    def _index(self) -> tuple[Words, np.ndarray]:
        keys = lookup.keys_of(self.keys())
        return keys, lookup.index_keys(keys, room=4)
