"""A user's measurement circuit, from Stim, Cirq or Qiskit, as Clifford gates and measurements."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import stim

from repackq.arrays import ComplexArray
from repackq.cliffords.matrices import StimGates, as_stim_gates
from repackq.errors import InputError
from repackq.formats.text import quoted

if TYPE_CHECKING:
    import cirq

_ROUNDING = 1e-6
"""Lets through angles that were printed to seven digits, and matrices in single precision."""

_WIDEST_GATE = 3
_NOTES = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE")
_TURNS = {"M": "I", "MX": "H", "MY": "H_YZ"}


class Bit(NamedTuple):
    """Where a qubit's outcome goes: its number among the circuit's bits, and its key in Cirq."""

    number: int
    key: str = ""
    column: int = 0


class Translation:
    """Gathers a circuit's gates as Stim's, and the bit that each qubit is measured into."""

    def __init__(self, num_qubits: int) -> None:
        self.num_qubits = num_qubits
        self.bits: dict[int, Bit] = {}
        self._lines: list[str] = []
        self._pending: dict[int, tuple[ComplexArray, str]] = {}

    def named(self, name: str, qubits: Sequence[int], what: str) -> None:
        self._check(qubits, what)
        self._settle(qubits)
        self._lines.append(" ".join([name, *map(str, qubits)]))

    def matrix(self, unitary: ComplexArray, qubits: Sequence[int], what: str) -> None:
        """Adds a gate. One-qubit gates in a row need only be a Clifford together."""
        self._check(qubits, what)
        if len(qubits) == 1 and qubits[0] in self._pending:
            earlier, what = self._pending.pop(qubits[0])
            unitary = unitary @ earlier
        self._settle(qubits)
        spelling = _spelling(np.asarray(unitary, complex).tobytes(), len(qubits))
        if spelling is None and len(qubits) > 1:
            raise _not_clifford(what)
        if spelling is None:
            self._pending[qubits[0]] = unitary, what
        for name, targets in spelling or ():
            self._lines.append(" ".join([name, *(str(qubits[t]) for t in targets)]))

    def measure(self, qubit: int, bit: Bit, what: str, *, inverted: bool = False) -> None:
        self._check([qubit], what)
        if inverted:
            self.named("X", [qubit], what)
        self.bits[qubit] = bit

    def circuit(self) -> stim.Circuit:
        self._settle(list(self._pending))
        return stim.Circuit("\n".join(self._lines))

    def _settle(self, qubits: Sequence[int]) -> None:
        for qubit in self._pending.keys() & qubits if self._pending else ():
            raise _not_clifford(self._pending[qubit][1])

    def _check(self, qubits: Sequence[int], what: str) -> None:
        if (last := max(qubits, default=0)) >= self.num_qubits:
            raise InputError(
                f"{what} acts on qubit {last}, but the Hamiltonian has {self.num_qubits} qubits"
            )
        if self.bits and (measured := self.bits.keys() & qubits):
            raise InputError(f"{what} comes after the measurement of qubit {min(measured)}")


def from_stim(circuit: stim.Circuit, num_qubits: int) -> Translation:
    """Takes unitary gates and final M, MX and MY."""
    out = Translation(num_qubits)
    for step in circuit.flattened():
        if step.name in _NOTES:
            continue
        what, targets = quoted(str(step)), step.targets_copy()
        if any(
            target.is_measurement_record_target or target.is_sweep_bit_target for target in targets
        ):
            raise _not_clifford(what)
        if step.name in _TURNS and not any(step.gate_args_copy()):
            for target in targets:
                if step.name != "M":
                    out.named(_TURNS[step.name], [target.value], what)
                inverted = target.is_inverted_result_target
                out.measure(target.value, Bit(len(out.bits)), what, inverted=inverted)
        elif not stim.gate_data(step.name).is_unitary:
            raise _not_clifford(what)
        elif stim.gate_data(step.name).takes_pauli_targets:
            try:
                parts = stim.Circuit(f"{step}\n").decomposed()
            except ValueError:
                raise _not_clifford(what) from None
            for part in parts:
                out.named(part.name, [target.value for target in part.targets_copy()], what)
        elif step.name not in ("I", "II"):
            out.named(step.name, [target.value for target in targets], what)
    return out


def from_cirq(source: Any, qubits: "Sequence[cirq.Qid]") -> Translation:
    """Takes a circuit, an operation, a gate or a tableau. `qubits[k]` is the Hamiltonian's k."""
    import cirq

    if isinstance(source, cirq.CliffordTableau):
        source = cirq.CliffordGate.from_clifford_tableau(source)
    if isinstance(source, cirq.Gate):
        source = source.on(*cirq.LineQubit.range(source.num_qubits()))
    if not isinstance(source, cirq.AbstractCircuit | cirq.Operation | cirq.Moment):
        raise InputError(f"a Cirq {type(source).__name__} is not a circuit")
    circuit = source if isinstance(source, cirq.AbstractCircuit) else cirq.Circuit(source)
    index, out = _positions(circuit.all_qubits(), qubits), Translation(len(qubits))
    for moment, operations in enumerate(circuit):
        for op in _leaves(operations):
            what, targets = f"{quoted(str(op))} in moment {moment}", [index[q] for q in op.qubits]
            if isinstance(op.gate, cirq.MeasurementGate) and not op.gate.confusion_map:
                key, flips = op.gate.key, op.gate.full_invert_mask()
                numbered = re.fullmatch(r"\D*_(\d{1,9})", key) if len(targets) == 1 else None
                for column, qubit in enumerate(targets):
                    bit = Bit(int(numbered[1]) if numbered else len(out.bits), key, column)
                    out.measure(qubit, bit, what, inverted=flips[column])
            elif len(targets) > _WIDEST_GATE or (unitary := cirq.unitary(op, None)) is None:
                raise _not_clifford(what)
            elif targets:
                out.matrix(unitary, targets, what)
    return out


def from_qiskit(circuit: Any, num_qubits: int) -> Translation:
    """Takes a `QuantumCircuit` whose qubit k is the Hamiltonian's."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    if not hasattr(circuit, "find_bit"):
        raise InputError(f"a Qiskit {type(circuit).__name__} is not a QuantumCircuit")
    placed = circuit.layout.initial_index_layout(filter_ancillas=True) if circuit.layout else []
    if placed != list(range(len(placed))):
        raise InputError("this circuit was moved to a device's qubits; give it as it was before")
    out = Translation(num_qubits)

    def add(part: Any, qubits: Sequence[int], where: int | None) -> None:
        for number, step in enumerate(part.data):
            number = number if where is None else where
            what = f"{quoted(step.name)}, instruction {number},"
            targets = [qubits[part.find_bit(qubit).index] for qubit in step.qubits]
            if step.name == "measure" and where is None:
                out.measure(targets[0], Bit(part.find_bit(step.clbits[0]).index), what)
            elif step.name in ("barrier", "delay") or not targets:
                continue
            elif step.clbits:
                raise _not_clifford(what)
            elif len(targets) <= _WIDEST_GATE:
                try:
                    unitary = Operator(step.operation).data
                except (QiskitError, TypeError):
                    raise _not_clifford(what) from None
                out.matrix(unitary, targets[::-1], what)
            elif step.name == "clifford":
                add(step.operation.to_circuit(), targets, number)
            elif getattr(step.operation, "definition", None) is not None:
                add(step.operation.definition, targets, number)
            else:
                raise _not_clifford(what)

    add(circuit, range(circuit.num_qubits), None)
    if len({bit.number for bit in out.bits.values()}) < len(out.bits):
        raise InputError("the circuit measures two qubits into one bit")
    return out


def _positions(used: "frozenset[cirq.Qid]", own: "Sequence[cirq.Qid]") -> "dict[cirq.Qid, int]":
    """The Hamiltonian's own qubits or, if it shares none, numbered ones such as a file gives."""
    import cirq

    index = {qubit: k for k, qubit in enumerate(own)}
    if used <= index.keys():
        return index
    apart = used.isdisjoint(own)
    if apart and all(re.fullmatch(r"q_\d{1,9}", getattr(qubit, "name", "")) for qubit in used):
        return {qubit: int(str(qubit)[2:]) for qubit in used}
    lines = {q: q.x for q in used if isinstance(q, cirq.LineQubit) and q.x >= 0}
    if len(lines) == len(used) and not any(isinstance(q, cirq.LineQubit) for q in own):
        return lines  # type: ignore[return-value]
    raise InputError(
        f"the circuit acts on {min(used - index.keys())}, which is not one of the Hamiltonian's "
        f"{len(own)} qubits; as_hamiltonian(h, qubits=[...]) names them"
    )


def _leaves(operations: Any) -> "Iterator[cirq.Operation]":
    import cirq

    for op in operations:
        op = op.untagged
        if isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate):
            continue
        whole = len(op.qubits) <= _WIDEST_GATE and not isinstance(op, cirq.CircuitOperation)
        parts = None if whole else cirq.decompose_once(op, None)
        yield from [op] if parts is None else _leaves(parts)


@lru_cache(maxsize=1024)
def _spelling(data: bytes, width: int) -> StimGates | None:
    return as_stim_gates(np.frombuffer(data, complex).reshape(2**width, 2**width), _ROUNDING)


def _not_clifford(what: str) -> InputError:
    return InputError(
        f"{what} is not a Clifford gate. Give only the gates that turn the basis, and any final "
        "measurements, without the state's preparation"
    )
