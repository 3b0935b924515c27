"""Any preparation, and any Stim circuit, as Cirq operations."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import stim

from repackq.arrays import ComplexArray, FloatArray
from repackq.errors import InputError
from repackq.states.preparation import BasisState, CircuitState, Preparation, VectorState

if TYPE_CHECKING:
    import cirq

_WIDEST_VECTOR = 14
"""A vector takes about 4 × 2^n gates, which beyond this no sampler runs in useful time."""


def as_circuit_state(preparation: Preparation) -> CircuitState:
    """The preparation as a Cirq circuit. One that the user gave is returned untouched."""
    import cirq

    if isinstance(preparation, CircuitState):
        return preparation
    n, extra = preparation.num_qubits, range(preparation.num_qubits, preparation.width)
    qubits = preparation.qubits or tuple(cirq.LineQubit.range(n))
    unused = (q for q in map(cirq.LineQubit, itertools.count(n)) if q not in qubits)
    ancillas = tuple(itertools.islice(unused, len(extra)))
    if isinstance(preparation, BasisState):
        ones = (qubit for qubit, bit in zip(qubits, preparation.bits, strict=True) if bit == "1")
        circuit = cirq.Circuit(cirq.X.on_each(ones))
    elif isinstance(preparation, VectorState):
        circuit = cirq.Circuit(_prepare_vector(preparation.amplitudes, qubits))
    else:
        circuit = cirq.Circuit(cirq_operations(preparation.circuit, qubits + ancillas))
    return CircuitState(n, circuit, qubits=qubits, ancillas=ancillas)


def cirq_operations(
    circuit: stim.Circuit, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """Stim's unitary gates and Pauli noise in Cirq, up to a global phase."""
    for step in circuit.flattened():
        if step.name in ("TICK", "QUBIT_COORDS", "I", "II", "I_ERROR", "II_ERROR"):
            continue
        gates = _cirq_gates(step.name, tuple(step.gate_args_copy()))
        if gates is None:
            yield from cirq_operations(stim.Circuit(str(step)).decomposed(), qubits)
            continue
        for group in step.target_groups():
            for gate, targets in gates:
                yield gate.on(*(qubits[group[t].value] for t in targets))


@cache
def _cirq_gates(
    name: str, arguments: tuple[float, ...]
) -> "list[tuple[cirq.Gate, tuple[int, ...]]] | None":
    """The gates that spell one Stim gate, or None to leave that to Stim's decomposition."""
    import cirq

    if not stim.gate_data(name).is_unitary:
        noise = _cirq_noise(name, arguments)
        return [(noise, tuple(range(noise.num_qubits())))]
    x, y, z, h, s = cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S
    direct = {
        "X": x,
        "Y": y,
        "Z": z,
        "H": h,
        "S": s,
        "S_DAG": s**-1,
        "SQRT_X": x**0.5,
        "SQRT_X_DAG": x**-0.5,
        "SQRT_Y": y**0.5,
        "SQRT_Y_DAG": y**-0.5,
        "CX": cirq.CNOT,
        "CZ": cirq.CZ,
        "SWAP": cirq.SWAP,
        "ISWAP": cirq.ISWAP,
        "ISWAP_DAG": cirq.ISWAP**-1,
    }
    if name in direct:
        return [(direct[name], tuple(range(direct[name].num_qubits())))]
    if not stim.gate_data(name).is_single_qubit_gate:
        return None
    turns = ("X", "Y", "Z", "H", "S", "S_DAG", "SQRT_X", "SQRT_X_DAG", "SQRT_Y", "SQRT_Y_DAG")
    named = stim.Tableau.from_named_gate
    pairs = itertools.product(turns, repeat=2)
    pair = next((p for p in pairs if named(p[0]).then(named(p[1])) == named(name)), None)
    return None if pair is None else [(direct[turn], (0,)) for turn in pair]


def _cirq_noise(name: str, arguments: tuple[float, ...]) -> "cirq.Gate":
    import cirq

    pairs = [first + second for first in "IXYZ" for second in "IXYZ"][1:]
    if name in ("X_ERROR", "Y_ERROR", "Z_ERROR"):
        rates = {name[0]: arguments[0]}
    elif name in ("DEPOLARIZE1", "DEPOLARIZE2", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2"):
        errors = list("XYZ") if name.endswith("1") else pairs
        each = arguments if len(arguments) > 1 else [arguments[0] / len(errors)] * len(errors)
        rates = dict(zip(errors, each, strict=True))
    else:
        raise InputError(f"Stim's {name} has no Cirq form; only the built-in simulator samples it")
    return cirq.asymmetric_depolarize(error_probabilities=rates)


def _prepare_vector(
    amplitudes: ComplexArray, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """Gives each qubit its Y and Z rotation, conditioned on the qubits before it."""
    import cirq

    if len(qubits) > _WIDEST_VECTOR:
        raise InputError(
            f"a vector on {len(qubits)} qubits is too large to turn into a circuit for a sampler "
            f"or device (the limit is {_WIDEST_VECTOR}); give the circuit that prepares it"
        )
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
