"""A state's circuit on a device, ending with each qubit where a layout measures it.

A circuit starts from |0...0⟩, so where its qubits start is free. Routing it backwards from the
layout therefore costs nothing extra, and one plan serves every state.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import cirq
import numpy as np

from repackq.arrays import ComplexArray, FloatArray
from repackq.devices.device import Device, Site, site_name
from repackq.devices.layout import Layout, connecting_paths, path_to
from repackq.devices.native import native_gate, native_name, phased_xz, recipe
from repackq.devices.placement import own_sites
from repackq.errors import InputError
from repackq.states.conversion import as_circuit_state
from repackq.states.preparation import CircuitState, Preparation

_Block = tuple[tuple[Any, ...], ComplexArray]
"""One or two qubits, and a unitary on them."""

_IDENTITY = np.eye(2, dtype=np.complex128)


def traffic(preparation: Preparation) -> FloatArray:
    """How often the state's circuit couples each two of the Hamiltonian's qubits."""
    state = as_circuit_state(preparation)
    index = {qubit: k for k, qubit in enumerate(state.qubits)}
    counts = np.zeros((len(index), len(index)))
    for op in _small_operations(state.circuit):
        if len(op.qubits) == 2 and all(qubit in index for qubit in op.qubits):
            counts[index[op.qubits[0]], index[op.qubits[1]]] += 1
    return counts + counts.T


def native_state(preparation: Preparation, layout: Layout) -> cirq.Circuit:
    """The state's circuit in the device's calibrated gates, on its couplers.

    A circuit that needs no more than its one-qubit gates respelled keeps its moments.
    """
    state, device = as_circuit_state(preparation), layout.device
    if (own := own_sites(state.qubits)) not in (None, layout.sites):
        raise InputError(
            f"the state is on the qubits {', '.join(map(site_name, own or ()))}, but the plan "
            f"measures {', '.join(map(site_name, layout.sites))}; give make_plan the same qubits"
        )
    places = {q: cirq.GridQubit(*site) for q, site in _places(state, layout).items()}
    if all(_runs_as_it_is(op, places, device) for op in state.circuit.all_operations()):
        moments = ([_respelled(op, places) for op in moment] for moment in state.circuit)
        return cirq.Circuit.from_moments(*(ops for ops in moments if ops))
    blocks = _merged(
        (tuple(places[q] for q in op.qubits), cirq.unitary(op))
        for op in _small_operations(state.circuit)
    )
    return _lowered(_routed(blocks, device, {(q.row, q.col) for q in places.values()}), device.gate)


def _places(state: CircuitState, layout: Layout) -> dict[cirq.Qid, Site]:
    """Where each qubit ends. An ancilla that is not on the device goes beside its first partner."""
    device = layout.device
    if state.width > len(device.qubits):
        raise InputError(
            f"the state has {state.width} qubits, but {device.name} has {len(device.qubits)}"
        )
    places = dict(zip(state.qubits, layout.sites, strict=True))
    for qubit in state.ancillas:
        if isinstance(qubit, cirq.GridQubit) and (qubit.row, qubit.col) not in layout.sites:
            if (qubit.row, qubit.col) not in device.qubits:
                raise InputError(f"the state's circuit acts on {qubit}, which {device.name} lacks")
            places[qubit] = (qubit.row, qubit.col)
    for qubit in state.ancillas:
        if qubit not in places:
            touching = (op.qubits for op in state.circuit.all_operations() if qubit in op.qubits)
            partner = next((places[q] for qubits in touching for q in qubits if q in places), None)
            free = set(device.qubits).difference(places.values())
            path = path_to(device, [partner] if partner else layout.sites, free)
            if path is None:
                raise InputError(f"{device.name} has no room for the ancilla {qubit}")
            places[qubit] = path[-1]
    return places


def _runs_as_it_is(op: cirq.Operation, places: dict[Any, cirq.GridQubit], device: Device) -> bool:
    if len(op.qubits) == 1:
        return op.gate is not None and cirq.has_unitary(op)
    name, sites = native_name(op.gate), [(places[q].row, places[q].col) for q in op.qubits]
    return name is not None and device.coupler(sites[0], sites[1], name) is not None


def _respelled(op: cirq.Operation, places: dict[Any, cirq.GridQubit]) -> cirq.Operation:
    op = op.transform_qubits(places.__getitem__)
    if len(op.qubits) == 2 or isinstance(op.gate, cirq.PhasedXZGate | cirq.WaitGate):
        return op
    return phased_xz(cirq.unitary(op)).on(*op.qubits)


def _small_operations(circuit: cirq.Circuit) -> Iterator[cirq.Operation]:
    def small(op: cirq.Operation) -> bool:
        return len(op.qubits) <= 2 and op.gate is not None and cirq.has_unitary(op)

    def by_matrix(op: cirq.Operation) -> Any:
        if len(op.qubits) > 6 or not cirq.has_unitary(op):
            return NotImplemented
        return list(cirq.quantum_shannon_decomposition(list(op.qubits), cirq.unitary(op)))

    for op in circuit.all_operations():
        parts = [op]
        if not small(op):
            parts = cirq.decompose(
                op, keep=small, fallback_decomposer=by_matrix, on_stuck_raise=None
            )
        for part in parts:
            if not small(part) or not set(part.qubits) <= set(op.qubits):
                raise InputError(
                    f"a device cannot run {op!r}: it does not decompose into unitary gates on one "
                    "or two of its qubits"
                )
            if part.qubits:
                yield part


def _merged(blocks: Iterable[_Block]) -> list[_Block]:
    """Joins runs of gates on the same pair, and one-qubit gates with the pair's that come next."""
    merged: list[_Block] = []
    last: dict[Any, int] = {}
    pending: dict[Any, ComplexArray] = {}
    for qubits, matrix in blocks:
        if len(qubits) == 1:
            pending[qubits[0]] = matrix @ pending.get(qubits[0], _IDENTITY)
            continue
        if qubits[0] > qubits[1]:
            qubits, matrix = (
                qubits[::-1],
                cirq.unitary(cirq.SWAP) @ matrix @ cirq.unitary(cirq.SWAP),
            )
        matrix = matrix @ np.kron(*(pending.pop(qubit, _IDENTITY) for qubit in qubits))
        at = last.get(qubits[0])
        if at is not None and at == last.get(qubits[1]):
            merged[at] = (qubits, matrix @ merged[at][1])
        else:
            last[qubits[0]] = last[qubits[1]] = len(merged)
            merged.append((qubits, matrix))
    return merged + [((qubit,), matrix) for qubit, matrix in pending.items()]


def _routed(blocks: list[_Block], device: Device, sites: set[Site]) -> list[_Block]:
    import networkx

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
    return _merged((op.qubits, cirq.unitary(op)) for op in list(routed.all_operations())[::-1])


def _lowered(blocks: list[_Block], gate: str) -> cirq.Circuit:
    """Alternating moments of one-qubit gates and of the native gate."""
    turns: list[dict[Any, ComplexArray]] = [{}]
    entangling: list[list[cirq.Operation]] = [[]]
    depths: dict[Any, int] = {}

    def turn(qubit: Any, matrix: ComplexArray) -> None:
        layer = turns[depths.setdefault(qubit, 0)]
        layer[qubit] = matrix @ layer.get(qubit, _IDENTITY)

    recipes: dict[bytes, Any] = {}
    for qubits, matrix in blocks:
        if len(qubits) == 2 and (key := (matrix.round(12) + 0).tobytes()) not in recipes:
            recipes[key] = recipe(matrix, gate)
        for k, layer in enumerate(recipes[key] if len(qubits) == 2 else [[matrix]]):
            if k:
                depth = max(depths[qubit] for qubit in qubits)
                for qubit in qubits:
                    # A qubit decays least in |0⟩, so its gates wait until they are needed.
                    turns[depth][qubit] = turns[depths[qubit]].pop(qubit)
                    depths[qubit] = depth + 1
                entangling[depth].append(native_gate(gate).on(*qubits))
                if depth + 1 == len(turns):
                    turns.append({})
                    entangling.append([])
            for qubit, one in zip(qubits, layer, strict=True):
                turn(qubit, one)
    coupled = {qubit for ops in entangling for op in ops for qubit in op.qubits}
    turns[-1] |= {qubit: turns[0].pop(qubit) for qubit in depths if qubit not in coupled}
    moments = []
    for ones, twos in zip(turns, entangling, strict=True):
        needed = ((q, u) for q, u in ones.items() if np.abs(u - u[0, 0] * _IDENTITY).max() > 1e-12)
        moments += [[phased_xz(u).on(q) for q, u in needed], twos]
    return cirq.Circuit.from_moments(*(ops for ops in moments if ops))
