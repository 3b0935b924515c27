"""A simulated state, written out as a sum of basis states."""

import numpy as np
import stim

from repackq.arrays import ComplexArray, Words
from repackq.errors import InputError
from repackq.paulis import bits
from repackq.simulators.near_clifford import NearClifford, apply_paulis
from repackq.states.amplitudes import determinants_of, norm_of

_MOST_DETERMINANTS = 1 << 24
"""About a gigabyte, while they are sorted."""


def determinants_in(state: ComplexArray | NearClifford) -> tuple[Words, ComplexArray, int]:
    """Its distinct basis states, their amplitudes and their number of qubits."""
    if isinstance(state, NearClifford):
        return *_expanded(state), state.width
    width, sizes = len(state).bit_length() - 1, np.abs(state)
    present = np.flatnonzero(sizes > 10 * np.finfo(sizes.dtype).eps * sizes.max())
    return determinants_of(present, width), state[present].astype(complex), width


def _expanded(state: NearClifford) -> tuple[Words, ComplexArray]:
    """U|d⟩ = (U X^d U†) U|0⟩, and U|0⟩ is any of its outcomes, projected by its stabilizers."""
    tableau, n = state.tableau, state.width
    if tableau == stim.Tableau(n):
        return state.determinants, state.amplitudes
    simulator = stim.TableauSimulator(seed=0)
    simulator.set_inverse_tableau(tableau.inverse())
    moving = [one for one in simulator.canonical_stabilizers() if one.pauli_indices("XY")]
    rows, amplitudes = bits.pack([simulator.measure_many(*range(n))]), np.ones(1, complex)
    for stabilizer in moving:
        rows, amplitudes = apply_paulis(
            [(stim.PauliString(n), 1), (stabilizer, 1)], rows, amplitudes
        )
        if len(rows) * len(state.amplitudes) > _MOST_DETERMINANTS:
            raise InputError(
                "this state has too many determinants to be simulated after an orbital rotation; "
                'use method="auto", or a sampler of your own'
            )
    none = np.zeros(n, bool)
    images = (
        tableau(stim.PauliString.from_numpy(xs=flips.astype(bool), zs=none))
        for flips in bits.unpack(state.determinants, n)
    )
    terms = list(zip(images, state.amplitudes.tolist(), strict=True))
    rows, amplitudes = apply_paulis(terms, rows, amplitudes)
    keep = np.abs(amplitudes) > 1e-14
    return rows[keep], amplitudes[keep] / norm_of(amplitudes)
