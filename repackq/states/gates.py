"""A Cirq circuit as a list of matrices, and as a Stim circuit if they are all Cliffords."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import stim

from repackq.arrays import ComplexArray
from repackq.errors import InputError
from repackq.states.preparation import CircuitState

if TYPE_CHECKING:
    import cirq

_WHOLE = 3
"""Operations on more qubits than this are decomposed where Cirq knows how."""

_WIDEST = 13
"""The most qubits of an operation that has to be applied as one matrix."""


@dataclass(frozen=True, eq=False)
class Gate:
    """Kraus matrices, one for a unitary gate, on qubits of which the first is most significant."""

    kraus: tuple[ComplexArray, ...]
    qubits: tuple[int, ...]


def gates_of(state: CircuitState) -> list[Gate]:
    """The circuit's gates in order. Equal gates share one `kraus` object."""
    import cirq

    index = {qubit: k for k, qubit in enumerate(state.qubits + state.ancillas)}
    known: dict[Any, tuple[ComplexArray, ...]] = {}

    def expand(op: "cirq.Operation") -> Iterator[Gate]:
        op = op.untagged
        if not op.qubits:
            return
        wide = len(op.qubits) > _WHOLE and not isinstance(op.gate, cirq.MatrixGate)
        parts = _parts(op) if wide or isinstance(op, cirq.CircuitOperation) else None
        if parts is None:
            key = _key(op)
            if not (kraus := known.get(key)):
                kraus = _kraus(op)
                if key is not None:
                    known[key] = kraus
            if kraus:
                yield Gate(kraus, tuple(index[qubit] for qubit in op.qubits))
                return
            if (parts := _parts(op)) is None:
                raise InputError(
                    f"the built-in simulator cannot run {op!r}: it has no unitary, no Kraus "
                    "operators and no decomposition; pass a sampler that knows this gate"
                )
        for part in parts:
            yield from expand(part)

    return [gate for op in state.circuit.all_operations() for gate in expand(op)]


def _key(op: "cirq.Operation") -> Any:
    """The operation's gate, if Cirq defines when two of them are equal."""
    import cirq

    gate = op.gate
    plain = isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate | cirq.FSimGate)
    return (type(gate), gate) if plain and type(gate).__module__.startswith("cirq.") else None


def _parts(op: "cirq.Operation") -> "list[cirq.Operation] | None":
    import cirq

    if isinstance(op.gate, cirq.IdentityGate | cirq.WaitGate):
        return []
    parts = cirq.decompose_once(op, None)
    if parts is None or not {q for part in parts for q in part.qubits} <= set(op.qubits):
        return None
    return parts


def _kraus(op: "cirq.Operation") -> tuple[ComplexArray, ...]:
    import cirq

    if len(op.qubits) > _WIDEST:
        raise InputError(
            f"the built-in simulator cannot run a {type(op.gate).__name__} on {len(op.qubits)} "
            "qubits that has no decomposition; give the state as a vector or as smaller gates"
        )
    unitary = cirq.unitary(op, None)
    matrices = cirq.kraus(op, ()) if unitary is None else [unitary]
    kraus = tuple(np.array(matrix, np.complex128, order="C") for matrix in matrices)
    if kraus and not abs(sum(np.vdot(k, k).real for k in kraus) / len(kraus[0]) - 1) < 1e-5:
        raise InputError(f"the state's circuit holds {op!r}, which does not preserve probability")
    return kraus


def as_clifford(gates: Sequence[Gate]) -> stim.Circuit | None:
    """The gates as a Stim circuit, or None if one of them is not a Clifford."""
    spelled: dict[int, list[tuple[str, list[int]]]] = {}
    lines = []
    for gate in gates:
        if id(gate.kraus) not in spelled:
            if (tableau := _tableau(gate)) is None:
                return None
            steps = tableau.to_circuit()
            spelled[id(gate.kraus)] = [(s.name, [t.value for t in s.targets_copy()]) for s in steps]
        for name, targets in spelled[id(gate.kraus)]:
            lines.append(f"{name} {' '.join(str(gate.qubits[t]) for t in targets)}")
    return stim.Circuit("\n".join(lines))


def _tableau(gate: Gate) -> stim.Tableau | None:
    width, unitary = len(gate.qubits), gate.kraus[0]
    if len(gate.kraus) > 1 or width > 2 * _WHOLE:
        return None
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # Stim rounds a matrix to a nearby Clifford, which would erase a small rotation.
    for k in range(width):
        for letter in "XZ":
            pauli = stim.PauliString("I" * k + letter + "I" * (width - k - 1))
            before, after = (p.to_unitary_matrix(endian="big") for p in (pauli, tableau(pauli)))
            if np.abs(unitary @ before - after @ unitary).max() > 1e-12:
                return None
    return tableau
