"""Measuring commuting Paulis: a Clifford turns them into Z strings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import stim

from repackq.arrays import IntArray
from repackq.measurements.protocol import Measurement, Terms
from repackq.moments.protocol import ExactState
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.states.preparation import Preparation


@dataclass(frozen=True, eq=False)
class CliffordMeasurement(Measurement):
    """Nothing comes before the Clifford, so the observable's terms are the Hamiltonian's own."""

    clifford: stim.Circuit

    @property
    def key(self) -> str:
        return str(self.clifford)

    @property
    def two_qubit_gates(self) -> int:
        return sum(len(step.targets_copy()) // 2 for step in self._entangling())

    def pairs(self) -> list[tuple[int, int]]:
        return [(a.value, b.value) for step in self._entangling() for a, b in step.target_groups()]

    def _entangling(self) -> Iterator[stim.CircuitInstruction]:
        return (s for s in self.clifford.flattened() if stim.gate_data(s.name).is_two_qubit_gate)

    def prepared(self, state: Preparation) -> Preparation:
        return state

    def moments(self, state: ExactState) -> ExactState:
        return state

    def image(self, pauli: stim.PauliString) -> stim.PauliString | None:
        return pauli

    def rows_in(self, hamiltonian: Hamiltonian, observable: Hamiltonian) -> IntArray:
        return hamiltonian.paulis.find(observable.paulis)

    def fault(self, observable: Hamiltonian) -> str | None:
        return None

    @classmethod
    def total(cls, hamiltonian: Hamiltonian, parts: Sequence[tuple[Self, Hamiltonian]]) -> Terms:
        return Terms([o.paulis for _, o in parts], [o.coefficients for _, o in parts])
