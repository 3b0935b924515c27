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


def nearest_clifford(unitary: ComplexArray) -> stim.Tableau:
    """Rounds the image of each X and Z to its largest Pauli term that commutes as it must.

    The identity wins where it is as near, as it is for a T or a Toffoli gate.
    """
    width = len(unitary).bit_length() - 1
    labels, paulis = pauli_basis(width)
    images: list[stim.PauliString] = []
    for qubit, letter in itertools.product(range(width), "XZ"):
        pauli = paulis[labels.index("I" * qubit + letter + "I" * (width - qubit - 1))]
        parts = pauli_parts(unitary @ pauli @ unitary.conj().T).real
        wanted = [True] * 2 * qubit + [False] * (letter == "Z")
        for k in 1 + np.argsort(-np.abs(parts[1:]), kind="stable"):
            image = stim.PauliString("+-"[int(parts[k] < 0)] + labels[k])
            if [image.commutes(other) for other in images] == wanted:
                images.append(image)
                break
    tableau = stim.Tableau.from_conjugated_generators(xs=images[::2], zs=images[1::2])
    is_nearer = abs(np.vdot(matrix_of(tableau), unitary)) > abs(unitary.trace()) + 1e-9
    return tableau if is_nearer else stim.Tableau(width)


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
