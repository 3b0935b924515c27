"""Taking from a user's circuit what does not prepare the state, and refusing what cannot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import stim

from repackq.errors import InputError

if TYPE_CHECKING:
    import cirq

_ANNOTATIONS = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE", "MPAD"}
_AFTER_RESET = {"R": [], "RX": ["H"], "RY": ["H", "S"]}


def clean_cirq(circuit: "cirq.AbstractCircuit") -> "cirq.Circuit":
    """A copy without final measurements. Every other operation keeps its moment."""
    import cirq

    operations = list(circuit.all_operations())
    # Circuits repeat their gate objects, and Cirq's protocols are slow, so each is asked once.
    kinds = {_kind(op): op for op in operations}
    if symbolic := [op for op in kinds.values() if cirq.is_parameterized(op)]:
        if names := sorted(set().union(*map(cirq.parameter_names, symbolic))):
            raise InputError(
                f"the state's circuit has symbols with no value ({', '.join(names)}); "
                "give them values with cirq.resolve_parameters"
            )
        # Constants such as sympy.pi become numbers, though not under an empty resolver.
        circuit = cirq.resolve_parameters(circuit, {"unused": 0})
        operations = list(circuit.all_operations())
        kinds = {_kind(op): op for op in operations}
    for op in kinds.values():
        loops = isinstance(op.untagged, cirq.CircuitOperation) and op.untagged.repeat_until
        if loops or (op.gate is None and cirq.control_keys(op)):
            raise _measured_early(f"{op} depends on a measurement")
    measuring = {kind for kind, op in kinds.items() if _measures(op)}
    if not measuring:
        return circuit.unfreeze(copy=True)
    if any(isinstance(kinds[kind].untagged, cirq.CircuitOperation) for kind in measuring):
        return clean_cirq(cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None))
    measured: set[cirq.Qid] = set()
    for op in operations:
        if _kind(op) in measuring:
            if not isinstance(op.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate):
                raise _measured_early(f"{op} records a measurement")
            measured.update(op.qubits)
        elif measured and not measured.isdisjoint(op.qubits):
            raise _measured_early(f"{op} comes after a measurement of its qubit")
    moments = [cirq.Moment(op for op in moment if _kind(op) not in measuring) for moment in circuit]
    while moments and not moments[-1]:
        moments.pop()
    return cirq.Circuit(moments)


def _kind(operation: "cirq.Operation") -> int:
    import cirq

    return id(operation.gate if type(operation) is cirq.GateOperation else operation)


def _measures(operation: "cirq.Operation") -> bool:
    import cirq

    return not isinstance(operation.gate, cirq.EigenGate) and cirq.is_measurement(operation)


def clean_stim(circuit: stim.Circuit, *, first_free: int) -> tuple[stim.Circuit, set[int]]:
    """A flat copy of gates and noise alone, and the qubits that the original touches.

    Resetting a qubit in use is swapping it with a new ancilla, numbered from `first_free` or
    above, so the result is unitary unless it has noise.
    """
    lines: list[str] = []
    touched: set[int] = set()
    measured: set[int] = set()
    spare = max(first_free, circuit.num_qubits)
    for instruction in circuit.flattened():
        name = instruction.name
        if name in _ANNOTATIONS:
            continue
        targets, data = instruction.targets_copy(), stim.gate_data(name)
        if any(t.is_measurement_record_target or t.is_sweep_bit_target for t in targets):
            raise _measured_early(f"{instruction} depends on a classical bit")
        qubits = [t.qubit_value for t in targets if t.qubit_value is not None]
        if name.startswith("HERALDED"):
            raise _measured_early(f"{name} records a measurement")
        if data.produces_measurements:
            measured.update(qubits)
        elif not measured.isdisjoint(qubits):
            qubit = min(measured.intersection(qubits))
            raise _measured_early(f"{name} comes after a measurement of qubit {qubit}")
        elif data.is_reset:
            for qubit in qubits:
                if qubit in touched:
                    lines.append(f"SWAP {qubit} {spare}")
                    spare += 1
                lines += [f"{gate} {qubit}" for gate in _AFTER_RESET[name]]
                touched.add(qubit)
        else:
            lines.append(_line(instruction))
        touched.update(qubits)
    return stim.Circuit("\n".join(lines)), touched


def relabel_stim(circuit: stim.Circuit, positions: Sequence[int]) -> stim.Circuit:
    """Renumbers qubit `positions[k]` as k, and the others in use after them, without gaps."""
    if circuit.num_qubits <= len(positions) and list(positions) == list(range(len(positions))):
        return circuit
    index = {qubit: k for k, qubit in enumerate(positions)}
    used = {t.qubit_value for instruction in circuit for t in instruction.targets_copy()}
    for qubit in sorted(used - {None, *positions}):
        index[qubit] = len(index)
    return stim.Circuit("\n".join(_line(instruction, index) for instruction in circuit))


def _line(instruction: stim.CircuitInstruction, index: dict[int, int] | None = None) -> str:
    """An instruction as text. Stim's own text rounds probabilities to six digits."""
    words = [f"{instruction.name}({','.join(map(repr, instruction.gate_args_copy()))})"]
    words[0] = words[0].removesuffix("()")
    for target in instruction.targets_copy():
        if target.is_combiner:
            words.append("*")
            continue
        prefix = "!" * target.is_inverted_result_target + target.pauli_type.strip("I")
        words.append(f"{prefix}{index[target.value] if index else target.value}")
    return " ".join(words)


def _measured_early(what: str) -> InputError:
    return InputError(
        f"the state's circuit measures in mid-circuit: {what}. "
        "Only final measurements can be removed; take the others out"
    )
