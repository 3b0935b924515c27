"""Packaged problems that need no files. scripts/make_lih_example.py regenerates their data."""

import json
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING, NamedTuple

from repackq.errors import one_of
from repackq.formats.operators.hamiltonians import load_hamiltonian
from repackq.paulis.hamiltonian import Hamiltonian

if TYPE_CHECKING:
    import cirq


class Example(NamedTuple):
    """A Hamiltonian, a circuit, a target standard error and the circuit's exact energy."""

    hamiltonian: Hamiltonian
    circuit: "cirq.Circuit"
    precision: float
    exact_energy: float


def load_example(name: str) -> Example:
    """Loads "lih": LiH at 1.6 Å in STO-3G, on 12 qubits, to be run to chemical accuracy.

    Its circuit is Hartree-Fock and seven Pauli rotations, with 38 CNOTs. Its exact energy is
    −7.881735 Ha, which is 97.1% of the correlation energy.
    """
    one_of("example", name, ["lih"])
    folder = resources.files(__name__)
    data = json.loads((folder / f"{name}.json").read_text())
    with resources.as_file(folder / f"{name}.fcidump") as path:
        hamiltonian = load_hamiltonian(path)
    circuit = rotation_circuit(data["hartree_fock"], data["rotations"])
    return Example(hamiltonian, circuit, data["precision"], data["exact_energy"])


def rotation_circuit(
    determinant: str, rotations: Iterable[tuple[Sequence[int], float]]
) -> "cirq.Circuit":
    """A determinant, then exp(−i θ/2 Y_a X_b X_c ...) for each ((a, b, c, ...), θ)."""
    import cirq

    line = cirq.LineQubit.range(len(determinant))
    circuit = cirq.Circuit(cirq.X(line[k]) for k, bit in enumerate(determinant) if bit == "1")
    for (first, *others), angle in rotations:
        spread = [cirq.CNOT(line[first], line[other]) for other in others]
        circuit.append([spread, cirq.ry(angle).on(line[first]), reversed(spread)])
    return circuit
