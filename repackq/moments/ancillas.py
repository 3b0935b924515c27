"""The first qubits of a larger state: what is left when ancillas are traced out."""

from dataclasses import dataclass, replace

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.moments.protocol import ExactState
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True, eq=False)
class ReducedState(ExactState):
    """The first `num_qubits` qubits of `whole`."""

    whole: ExactState
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        return self.whole.means(self._widen(paulis))

    def covariance(self, paulis: PauliTable) -> FloatArray:
        return self.whole.covariance(self._widen(paulis))

    def block_covariances(self, paulis: PauliTable, offsets: IntArray) -> FloatArray:
        return self.whole.block_covariances(self._widen(paulis), offsets)

    def variance(self, observable: Hamiltonian) -> float:
        return self.whole.variance(replace(observable, paulis=self._widen(observable.paulis)))

    def _widen(self, paulis: PauliTable) -> PauliTable:
        width = self.whole.num_qubits
        padding = (0, 0), (0, bits.word_count(width) - paulis.x.shape[1])
        return PauliTable(np.pad(paulis.x, padding), np.pad(paulis.z, padding), width)
