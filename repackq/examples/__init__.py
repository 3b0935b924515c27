"""Packaged problems that need no files. scripts/make_lih_example.py regenerates their data."""

import json
import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repackq.arrays import ComplexArray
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
    hamiltonian, data = _files(name)
    circuit = rotation_circuit(data["hartree_fock"], data["rotations"])
    return Example(hamiltonian, circuit, data["precision"], data["exact_energy"])


def example_as_vector(name: str) -> tuple[Hamiltonian, ComplexArray, float, float]:
    """The same with the circuit's amplitudes, which spares the seconds that Cirq takes to load."""
    hamiltonian, data = _files(name)
    vector = np.zeros((2,) * hamiltonian.num_qubits, np.complex128)
    vector[tuple(map(int, data["hartree_fock"]))] = 1
    for qubits, angle in data["rotations"]:
        turned = np.flip(vector, qubits) * math.sin(angle / 2)
        turned.swapaxes(0, qubits[0])[0] *= -1
        vector = math.cos(angle / 2) * vector + turned
    return hamiltonian, vector.ravel(), data["precision"], data["exact_energy"]


def _files(name: str) -> tuple[Hamiltonian, dict[str, Any]]:
    one_of("example", name, ["lih"])
    folder = resources.files(__name__)
    with resources.as_file(folder / f"{name}.fcidump") as path:
        return load_hamiltonian(path), json.loads((folder / f"{name}.json").read_text())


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
