"""Any circuit in the shape that devices run: layers of one-qubit unitaries and of CZ gates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import stim

from repackq.arrays import ComplexArray
from repackq.devices.device import Site
from repackq.devices.layers import TURNS, Layers, Pairs

if TYPE_CHECKING:
    import sympy

Angle: TypeAlias = "float | sympy.Expr"


def _exact_matrix(name: str) -> ComplexArray:
    """Stim's matrices are in single precision, but their entries have eighth roots as phases."""
    rough = stim.Tableau.from_named_gate(name).to_unitary_matrix(endian="big")
    sizes = np.round(np.abs(rough) ** 2, 1).astype(float) ** 0.5
    return sizes * np.exp(0.25j * np.pi * np.round(np.angle(rough) * 4 / np.pi).astype(float))


TURN_MATRICES = np.array([_exact_matrix(name) for name in TURNS])
"""The unitary of each of `TURNS`, up to a phase."""


@dataclass(frozen=True, eq=False)
class LayeredCircuit:
    """unitaries[0], pairs[0], unitaries[1], ..., pairs[-1], unitaries[-1], from |0...0⟩.

    Every wire gets a gate in every layer of unitaries, even the identity, so a twirl leaves the
    noise as it is.

    Attributes:
        wires: The site of each wire. The measured ones come first.
        unitaries: Of shape (len(pairs) + 1, wires, 2, 2).
        pairs: The CZ gates of each layer, the lesser wire first.
    """

    wires: tuple[Site, ...]
    unitaries: ComplexArray
    pairs: tuple[Pairs, ...]

    @classmethod
    def from_clifford(cls, layers: Layers, wires: Sequence[Site]) -> "LayeredCircuit":
        """Wires beyond those of `layers` stay idle."""
        turns = np.zeros((len(layers.turns), len(wires)), np.int64)
        turns[:, : layers.turns.shape[1]] = layers.turns
        return cls(tuple(wires), TURN_MATRICES[turns], layers.pairs)

    @property
    def gates(self) -> int:
        return sum(map(len, self.pairs))

    def then(self, other: "LayeredCircuit") -> "LayeredCircuit":
        """This circuit and then another on the same wires. The layers that meet become one."""
        joint = other.unitaries[:1] @ self.unitaries[-1:]
        unitaries = np.concatenate([self.unitaries[:-1], joint, other.unitaries[1:]])
        return LayeredCircuit(self.wires, unitaries, self.pairs + other.pairs)

    def reordered(self, wires: tuple[Site, ...]) -> "LayeredCircuit":
        """The same circuit, with its wires in another order."""
        if wires == self.wires:
            return self
        new = [wires.index(site) for site in self.wires]
        pairs = tuple(
            tuple(sorted((min(new[a], new[b]), max(new[a], new[b])) for a, b in layer))
            for layer in self.pairs
        )
        return LayeredCircuit(wires, self.unitaries[:, np.argsort(new)], pairs)

    def inverse(self) -> "LayeredCircuit":
        unitaries = self.unitaries[::-1].conj().swapaxes(-1, -2)
        return LayeredCircuit(self.wires, unitaries, self.pairs[::-1])


@dataclass(frozen=True, eq=False)
class Template:
    """A layered circuit whose rotations still lack their angles.

    Attributes:
        fixed: The circuit with every angle zero.
        rotations: In the order of time, the layer, the wire and the axis A of each exp(−iθA/2).
            It acts after that layer's fixed unitary.
    """

    fixed: LayeredCircuit
    rotations: tuple[tuple[int, int, ComplexArray], ...]

    def bind(self, angles: Iterable[float]) -> LayeredCircuit:
        unitaries = self.fixed.unitaries.copy()
        for (layer, wire, axis), angle in zip(self.rotations, angles, strict=True):
            before = unitaries[layer, wire]
            before[:] = math.cos(angle / 2) * before - 1j * math.sin(angle / 2) * axis @ before
        return LayeredCircuit(self.fixed.wires, unitaries, self.fixed.pairs)
