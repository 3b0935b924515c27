"""Proving that a state's amplitudes are real, up to a global phase."""

import numpy as np
import stim

from repackq.errors import InputError
from repackq.states.conversion import as_circuit_state
from repackq.states.preparation import BasisState, Preparation, SparseVector, VectorState
from repackq.states.rotations import as_steps, clifford_last


def is_real(state: Preparation) -> bool:
    """If so, each Pauli string with an odd number of Ys has the mean zero. False means unproved.

    A circuit is a stabilizer state and then Pauli rotations. The first is real if each stabilizer
    has an even number of Ys, and a rotation is real if its axis has an odd number.
    """
    if isinstance(state, BasisState):
        return True
    if isinstance(state, VectorState | SparseVector):
        amplitudes = state.amplitudes
        return bool(
            np.abs((amplitudes / amplitudes[np.abs(amplitudes).argmax()]).imag).max() < 1e-12
        )
    whole = as_circuit_state(state)
    try:
        steps = as_steps(whole.circuit, whole.qubits + whole.ancillas)
    except InputError:  # noise, resets or measurements
        return False
    rotations, last = clifford_last(steps, whole.width)
    axes = (last(rotation.pauli_string(whole.width)) for rotation in rotations)
    return all(map(_is_imaginary, axes)) and not any(map(_is_imaginary, last.to_stabilizers()))


def _is_imaginary(string: stim.PauliString) -> bool:
    return len(string.pauli_indices("Y")) % 2 == 1
