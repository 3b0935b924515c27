"""Noticing a state whose qubits a transpiler has moved, which would give a wrong energy."""

from typing import TYPE_CHECKING

import numpy as np

from repackq import notices
from repackq.errors import InputError
from repackq.formats.circuits.classical_bits import classical_bits
from repackq.paulis.bits import unpack
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.states.cleaning import final_operations

if TYPE_CHECKING:
    import cirq


def check_layout(places: list[int], width: int, hamiltonian: Hamiltonian) -> None:
    """A transpiler moves qubits, and the operator may or may not have been moved to match."""
    if hamiltonian.qubits:
        return
    moved = f"the state's circuit was transpiled, and its qubits end up at {places}"
    if hamiltonian.num_qubits < width:
        raise InputError(
            f"{moved}; pass qubits={places}, or move the operator with apply_layout(circuit.layout)"
        )
    letters = np.bitwise_or.reduce(hamiltonian.paulis.x | hamiltonian.paulis.z, keepdims=True)
    acted_on = set(np.flatnonzero(unpack(letters, hamiltonian.num_qubits)).tolist())
    if acted_on <= set(places) and max(acted_on, default=0) >= len(places):
        return  # only a moved operator reaches beyond the qubits that the circuit began with
    notices.warn(
        f"{moved}. Unless the operator was moved to match, by apply_layout, pass qubits={places}"
    )


def check_measured_order(circuit: "cirq.Circuit", hamiltonian: Hamiltonian) -> None:
    """In a file, the final measurements are all that is left of a transpiler's layout."""
    bits = classical_bits(circuit)
    order, n = bits.qubits if bits else [], hamiltonian.num_qubits
    if hamiltonian.qubits or not len(set(order)) == len(order) == n or order == list(range(n)):
        return
    final, _ = final_operations(circuit)
    if len({qubit for _, op in final for qubit in op.qubits}) == n:
        notices.warn(
            f"the state's circuit measures the qubits {order}, in that order, as if it was "
            "transpiled, but its qubit k is taken as the Hamiltonian's. If the bits hold the "
            f"Hamiltonian's qubits, pass qubits={order} (--qubits)"
        )
