"""Which qubit each outcome of a user's circuit is taken for, by a reader who has only counts."""

from collections.abc import Sequence

import numpy as np

from repackq.errors import InputError
from repackq.formats.counts.outcomes import cirq_bits
from repackq.interop.readouts import MeasurementCircuit
from repackq.paulis.hamiltonian import Hamiltonian


def read_as(
    readout: MeasurementCircuit, hamiltonian: Hamiltonian, places: Sequence[int] | None
) -> dict[int, int]:
    """For each qubit whose outcome is kept, the qubit that its bit stands for.

    Args:
        readout: A circuit. One without measurements is taken to measure qubit k into bit k.
        hamiltonian: Names the qubits.
        places: The bit that is said to hold each qubit, as a counts file's "qubits" does.
    """
    n, width = hamiltonian.num_qubits, readout.qiskit_bits
    if not readout.bits:
        return {qubit: qubit for qubit in range(n)}
    if readout.qasm_bits:
        holders, width = dict(readout.qasm_bits.holders), readout.qasm_bits.count
    elif any(bit.key for bit in readout.bits.values()):
        holders, named = _columns(readout, hamiltonian)
        if named is not None:
            return {qubit: named[column] for column, qubit in holders.items()}
    else:
        holders = {bit.number: qubit for qubit, bit in readout.bits.items()}
    if places is not None and holders.keys() <= set(places):
        return {qubit: places.index(bit) for bit, qubit in holders.items()}
    if width == n:
        return {qubit: bit for bit, qubit in holders.items()}
    # With more or fewer bits than qubits, only their order says anything.
    return dict(
        zip(map(holders.__getitem__, sorted(holders)), sorted(holders.values()), strict=True)
    )


def _columns(
    readout: MeasurementCircuit, hamiltonian: Hamiltonian
) -> tuple[dict[int, int], list[int] | None]:
    """Hands the reader of Cirq's results one whose every bit is the number of its qubit."""
    import cirq

    by_key: dict[str, dict[int, int]] = {}
    for qubit, bit in readout.bits.items():
        by_key.setdefault(bit.key, {})[bit.column] = qubit
    records = {key: np.array([[list(held.values())]]) for key, held in by_key.items()}
    names = [str(qubit) for qubit in hamiltonian.cirq_qubits()]
    try:
        table, named = cirq_bits(cirq.ResultDict(records=records), names)
    except InputError:  # such keys give no order, so they are only ever read with their circuit
        qubits = [qubit for held in by_key.values() for qubit in held.values()]
        return dict(enumerate(qubits)), qubits
    return dict(enumerate(table[0].tolist())), named
