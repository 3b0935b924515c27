"""A Clifford applied to a few determinants, on any number of qubits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import stim

from repackq.arrays import FloatArray, IntArray
from repackq.cliffords.diagonal import diagonalize
from repackq.moments.protocol import ExactState
from repackq.moments.sparse import SparseState, y_phases
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True, eq=False, repr=False)
class NearCliffordState(ExactState):
    """U|φ⟩ for a Clifford U. The moments of P here are those of U† P U on |φ⟩."""

    tableau: stim.Tableau
    vector: SparseState
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        images, signs = _conjugated(paulis, *self._inverses)
        return signs * self.vector.means(images)

    def covariance(self, paulis: PauliTable) -> FloatArray:
        images, signs = _conjugated(paulis, *self._inverses)
        return np.outer(signs, signs) * self.vector.covariance(images)

    def block_covariances(self, paulis: PauliTable, offsets: IntArray) -> FloatArray:
        images, signs = _conjugated(paulis, *self._inverses)
        both = [np.outer(block, block).ravel() for block in np.split(signs, offsets)[1:-1]]
        return np.concatenate([signs[:0], *both]) * self.vector.block_covariances(images, offsets)

    def variance(self, observable: Hamiltonian) -> float:
        images, signs = _conjugated(observable.paulis, *self._inverses)
        shares = signs * observable.coefficients
        return self.vector.variance(replace(observable, paulis=images, coefficients=shares))

    @cached_property
    def _inverses(self) -> tuple[stim.Tableau, stim.Tableau]:
        return _with_hadamards(self.tableau.inverse())


class StabilizerState(NearCliffordState):
    """One whose vector is a single determinant."""


def after_clifford(tableau: stim.Tableau, vector: SparseState) -> ExactState:
    """U|φ⟩, as plain determinants if U takes each determinant to another."""
    n, (_, _, z_to_x, _, _, negative) = len(tableau), tableau.inverse().to_numpy()
    if z_to_x.any():
        return (StabilizerState if len(vector) == 1 else NearCliffordState)(tableau, vector, n)
    # U|d⟩ = (U X^d U†) U|0⟩
    start, rows = bits.pack([negative]), vector.determinants
    images, signs = _conjugated(PauliTable(rows, 0 * rows, n), *_with_hadamards(tableau))
    phases = signs * y_phases(images) * (1 - 2 * (bits.row_weights(images.z & start) & 1))
    return SparseState(images.x ^ start, phases * vector.amplitudes, n)


def _with_hadamards(tableau: stim.Tableau) -> tuple[stim.Tableau, stim.Tableau]:
    """U, and U followed by Hadamards, whose images have X and Z masks exchanged."""
    swapped, hadamard = tableau.copy(), stim.Tableau.from_named_gate("H")
    for qubit in range(len(tableau)):
        swapped.append(hadamard, [qubit])
    return tableau, swapped


def _conjugated(
    paulis: PauliTable, tableau: stim.Tableau, swapped: stim.Tableau
) -> tuple[PauliTable, FloatArray]:
    """U P U† for each row, as a Hermitian string and a sign."""
    image, x = diagonalize(paulis, tableau), diagonalize(paulis, swapped).masks
    # `signs` is the upper bit of the phase in i^phase X^x Z^z; a Hermitian string has |x & z|.
    signs = image.signs * (1 - (bits.row_weights(x & image.masks) & 2))
    return PauliTable(x, image.masks, len(tableau)), signs
