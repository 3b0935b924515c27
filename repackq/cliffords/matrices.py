"""Between small matrices and Cliffords. A matrix's first qubit is its most significant."""

import itertools
from functools import cache

import numpy as np
import stim

from repackq.arrays import ComplexArray

StimGates = list[tuple[str, list[int]]]
"""Stim instructions, each with its targets as positions among a matrix's qubits."""


def as_stim_gates(unitary: ComplexArray, tolerance: float) -> StimGates | None:
    """The Clifford whose entries are within `tolerance` of these, up to a phase, if any."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # Stim rounds a matrix to a nearby Clifford, which would erase a small rotation.
    nearest = matrix_of(tableau)
    phase = np.vdot(nearest, unitary) / len(unitary)
    if not np.abs(unitary - phase * nearest).max() <= tolerance:
        return None
    return [(step.name, [t.value for t in step.targets_copy()]) for step in tableau.to_circuit()]


def nearest_clifford(unitary: ComplexArray) -> stim.Tableau | None:
    """Rounds the image of each X and Z to its largest Pauli term. None if that is no Clifford."""
    width = len(unitary).bit_length() - 1
    labels, paulis = pauli_basis(width)

    def image(letter: str, qubit: int) -> stim.PauliString:
        pauli = paulis[labels.index("I" * qubit + letter + "I" * (width - qubit - 1))]
        parts = pauli_parts(unitary @ pauli @ unitary.conj().T).real
        largest = int(np.abs(parts).argmax())
        return stim.PauliString("+-"[int(parts[largest] < 0)] + labels[largest])

    xs, zs = ([image(letter, qubit) for qubit in range(width)] for letter in "XZ")
    try:
        return stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)
    except ValueError:
        return None


def matrix_of(tableau: stim.Tableau) -> ComplexArray:
    """The unitary in double precision, where Stim gives single."""
    rough = tableau.to_unitary_matrix(endian="big").astype(np.complex128)
    whole = np.round(rough / rough.flat[np.abs(rough).argmax()])
    return whole / np.linalg.norm(whole[0])


@cache
def pauli_basis(width: int) -> tuple[list[str], ComplexArray]:
    """Every label on so many qubits, in Stim's order from the identity on, and their matrices."""
    labels = list(map("".join, itertools.product("IXYZ", repeat=width)))
    matrices = [stim.PauliString(label).to_unitary_matrix(endian="big") for label in labels]
    return labels, np.array(matrices, np.complex128)


def pauli_parts(matrix: ComplexArray) -> ComplexArray:
    """The coefficient of each string of `pauli_basis`."""
    _, paulis = pauli_basis(len(matrix).bit_length() - 1)
    return np.einsum("pij,ji->p", paulis, matrix) / len(matrix)
