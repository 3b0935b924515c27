"""Any preparation as Cirq operations."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from repackq.arrays import ComplexArray, FloatArray
from repackq.errors import InputError
from repackq.paulis import bits
from repackq.states.preparation import (
    BasisState,
    CircuitState,
    Preparation,
    RotatedState,
    SparseVector,
    VectorState,
)
from repackq.states.stim_to_cirq import cirq_operations

if TYPE_CHECKING:
    import cirq

_WIDEST_VECTOR = 14
"""A vector takes about 4 × 2^n gates, which beyond this no sampler runs in useful time."""


def as_circuit_state(preparation: Preparation) -> CircuitState:
    """The preparation as a Cirq circuit. One that the user gave is returned untouched."""
    import cirq

    if isinstance(preparation, CircuitState):
        return preparation
    if isinstance(preparation, RotatedState):
        before = _shared_circuit_state(preparation.before)
        return replace(before, circuit=before.circuit + preparation.rotation.circuit(before.qubits))
    n, extra = preparation.num_qubits, range(preparation.num_qubits, preparation.width)
    qubits = preparation.qubits or tuple(cirq.LineQubit.range(n))
    unused = (q for q in map(cirq.LineQubit, itertools.count(n)) if q not in qubits)
    ancillas = tuple(itertools.islice(unused, len(extra)))
    if isinstance(preparation, BasisState):
        ones = (qubit for qubit, bit in zip(qubits, preparation.bits, strict=True) if bit == "1")
        circuit = cirq.Circuit(cirq.X.on_each(ones))
    elif isinstance(preparation, VectorState):
        circuit = cirq.Circuit(_prepare_vector(preparation.amplitudes, qubits + ancillas))
    elif isinstance(preparation, SparseVector):
        circuit = cirq.Circuit(_prepare_sparse(preparation, qubits))
    else:
        circuit = cirq.Circuit(cirq_operations(preparation.circuit, qubits + ancillas))
    return CircuitState(n, circuit, qubits=qubits, ancillas=ancillas)


_shared_circuit_state = lru_cache(2)(as_circuit_state)
"""A plan's rotations all follow one state, which is converted once."""


def _prepare_sparse(
    state: SparseVector, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """Prepares a vector on independent qubits, and sets the others, which are their parities."""
    import cirq

    rows = bits.unpack(state.determinants, state.num_qubits)
    first, moves = rows[0].copy(), rows ^ rows[0]
    places, spreads = np.zeros(len(rows), np.int64), []
    while moves.any():
        pivot = int(moves.any(axis=0).argmax())
        spread = moves[moves[:, pivot].argmax()].copy()
        places = 2 * places + moves[:, pivot]
        moves ^= moves[:, [pivot]] * spread
        spreads.append(np.flatnonzero(spread).tolist())
        _check_width(len(spreads), f"{len(spreads)} or more independent")
    vector = np.zeros(2 ** len(spreads), complex)
    vector[places] = state.amplitudes
    yield from _prepare_vector(vector, [qubits[spread[0]] for spread in spreads])
    for control, *targets in reversed(spreads):
        yield from (cirq.CNOT(qubits[control], qubits[target]) for target in targets)
    yield from cirq.X.on_each(itertools.compress(qubits, first))


def _check_width(width: int, words: str) -> None:
    if width > _WIDEST_VECTOR:
        raise InputError(
            f"a vector on {words} qubits is too large to turn into a circuit for a sampler "
            f"or device (the limit is {_WIDEST_VECTOR}); give the circuit that prepares it"
        )


def _prepare_vector(
    amplitudes: ComplexArray, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """Gives each qubit its Y and Z rotation, conditioned on the qubits before it."""
    import cirq

    _check_width(len(qubits), str(len(qubits)))
    sizes, phases = np.abs(amplitudes), np.angle(amplitudes)
    if not amplitudes.imag.any():  # Y rotations alone can give the signs
        sizes, phases = amplitudes.real, np.zeros(len(amplitudes))
    layers = []
    for _ in qubits:
        layers.append((2 * np.arctan2(sizes[1::2], sizes[::2]), phases[1::2] - phases[::2]))
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    for k, (y_angles, z_angles) in enumerate(reversed(layers)):
        yield from _multiplexed(cirq.Ry, y_angles, qubits[:k], qubits[k])
        yield from _multiplexed(cirq.Rz, z_angles, qubits[:k], qubits[k])


def _multiplexed(
    rotation: type, angles: FloatArray, controls: "Sequence[cirq.Qid]", target: "cirq.Qid"
) -> "Iterator[cirq.Operation]":
    """Rotates `target` by angles[c] when the controls read c, with one CNOT per rotation."""
    import cirq

    parts = angles.reshape((2,) * len(controls))
    for axis in range(len(controls)):
        zero, one = parts.take(0, axis), parts.take(1, axis)
        parts = np.stack([zero + one, zero - one], axis) / 2
    flat = parts.ravel()
    gray = (step ^ (step >> 1) for step in range(len(flat)))
    held = 0  # the controls whose parity has been added to the target
    for mask in [*(m for m in gray if abs(flat[m]) > 1e-14), None]:
        change, held = held ^ (mask or 0), mask or 0
        for k, control in enumerate(reversed(controls)):
            if change >> k & 1:
                yield cirq.CNOT(control, target)
        if mask is not None:
            yield rotation(rads=float(flat[mask])).on(target)
