"""Qiskit's circuits as Cirq's, up to a global phase. Its qubit k is `cirq.LineQubit(k)`."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq

from repackq.errors import InputError
from repackq.formats.circuits.classical_bits import with_classical_bits
from repackq.formats.circuits.qasm_gates import GATES


def from_qiskit_circuit(circuit: Any) -> cirq.Circuit:
    """Barriers are dropped. Measurements and resets stay, for the caller to judge."""
    if names := sorted(parameter.name for parameter in circuit.parameters):
        raise InputError(
            f"the Qiskit circuit has parameters with no value ({', '.join(names[:6])}); "
            "give them values with assign_parameters"
        )
    operations: list[cirq.Operation] = []
    touched: set[cirq.Qid] = set()
    for operation in _operations(circuit, cirq.LineQubit.range(circuit.num_qubits)):
        # `initialize` opens with resets, which on new qubits would only make the state look mixed.
        if operation.qubits[0] in touched or not isinstance(operation.gate, cirq.ResetChannel):
            operations.append(operation)
            touched.update(operation.qubits)
    holders = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }
    return with_classical_bits(cirq.Circuit(operations), circuit.num_clbits, holders)


def _operations(circuit: Any, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    for step in circuit.data:
        on = [qubits[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if step.is_control_flow():
            raise InputError(
                f'the Qiskit circuit\'s "{step.name}" is not supported: a state is a fixed list of '
                "gates"
            )
        if step.is_directive() or step.name == "delay" or not on:
            continue
        if step.is_standard_gate() and step.name in GATES:
            parts = GATES[step.name].steps(*map(float, step.params))
            yield from (gate.on(*[on[k] for k in places]) for gate, places in parts if places)
        elif step.name in ("measure", "reset"):
            yield cirq.measure(*on) if step.name == "measure" else cirq.reset(*on)
        else:
            yield from _operations(_definition(step.operation), on)


def _definition(operation: Any) -> Any:
    """A circuit of simpler gates. Cliffords and annotated gates have none until synthesized."""
    import qiskit

    try:
        if (definition := getattr(operation, "definition", None)) is not None:
            return definition
        if type(operation) in (qiskit.circuit.Instruction, qiskit.circuit.Gate):
            raise qiskit.exceptions.QiskitError("it is opaque")
        alone = qiskit.QuantumCircuit(operation.num_qubits, operation.num_clbits)
        alone.append(operation, alone.qubits, alone.clbits)
        return qiskit.transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except qiskit.exceptions.QiskitError as error:
        raise InputError(
            f'the Qiskit circuit\'s "{operation.name}" has no definition in standard gates'
        ) from error
