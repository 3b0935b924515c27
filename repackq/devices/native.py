"""Lowering to the gates that a device has calibration for. Each entry is checked by its unitary."""

from collections.abc import Iterable, Sequence
from functools import cache

import cirq
import numpy as np
import stim

from repackq.arrays import ComplexArray
from repackq.devices.channels import UNITARIES
from repackq.devices.device import Site
from repackq.devices.layers import TURNS, Layers
from repackq.errors import VerificationError

Recipe = list[list[ComplexArray]]
"""A two-qubit gate as layers of one-qubit matrices, with the native gate between each two."""

_A, _B = cirq.LineQubit.range(2)


def native_gate(name: str) -> cirq.Gate:
    if name == "sycamore":
        import cirq_google

        return cirq_google.SYC
    return cirq.CZ if name == "cz" else cirq.SQRT_ISWAP


def native_name(gate: cirq.Gate | None) -> str | None:
    """The name of a two-qubit gate that is spelled as its calibration knows it."""
    if type(gate).__name__ == "SycamoreGate":
        return "sycamore"
    if isinstance(gate, cirq.ISwapPowGate) and gate == cirq.SQRT_ISWAP:
        return "sqrt_iswap"
    return "cz" if isinstance(gate, cirq.CZPowGate) and gate == cirq.CZ else None


def phased_xz(matrix: ComplexArray) -> cirq.PhasedXZGate:
    gate = cirq.PhasedXZGate.from_matrix(matrix)
    _check(cirq.unitary(gate), matrix, repr(gate))
    return gate


@cache
def cz_recipe(gate: str) -> Recipe:
    """CZ, from one CZ or from two of the other gates."""
    if gate == "sycamore":
        import cirq_google

        operations = cirq_google.known_2q_op_to_sycamore_operations(cirq.CZ(_A, _B)) or ()
        return _checked(_layered(cirq.flatten_to_ops(operations)), gate, UNITARIES["cz"])
    return _layered([cirq.CZ(_A, _B)]) if gate == "cz" else recipe(UNITARIES["cz"], gate)


def recipe(matrix: ComplexArray, gate: str) -> Recipe:
    """Any two-qubit unitary, from few of the native gate."""
    if gate == "sqrt_iswap":
        operations = cirq.two_qubit_matrix_to_sqrt_iswap_operations(_A, _B, matrix)
        return _checked(_layered(operations), gate, matrix)
    operations = cirq.two_qubit_matrix_to_cz_operations(
        _A, _B, matrix, False, clean_operations=False
    )
    first, *rest = _layered(operations)
    layers = [first]
    for after in rest:
        before, *inner = cz_recipe(gate)
        layers[-1] = [u @ v for u, v in zip(before, layers[-1], strict=True)]
        layers += inner
        layers[-1] = [u @ v for u, v in zip(after, layers[-1], strict=True)]
    return _checked(layers, gate, matrix)


def lower(layers: Layers, wires: Sequence[Site], gate: str) -> list[cirq.Moment]:
    """The moments of a Clifford. Every wire gets a gate in each layer of turns, so that all such
    layers have the same noise, and the readout's calibration covers that of the last."""
    moments = []
    before = [-1] * len(wires)
    for turns, pairs in zip(layers.turns.tolist(), (*layers.pairs, ()), strict=True):
        after = [-1] * len(wires)
        if gate != "cz":
            for a, b in pairs:
                after[a], after[b] = int(wires[a] > wires[b]), int(wires[a] < wires[b])
        entries = zip(wires, turns, before, after, strict=True)
        moments.append(cirq.Moment.from_ops(*(_turn(gate, *entry) for entry in entries)))
        if pairs:
            moments += _entangling(
                gate, tuple(tuple(sorted((wires[a], wires[b]))) for a, b in pairs)
            )
        before = after
    return moments


@cache
def _turn(gate: str, site: Site, turn: int, before: int, after: int) -> cirq.Operation:
    return _turn_gate(gate, turn, before, after).on(cirq.GridQubit(*site))


@cache
def _turn_gate(gate: str, turn: int, before: int, after: int) -> cirq.Gate:
    """A turn, merged with the ends of the CZ recipes around it: each is a side, or −1 for none."""
    rough = stim.Tableau.from_named_gate(TURNS[turn]).to_unitary_matrix(endian="big")
    # Stim's matrices are in single precision, but their entries have eighth roots as phases.
    matrix = np.round(np.abs(rough) ** 2, 1).astype(float) ** 0.5 * np.exp(
        0.25j * np.pi * np.round(np.angle(rough) * 4 / np.pi).astype(float)
    )
    _check(matrix, rough, TURNS[turn])
    if before >= 0:
        matrix = matrix @ cz_recipe(gate)[-1][before]
    if after >= 0:
        matrix = cz_recipe(gate)[0][after] @ matrix
    return phased_xz(matrix)


def _entangling(gate: str, pairs: tuple[tuple[Site, ...], ...]) -> list[cirq.Moment]:
    steps = zip(*(_inner_steps(gate, pair) for pair in pairs), strict=True)
    return [cirq.Moment.from_ops(*(op for ops in step for op in ops)) for step in steps]


@cache
def _inner_steps(gate: str, pair: tuple[Site, ...]) -> list[list[cirq.Operation]]:
    qubits = [cirq.GridQubit(*site) for site in pair]
    steps = [[native_gate(gate).on(*qubits)]]
    for layer in cz_recipe(gate)[1:-1]:
        steps += [[phased_xz(u).on(q) for u, q in zip(layer, qubits, strict=True)], steps[0]]
    return steps


def _layered(operations: Iterable[cirq.Operation]) -> Recipe:
    identity = np.eye(2, dtype=np.complex128)
    layers = [[identity, identity]]
    for op in operations:
        if len(op.qubits) == 2:
            layers.append([identity, identity])
        elif op.qubits:
            side = int(op.qubits[0] == _B)
            layers[-1][side] = cirq.unitary(op) @ layers[-1][side]
    return layers


def _checked(layers: Recipe, gate: str, wanted: ComplexArray) -> Recipe:
    product = np.kron(*layers[0])
    for layer in layers[1:]:
        product = np.kron(*layer) @ UNITARIES[gate] @ product
    _check(product.astype(np.complex128), wanted, f"a decomposition into {gate} gates")
    return layers


def _check(matrix: ComplexArray, wanted: ComplexArray, what: str) -> None:
    overlap = np.vdot(matrix, wanted) / len(matrix)
    if not (np.abs(matrix * overlap - wanted).max() < 1e-5):
        raise VerificationError(f"{what} does not have the unitary that it stands for")
