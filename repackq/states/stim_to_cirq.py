"""Stim circuits as Cirq operations."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import stim

from repackq.errors import InputError

if TYPE_CHECKING:
    import cirq

ANNOTATIONS = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE"}
"""Instructions that do nothing to the qubits."""

AFTER_RESET = {"R": [], "RX": ["H"], "RY": ["H", "S"]}
"""The gates that take |0⟩ to the state that each reset leaves."""


def cirq_operations(
    circuit: stim.Circuit, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """Stim's unitary gates and Pauli noise in Cirq, up to a global phase."""
    for step in circuit.flattened():
        if step.name in (*ANNOTATIONS, "I", "II", "I_ERROR", "II_ERROR"):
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


def measuring_operations(
    circuit: stim.Circuit, qubits: "Sequence[cirq.Qid]"
) -> "Iterator[cirq.Operation]":
    """As `cirq_operations`, with measurements, resets and feedback. Record k gets the key "k"."""
    import cirq

    steps: list[tuple[stim.CircuitInstruction, int]] = []
    last: dict[int | None, int] = {}
    count, read = 0, set()
    for step in circuit.flattened():
        for group in step.target_groups() if step.name not in ANNOTATIONS else ():
            if any(t.is_sweep_bit_target for t in group) or step.name.startswith("HERALDED"):
                raise InputError(f"Stim's {step} is not supported: it has no form in Cirq")
            data, on = stim.gate_data(step.name), [t.qubit_value for t in group]
            read |= {count + t.value for t in group if t.is_measurement_record_target}
            if step.name != "MPAD" and (
                data.is_unitary or data.is_reset or data.produces_measurements
            ):
                last |= dict.fromkeys(on, len(steps))
            if data.takes_pauli_targets and (data.is_unitary or data.produces_measurements):
                group = [t for target in group for t in (stim.target_combiner(), target)][1:]
            steps.append((stim.CircuitInstruction(step.name, group, step.gate_args_copy()), count))
            count += steps[-1][0].num_measurements
    if min(read, default=0) < 0:
        raise InputError("the Stim circuit reads a measurement from before its first one")
    for k, (step, count) in enumerate(steps):
        name, targets = step.name, [t for t in step.targets_copy() if not t.is_combiner]
        records = [count + t.value for t in targets if t.is_measurement_record_target]
        on = [qubits[t.value] for t in targets if t.qubit_value is not None]
        if name == "MPAD":
            if count in read:
                raise InputError("feedback from Stim's MPAD is not supported")
        elif records:
            letter = name[0] if name in ("XCZ", "YCZ") else name[-1]
            flips = getattr(cirq, letter).on_each(on)
            yield from (flip.with_classical_controls(str(records[0])) for flip in flips)
        elif step.num_measurements:
            yield from _measurement(step, on, str(count), is_read=count in read)
        elif name not in AFTER_RESET:
            (alone := stim.Circuit()).append(step)
            yield from cirq_operations(alone, qubits)
        # A last MR whose result nothing reads counts as a final measurement.
        is_final = step.num_measurements and count not in read and last.get(targets[0].value) == k
        if stim.gate_data(name).is_reset and not is_final:
            yield cirq.reset(on[0])
            yield from (getattr(cirq, gate)(on[0]) for gate in AFTER_RESET[name.removeprefix("M")])


def _measurement(
    step: stim.CircuitInstruction, qubits: "list[cirq.Qid]", key: str, *, is_read: bool
) -> "Iterator[cirq.Operation]":
    import cirq

    targets = [t for t in step.targets_copy() if not t.is_combiner]
    letters = (
        [t.pauli_type for t in targets] if step.name == "MPP" else step.name.lstrip("MR") or "Z"
    )
    sign = (-1) ** sum(t.is_inverted_result_target for t in targets)
    pauli: cirq.PauliString = cirq.PauliString(
        sign, *(getattr(cirq, p)(q) for p, q in zip(letters, qubits, strict=True))
    )
    whole = cirq.measure_single_paulistring(pauli, key)
    if not is_read:
        yield whole
        return
    wrong = sum(step.gate_args_copy())
    confusion: dict[tuple[int, ...], np.ndarray] = {}
    if wrong:
        confusion[0,] = np.array([[1 - wrong, wrong], [wrong, 1 - wrong]])
    for part in cirq.decompose_once(whole):
        if isinstance(gate := part.gate, cirq.MeasurementGate):
            part = cirq.measure(
                part.qubits, key=key, invert_mask=gate.invert_mask, confusion_map=confusion
            )
        yield part
