"""A rotation of a molecule's orbitals, and the network of Givens gates that performs it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import atan2, cos, sin
from typing import TYPE_CHECKING

import numpy as np
import stim

from repackq.arrays import FloatArray
from repackq.paulis.mappings import first_stored
from repackq.paulis.orbitals import Orbitals

if TYPE_CHECKING:
    import cirq

Givens = tuple[int, float]
"""(p, θ) takes an electron in orbital p to cos θ |p⟩ + sin θ |p + 1⟩."""


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalRotation:
    """A change to new orbitals. After it, qubit k holds the occupation of the new mode k.

    Attributes:
        orbitals: The Hamiltonian's mapping and order of spins.
        matrices: A real orthogonal matrix for alpha, and one for beta. Column k is new orbital k.
    """

    orbitals: Orbitals
    matrices: FloatArray

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrices", np.array(self.matrices, float, order="C"))
        self.matrices.flags.writeable = False

    @cached_property
    def key(self) -> str:
        """A SHA-256 that is the same whenever the rotation is."""
        return hashlib.sha256(repr(self.orbitals).encode() + self.matrices.tobytes()).hexdigest()

    @property
    def decoder(self) -> stim.Circuit:
        """The Clifford that comes first. After it, gates on two qubits can mix two orbitals."""
        return _decoder(self.orbitals).copy()

    @cached_property
    def networks(self) -> tuple[tuple[Givens, ...], ...]:
        """The gates for alpha, and those for beta, in order of time."""
        alpha, beta = self.matrices
        first = givens_network(alpha.T)
        return first, first if np.array_equal(alpha, beta) else givens_network(beta.T)

    @property
    def gates(self) -> list[tuple[int, int, float]]:
        """Those gates on the qubits: (a, b, θ) is `cirq.givens(θ).on(a, b)`."""
        pairs = zip(self.orbitals.modes.tolist(), self.networks, strict=True)
        return [(modes[p + 1], modes[p], angle) for modes, gates in pairs for p, angle in gates]

    def circuit(self, qubits: "Sequence[cirq.Qid] | None" = None) -> "cirq.Circuit":
        """The decoder and the Givens gates in Cirq, by default on `cirq.LineQubit`s."""
        import cirq

        qubits = qubits or cirq.LineQubit.range(self.orbitals.num_qubits)
        decoder = [
            (cirq.CZ if step.name == "CZ" else cirq.CNOT)(qubits[a.value], qubits[b.value])
            for step in self.decoder.flattened()
            for a, b in step.target_groups()
        ]
        givens = [cirq.givens(angle).on(qubits[a], qubits[b]) for a, b, angle in self.gates]
        return cirq.Circuit(decoder, givens)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OrbitalRotation) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return f"<OrbitalRotation of {self.orbitals.count} orbitals, {self.orbitals.mapping}>"


def givens_network(matrix: FloatArray) -> tuple[Givens, ...]:
    """At most n(n − 1)/2 gates in n layers, whose product is `matrix` up to the signs of its rows.

    The entries below the diagonal are cleared from the right and from the left in turn, as in
    Clements et al., arXiv:1603.08788.
    """
    work, n = np.array(matrix), len(matrix)
    early, late = [], []
    for diagonal in range(1, n):
        for k in range(diagonal):
            if diagonal % 2:
                row, p = n - 1 - k, diagonal - 1 - k
                early.append((p, _angle(work[row, p], work[row, p + 1])))
                turn_rows(work.T, *early[-1])
            else:
                p = n - diagonal + k - 1
                late.append((p, _angle(work[p + 1, k], work[p, k])))
                turn_rows(work, p, -late[-1][1])
    signs = np.sign(work.diagonal()).tolist()
    gates = early + [(p, angle * signs[p] * signs[p + 1]) for p, angle in reversed(late)]
    return tuple(gate for gate in gates if gate[1])


def turn_rows(matrix: FloatArray, p: int, angle: float) -> None:
    """Applies a Givens gate to each column, in place."""
    matrix[p : p + 2] = [[cos(angle), -sin(angle)], [sin(angle), cos(angle)]] @ matrix[p : p + 2]


def _angle(cleared: float, kept: float) -> float:
    return atan2(cleared if kept >= 0 else -cleared, abs(kept))


@lru_cache(8)
def _decoder(orbitals: Orbitals) -> stim.Circuit:
    """CNOTs from the mapping to occupation numbers, then the sign of `Orbitals.occupations`."""
    circuit, first = stim.Circuit(), first_stored(2 * orbitals.count, orbitals.mapping).tolist()
    for mode in reversed(range(len(first))):
        part = mode - 1
        while part >= first[mode]:
            circuit.append("CX", [part, mode])
            part = first[part] - 1
    if orbitals.interleaved:
        alpha, beta = orbitals.modes.tolist()
        sums = [beta[p : p + 2] for p in range(orbitals.count - 2)]
        crossings = zip(alpha[1:], beta, strict=False)
        for name, pairs in (("CX", sums), ("CZ", crossings), ("CX", sums[::-1])):
            for pair in pairs:
                circuit.append(name, pair)
    return circuit
