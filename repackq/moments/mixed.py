"""The maximally mixed state, on which the paper's variance model is exact."""

from dataclasses import dataclass

from repackq.arrays import FloatArray
from repackq.moments.protocol import ExactState
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable


@dataclass(frozen=True)
class MixedState(ExactState):
    """Every Pauli string but the identity has mean zero and variance one, and none covary."""

    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        return (paulis.weights() == 0).astype(float)

    def variance(self, observable: Hamiltonian) -> float:
        return float(observable.coefficients @ observable.coefficients)
