"""The routing of plan format 1.

A run's shots measure the state as it was routed, errors and all. So a stored run or plan of that
format goes on with these very circuits, and nothing here may change them.
"""

import cirq
import networkx

from repackq.devices.blocks import Block, blocks_of, lowered, merged
from repackq.devices.device import Device, Site
from repackq.devices.layout import connecting_paths
from repackq.states.preparation import CircuitState


def routed_v1(state: CircuitState, sites: list[Site], device: Device) -> cirq.Circuit:
    """The state in native gates, ending with its qubits and then its ancillas at `sites`."""
    places = [cirq.GridQubit(*site) for site in sites]
    gates = blocks_of(state.circuit, state.qubits + state.ancillas)
    blocks = merged((tuple(places[k] for k in qubits), matrix) for qubits, matrix in gates)
    return lowered(_routed(blocks, device, set(sites)), device.gate)


def _routed(blocks: list[Block], device: Device, sites: set[Site]) -> list[Block]:
    pairs = ([(q.row, q.col) for q in qubits] for qubits, _ in blocks if len(qubits) == 2)
    if all(device.coupler(a, b) for a, b in pairs):
        return blocks
    sites = sites.union(*connecting_paths(device, sites))
    graph = networkx.Graph(
        (cirq.GridQubit(*a), cirq.GridQubit(*b))
        for a, b in sorted(device.couplers[device.gate])
        if a in sites and b in sites
    )
    backwards = cirq.Circuit(
        cirq.MatrixGate(matrix, unitary_check=False).on(*qubits) for qubits, matrix in blocks[::-1]
    )
    start = cirq.HardCodedInitialMapper({qubit: qubit for qubit in graph})
    routed, _, _ = cirq.RouteCQC(graph).route_circuit(backwards, initial_mapper=start)
    return merged((op.qubits, cirq.unitary(op)) for op in list(routed.all_operations())[::-1])
