"""A stabilizer state on any number of qubits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import stim

from repackq.arrays import FloatArray
from repackq.cliffords.diagonal import diagonalize
from repackq.moments.protocol import ExactState
from repackq.moments.sparse import SparseState
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True, eq=False, repr=False)
class StabilizerState(ExactState):
    """U|0…0⟩ for a Clifford U. The moments of P here are those of U† P U on one determinant."""

    tableau: stim.Tableau
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        images, signs = self._pull_back(paulis)
        return signs * self._zero.means(images)

    def covariance(self, paulis: PauliTable) -> FloatArray:
        images, signs = self._pull_back(paulis)
        return np.outer(signs, signs) * self._zero.covariance(images)

    def variance(self, observable: Hamiltonian) -> float:
        images, signs = self._pull_back(observable.paulis)
        shares = signs * observable.coefficients
        return self._zero.variance(replace(observable, paulis=images, coefficients=shares))

    def _pull_back(self, paulis: PauliTable) -> tuple[PauliTable, FloatArray]:
        """U† P U for each row, as a Hermitian string and a sign."""
        inverse, swapped = self._inverses
        image, x = diagonalize(paulis, inverse), diagonalize(paulis, swapped).masks
        # `signs` is the upper bit of the phase in i^phase X^x Z^z; a Hermitian string has |x & z|.
        signs = image.signs * (1 - (bits.row_weights(x & image.masks) & 2))
        return PauliTable(x, image.masks, self.num_qubits), signs

    @cached_property
    def _inverses(self) -> tuple[stim.Tableau, stim.Tableau]:
        """U†, and U† followed by Hadamards, whose images have X and Z masks exchanged."""
        inverse = self.tableau.inverse()
        swapped, hadamard = inverse.copy(), stim.Tableau.from_named_gate("H")
        for qubit in range(self.num_qubits):
            swapped.append(hadamard, [qubit])
        return inverse, swapped

    @cached_property
    def _zero(self) -> SparseState:
        return SparseState.from_bitstring("0" * self.num_qubits)
