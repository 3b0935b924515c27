"""What the rest of the package may ask of the way that a setting is measured."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, Self

import stim

from repackq.arrays import FloatArray, IntArray
from repackq.moments.protocol import ExactState
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable
from repackq.states.preparation import Preparation


class Terms(NamedTuple):
    """A sum of Paulis on the Hamiltonian's own qubits. Rows may repeat.

    Attributes:
        allowance: How far a coefficient of the whole plan may be off, beyond rounding.
    """

    paulis: Sequence[PauliTable]
    coefficients: Sequence[FloatArray]
    allowance: float = 0.0


class Measurement(Protocol):
    """The gates between the state and the readout. They end with a Clifford, which may be empty.

    A setting's observable is written for the state as that Clifford finds it.
    """

    @property
    def key(self) -> str:
        """Equal for two measurements only if their gates are."""

    @property
    def two_qubit_gates(self) -> int:
        """The number of `pairs`."""

    def pairs(self) -> list[tuple[int, int]]:
        """The qubits of each CNOT or CZ that it takes, in order, if any two can be coupled."""

    def prepared(self, state: Preparation) -> Preparation:
        """The state and then the gates before the Clifford, to compile and mitigate as one."""

    def moments(self, state: ExactState) -> ExactState:
        """The same for a state that is known exactly."""

    def image(self, pauli: stim.PauliString) -> stim.PauliString | None:
        """What the gates before the Clifford make of a Pauli string, if that is sure to be one."""

    def rows_in(self, hamiltonian: Hamiltonian, observable: Hamiltonian) -> IntArray:
        """For each term of the observable, the Hamiltonian's term that it reads, or −1."""

    def fault(self, observable: Hamiltonian) -> str | None:
        """Why the gates before the Clifford do not do what `total` assumes, or None."""

    @classmethod
    def total(cls, hamiltonian: Hamiltonian, parts: Sequence[tuple[Self, Hamiltonian]]) -> Terms:
        """The operator that these measurements and their observables read, all together."""


def depth_of(pairs: Iterable[tuple[int, int]]) -> int:
    """The layers that two-qubit gates take, each as early as it can go."""
    layers: dict[int, int] = {}
    for a, b in pairs:
        layers[a] = layers[b] = 1 + max(layers.get(a, 0), layers.get(b, 0))
    return max(layers.values(), default=0)
