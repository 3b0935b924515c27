"""A state's circuit, compiled for a layout."""

import dataclasses

import cirq
import numpy as np

from repackq.devices.layered import LayeredCircuit
from repackq.devices.layout import Layout
from repackq.devices.routing import native_state
from repackq.states.preparation import Preparation


def compile_state(preparation: Preparation, layout: Layout) -> LayeredCircuit:
    """The state in CZ layers, on the layout's wires and then any others that it needs."""
    device = layout.device
    with_cz = dataclasses.replace(device, gate="cz", couplers={"cz": device.couplers[device.gate]})
    circuit = native_state(preparation, dataclasses.replace(layout, device=with_cz))
    wires = tuple(
        dict.fromkeys([*layout.wires, *sorted((q.row, q.col) for q in circuit.all_qubits())])
    )
    idle = np.tile(np.eye(2, dtype=np.complex128), (len(wires), 1, 1))
    unitaries, layers = [idle.copy()], []
    for moment in circuit:
        pairs = []
        for op in moment:
            at = sorted(wires.index((q.row, q.col)) for q in op.qubits)
            if len(at) == 1:
                unitaries[-1][at[0]] = cirq.unitary(op) @ unitaries[-1][at[0]]
            else:
                pairs.append((at[0], at[1]))
        if pairs:
            layers.append(tuple(sorted(pairs)))
            unitaries.append(idle.copy())
    return LayeredCircuit(wires, np.array(unitaries), tuple(layers))
