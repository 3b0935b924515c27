"""Mid-circuit measurements as CNOTs onto new qubits, and classical control as quantum control.

Tracing those qubits out leaves the same mixed state, so simulators need to know of neither.
"""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from repackq.errors import InputError
from repackq.formats.circuits.conditions import cases_of

if TYPE_CHECKING:
    import cirq


def with_measurements_deferred(
    circuit: "cirq.AbstractCircuit",
) -> "tuple[list[cirq.Operation], list[cirq.Qid]]":
    """Operations with no measurement or classical control, and the qubits that were added."""
    import cirq

    added: list[cirq.Qid] = []
    records: dict[cirq.MeasurementKey, list[list[cirq.Qid]]] = {}

    def new_qubit() -> "cirq.Qid":
        added.append(cirq.NamedQubit(f"repackq's measured bit {len(added)}"))
        return added[-1]

    def defer(op: "cirq.Operation") -> "Iterator[cirq.Operation]":
        if isinstance(op.gate, cirq.MeasurementGate):
            bits = [new_qubit() for _ in op.qubits]
            records.setdefault(op.gate.mkey, []).append(bits)
            yield from map(cirq.CNOT, op.qubits, bits)
            for places, confusion in op.gate.confusion_map.items():
                yield _misreading(confusion).on(*(bits[k] for k in places))
            yield from cirq.X.on_each(itertools.compress(bits, op.gate.invert_mask))
        elif isinstance(op.gate, cirq.PauliMeasurementGate):
            for part in cirq.decompose_once(op):
                yield from defer(part)
        elif op.classical_controls:
            inner = op.without_classical_controls()
            if isinstance(inner.gate, cirq.ResetChannel):
                inner = cirq.SWAP(inner.qubits[0], new_qubit())
            if not cirq.has_mixture(inner):
                raise InputError(f"the built-in simulator cannot run {inner} under a condition")
            for case in _cases(op, records):
                yield inner.controlled_by(*case, control_values=list(case.values()))
        else:
            yield op

    return [part for op in circuit.all_operations() for part in defer(op)], added


def _cases(
    op: "cirq.Operation", records: "dict[cirq.MeasurementKey, list[list[cirq.Qid]]]"
) -> "list[dict[cirq.Qid, int]]":
    """The values of the measured bits on which the operation runs, by Cirq's own reading."""
    import cirq

    conditions = sorted(op.classical_controls, key=str)
    try:
        read = [records[key][getattr(c, "index", -1)] for c in conditions for key in c.keys]
    except LookupError:
        raise InputError(
            f"the built-in simulator finds no measurement of qubits for the condition of {op}"
        ) from None

    def holds(values: "dict[cirq.Qid, int]") -> bool:
        store = cirq.ClassicalDataDictionaryStore()
        for key in {key for condition in conditions for key in condition.keys}:
            for bits in records[key]:
                store.record_measurement(key, [values.get(bit, 0) for bit in bits], bits)
        return all(condition.resolve(store) for condition in conditions)

    return cases_of(holds, list(dict.fromkeys(itertools.chain(*read))))


def _misreading(confusion: np.ndarray) -> "cirq.Gate":
    """The channel that turns the value i into j with the chance confusion[i, j]."""
    import cirq

    units = np.eye(len(confusion))
    pairs = zip(*confusion.nonzero(), strict=True)
    return cirq.KrausChannel(
        [np.outer(units[j], units[i]) * confusion[i, j] ** 0.5 for i, j in pairs]
    )
