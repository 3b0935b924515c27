"""Measuring electron counts in rotated orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import stim

from repackq.arrays import IntArray
from repackq.errors import InputError
from repackq.measurements.clifford import CliffordMeasurement
from repackq.measurements.protocol import Measurement, Terms
from repackq.moments.protocol import ExactState
from repackq.moments.rotated import RotatedMoments
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.hartree_fock import with_mapping
from repackq.paulis.orbitals import Orbitals, negligible
from repackq.states.givens import OrbitalRotation, turn_rows
from repackq.states.preparation import Preparation, RotatedState

_ROUNDING = 1e-12
"""How far an entry of the gates' product may be from the rotation's."""


@dataclass(frozen=True, eq=False)
class OrbitalMeasurement(Measurement):
    """The observable's terms are Z_k and Z_k Z_l, where Z_k = 1 − 2 n_k in the new orbitals."""

    clifford: stim.Circuit
    rotation: OrbitalRotation

    @property
    def key(self) -> str:
        return f"rotation {self.rotation.key}\n{self.clifford}".rstrip()

    @property
    def two_qubit_gates(self) -> int:
        return len(self.pairs())

    def pairs(self) -> list[tuple[int, int]]:
        """A Givens gate takes two CNOTs."""
        first, last = (CliffordMeasurement(c) for c in (self.rotation.decoder, self.clifford))
        givens = [(a, b) for a, b, _ in self.rotation.gates for _ in range(2)]
        return first.pairs() + givens + last.pairs()

    def prepared(self, state: Preparation) -> Preparation:
        return RotatedState(state.num_qubits, state, self.rotation, qubits=state.qubits)

    def moments(self, state: ExactState) -> ExactState:
        return RotatedMoments(state, self.rotation, state.num_qubits)

    def image(self, pauli: stim.PauliString) -> stim.PauliString | None:
        """Givens gates keep the parity of each spin's electrons, and leave idle qubits alone."""
        decoded = pauli.after(self.rotation.decoder)
        letters = [
            {decoded[mode] for mode in modes} for modes in self.rotation.orbitals.modes.tolist()
        ]
        return decoded if all(spin in ({0}, {3}) for spin in letters) else None

    def rows_in(self, hamiltonian: Hamiltonian, observable: Hamiltonian) -> IntArray:
        return np.full(len(observable), -1)

    def fault(self, observable: Hamiltonian) -> str | None:
        """Proves the circuit's action on the orbitals.

        After the decoder, hopping between neighbouring orbitals is what a Givens gate on their two
        qubits generates. So the gates act on the orbitals as the product of their 2 × 2 matrices.
        """
        if not isinstance(rotation := self.rotation, OrbitalRotation):
            return f"has a {type(rotation).__name__} for its rotation, not an OrbitalRotation"
        orbitals, paulis = rotation.orbitals, observable.paulis
        n, eye = orbitals.count, np.eye(orbitals.count)
        if (
            rotation.matrices.shape != (2, n, n)
            or not 2 * n <= orbitals.num_qubits == paulis.num_qubits
        ):
            return f"has a rotation that does not fit {paulis.num_qubits} qubits"
        inside = bits.unpack(paulis.z, 2 * n).sum(axis=1)
        wrong = paulis.x.any(axis=1) | (inside != paulis.weights()) | ~np.isin(inside, (1, 2))
        if wrong.any():
            return f"reads {paulis.name(wrong.argmax())} after a rotation, not one or two modes' Z"
        for matrix, network in zip(rotation.matrices, rotation.networks, strict=True):
            image = np.array(matrix)
            for gate in network:
                turn_rows(image, *gate)
            if not np.abs(np.abs(image) - eye).max() <= _ROUNDING:
                return "has Givens gates that do not make its rotation, which must be orthogonal"
        return _decoder_fault(orbitals, str(rotation.decoder))

    @classmethod
    def total(cls, hamiltonian: Hamiltonian, parts: Sequence[tuple[Self, Hamiltonian]]) -> Terms:
        paulis, coefficients = [], []
        for orbitals in dict.fromkeys(one.rotation.orbitals for one, _ in parts):
            own = [(one.rotation, o) for one, o in parts if one.rotation.orbitals == orbitals]
            matrices = [rotation.matrices for rotation, _ in own]
            integrals = orbitals.rotated(matrices, [orbitals.z_shares(o) for _, o in own])
            paulis.append(orbitals.strings)
            coefficients.append(orbitals.coefficients(integrals))
        return Terms(paulis, coefficients, 1.01 * negligible(hamiltonian))  # 1% for rounding


def orbitals_of(hamiltonian: Hamiltonian) -> Orbitals:
    """A molecule's orbitals. Other operators are refused."""
    advice = 'method="orbital" is for molecules, and method="auto" measures any operator'
    try:
        known = with_mapping(hamiltonian)
    except InputError as error:
        raise InputError(f"{advice}. This one has no orbitals to rotate: {error}") from error
    assert known.mapping and known.num_modes
    if known.spin_order is None or known.num_modes % 2:
        raise InputError(
            f"the operator's {known.num_modes} modes do not pair into alpha and beta orbitals "
            f"whose electrons it conserves: {advice}"
        )
    interleaved = known.spin_order == "interleaved"
    return Orbitals(known.num_modes // 2, known.mapping, interleaved, known.num_qubits)


def typically_rotated(state: Preparation, hamiltonian: Hamiltonian) -> Preparation:
    """The state and then a random rotation, whose circuit has the shape of every other one's."""
    orbitals = orbitals_of(hamiltonian)
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(orbitals.count,) * 2))[0]
    rotation = OrbitalRotation(orbitals, np.array([matrix, matrix]))
    return OrbitalMeasurement(stim.Circuit(), rotation).prepared(state)


@lru_cache(8)
def _decoder_fault(orbitals: Orbitals, circuit: str) -> str | None:
    """K_pp must become Z_p, K_p,p+1 become −Y Y and K_p+1,p become −X X, as for two lone modes."""
    decoder, (paulis, signs) = stim.Circuit(circuit), orbitals.one_body
    for row, (spin, p, q) in enumerate(np.ndindex(2, orbitals.count, orbitals.count)):
        if abs(p - q) <= 1:
            wanted = stim.PauliString(orbitals.num_qubits)
            for mode in orbitals.modes[spin, [p, q]].tolist():
                wanted[mode] = "ZYX"[q - p]
            string = stim.PauliString(paulis[row : row + 1].labels()[0]) * int(signs[row])
            if string.after(decoder) != (wanted if p == q else -wanted):
                return f"has a circuit that does not bring {paulis.name(row)} onto its own modes"
    return None
