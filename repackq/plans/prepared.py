"""The shape of a state's circuit, which says how noisy it is and nothing of its energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import stim

from repackq.devices.device import Site
from repackq.devices.layered import TURN_MATRICES
from repackq.devices.layers import THEN, Layers
from repackq.devices.layout import Layout
from repackq.states.preparation import Preparation


@dataclass(frozen=True, eq=False)
class Prepared:
    """A state's compiled circuit, with each one-qubit gate rounded to the nearest Clifford.

    Attributes:
        written: Its two-qubit gates and moments, if it runs as written and not as these layers.
    """

    wires: tuple[Site, ...]
    layers: Layers
    written: tuple[int, int] | None = None

    @classmethod
    def of(cls, state: Preparation, layout: Layout | None) -> "Prepared":
        from repackq.devices.compiler import compile_state

        circuit = compile_state(state, layout)
        overlaps = np.einsum("tab,lwab->lwt", TURN_MATRICES.conj(), circuit.unitaries)
        return cls(circuit.wires, Layers(np.abs(overlaps).argmax(axis=2), circuit.pairs))

    @property
    def depth(self) -> int:
        """Its layers of CZ gates."""
        return len(self.layers.pairs)

    def then(self, setting: Layers) -> Layers:
        """Its layers and then a setting's."""
        own, turns = self.layers.turns, widened(setting, len(self.wires)).turns
        joined = np.concatenate([own[:-1], THEN[own[-1:], turns[:1]], turns[1:]])
        return Layers(joined, self.layers.pairs + setting.pairs)

    def to_json(self) -> dict[str, Any]:
        return {"wires": self.wires, "circuit": str(self.layers.to_stim()), "written": self.written}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Prepared":
        wires = tuple((int(row), int(column)) for row, column in data["wires"])
        layers, size = (
            Layers.from_stim(stim.Circuit(data["circuit"]), len(wires)),
            data.get("written"),
        )
        return cls(wires, layers, (int(size[0]), int(size[1])) if size else None)


def written_size(state: Preparation, layout: Layout) -> tuple[int, int]:
    """The two-qubit gates and moments of a circuit that is native and placed."""
    from repackq.devices.compiler import native_state

    circuit = native_state(state, layout)
    return sum(len(op.qubits) == 2 for op in circuit.all_operations()), len(circuit)


def widened(layers: Layers, wires: int) -> Layers:
    """With idle wires added."""
    return Layers(np.pad(layers.turns, ((0, 0), (0, wires - layers.turns.shape[1]))), layers.pairs)
