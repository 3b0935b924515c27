"""The Hamiltonian: a constant plus real multiples of distinct Pauli strings."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from repackq.arrays import FloatArray
from repackq.errors import InputError
from repackq.paulis import bits
from repackq.paulis.table import PauliTable

if TYPE_CHECKING:
    import cirq

SpinOrder = Literal["interleaved", "blocked"]

_DUST = 1e-8
"""An imaginary part this far below the largest coefficient is rounding error."""


@dataclass(frozen=True, eq=False, repr=False)
class Molecule:
    """What a Hamiltonian was built from.

    Attributes:
        atoms: Each atom's symbol and position in ångström, as PySCF's `atom` takes them.
        basis: The name of the basis set.
        charge: The total charge.
        orbitals: The orbitals on the qubits, as columns over PySCF's atomic orbitals.
        frozen_orbitals: Those that stay doubly occupied, likewise.
        position_integrals: <p|r|q> over `orbitals`, for x, y and z, in bohr.
        core_dipole: The dipole of the nuclei and the frozen electrons, in atomic units.
    """

    atoms: tuple[tuple[str, tuple[float, ...]], ...]
    basis: str
    charge: int
    orbitals: FloatArray
    frozen_orbitals: FloatArray
    position_integrals: FloatArray
    core_dipole: FloatArray

    def __repr__(self) -> str:
        symbols = " ".join(symbol for symbol, _ in self.atoms)
        return f"<Molecule: {symbols} in {self.orbitals.shape[1]} orbitals of {self.basis}>"


@dataclass(frozen=True, eq=False, repr=False)
class Hamiltonian:
    """H = constant + Σ c_i P_i. Make one with `as_hamiltonian` or `load_hamiltonian`.

    Terms are distinct, never the identity, and sorted by X mask and then Z mask, read as integers
    with qubit 0 least significant. So nothing depends on the order in which they were given.

    Attributes:
        paulis: The P_i.
        coefficients: The c_i.
        constant: The coefficient of the identity.
        qubits: The Cirq qubit for each position, or None for `cirq.LineQubit`s.
        electrons: The number of electrons, if this is known to be a molecule.
        hartree_fock: The Hartree-Fock determinant as a bitstring on the qubits, if known.
        source: How the input was read, for `repackq info`.
        mapping: The fermion-to-qubit mapping, if it was applied here or the terms show it.
        num_modes: How many qubits, from qubit 0 on, that mapping covers. Any others are idle.
        spin_order: "interleaved" if even modes are alpha, or "blocked" if the first half are.
        alpha_beta: The alpha and the beta electrons in `hartree_fock`, if known.
        self_consistent: Whether `hartree_fock` solves the Hartree-Fock equations, if checked.
        restricted: Whether both spins share their orbitals, if integrals were read.
        molecule: The atoms and the orbitals, if it was built from a geometry.
        parent: The molecule's Hamiltonian, if this is its dipole or another of its properties.
    """

    paulis: PauliTable
    coefficients: FloatArray
    constant: float = 0.0
    qubits: "tuple[cirq.Qid, ...] | None" = None
    electrons: int | None = None
    hartree_fock: str | None = None
    source: dict[str, str] = field(default_factory=dict)
    mapping: str | None = None
    num_modes: int | None = None
    spin_order: SpinOrder | None = None
    alpha_beta: tuple[int, int] | None = None
    self_consistent: bool | None = None
    restricted: bool | None = None
    molecule: Molecule | None = None
    parent: "Hamiltonian | None" = None

    def __post_init__(self) -> None:
        for array in (self.coefficients, self.paulis.x, self.paulis.z):
            array.flags.writeable = False

    @property
    def num_qubits(self) -> int:
        return self.paulis.num_qubits

    @property
    def one_norm(self) -> float:
        """Σ |c_i|, without the constant."""
        return float(np.abs(self.coefficients).sum())

    def __len__(self) -> int:
        return len(self.coefficients)

    def energy_operator(self) -> "Hamiltonian":
        """The operator whose low states "cisd" and "fci" are: its parent's terms, or its own."""
        if (h := self.parent) is None:
            return self
        return replace(
            self, paulis=h.paulis, coefficients=h.coefficients, constant=h.constant, parent=None
        )

    def terms(self) -> list[tuple[str, float]]:
        """(dense label, coefficient) pairs, in a fixed order and without the `constant`."""
        return list(zip(self.paulis.labels(), self.coefficients.tolist(), strict=True))

    def cirq_qubits(self) -> "tuple[cirq.Qid, ...]":
        """The Cirq qubit for each position of a label."""
        import cirq

        return self.qubits or tuple(cirq.LineQubit.range(self.num_qubits))

    def digest(self) -> str:
        """A SHA-256 of the operator: its width, terms and constant."""
        digest = hashlib.sha256(f"{self.num_qubits} {float(self.constant + 0.0).hex()}".encode())
        for array in (self.paulis.x, self.paulis.z, self.coefficients):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hamiltonian):
            return NotImplemented
        return self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __repr__(self) -> str:
        return f"<Hamiltonian: {len(self)} terms on {self.num_qubits} qubits + {self.constant:g}>"


class NotHermitianError(InputError):
    """A term's coefficient is not real."""


def sum_of_paulis(
    paulis: PauliTable, coefficients: ArrayLike, constant: float = 0.0, **known: Any
) -> Hamiltonian:
    """Builds a Hamiltonian from rows in any order, with repeats, identities and complex numbers.

    Only a term whose coefficients add up to exactly zero is dropped. `known` holds the other
    fields of `Hamiltonian`.
    """
    values = np.asarray(coefficients)
    values = values.astype(np.complex128 if np.iscomplexobj(values) else np.float64)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"the coefficient of {paulis.name(bad[0])} is {values[bad[0]]}")
    paulis, values = _merge(paulis, values)
    is_term = paulis.weights() > 0
    _check_hermitian(paulis, values, is_term)
    constant = float(constant) + float(values.real[~is_term].sum())
    if not (math.isfinite(constant) and np.isfinite(values).all()):
        raise InputError("the coefficients add up to a number that is not finite")
    keep = is_term & (values.real != 0)
    return Hamiltonian(paulis[keep], np.ascontiguousarray(values.real[keep]), constant, **known)


def _merge(paulis: PauliTable, values: np.ndarray) -> tuple[PauliTable, np.ndarray]:
    keys = paulis.keys()
    order = bits.row_order(keys)
    starts = bits.run_starts(keys[order])
    paulis, values = paulis[order[starts]], values[order]
    if starts.all():
        return paulis, values
    # Repeats are added in order of value, so that rounding does not depend on the input's order.
    values = values[np.lexsort((values.imag, values.real, np.cumsum(starts)))]
    with np.errstate(over="ignore", invalid="ignore"):
        return paulis, np.add.reduceat(values, np.flatnonzero(starts))


def _check_hermitian(paulis: PauliTable, values: np.ndarray, is_term: np.ndarray) -> None:
    if not np.iscomplexobj(values):
        return
    # A large constant must not excuse the imaginary part of a term.
    sizes = np.abs(values)
    scale = np.maximum(sizes[is_term].max(initial=0.0), sizes)
    if len(bad := np.flatnonzero(np.abs(values.imag) > _DUST * scale)):
        raise NotHermitianError(
            f"the operator is not Hermitian: {paulis.name(bad[0])} has the coefficient "
            f"{values[bad[0]]}, and an observable's coefficients are real"
        )
