"""Molecules from a geometry, through PySCF."""

import dataclasses
import numbers
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from repackq.errors import InputError, import_extra, positive_number, whole_number
from repackq.formats.operators.hamiltonians import load_hamiltonian
from repackq.paulis.hamiltonian import Hamiltonian


def molecule_hamiltonian(
    atoms: Any,
    *,
    basis: str = "sto-3g",
    charge: int = 0,
    spin: int = 0,
    scale: float = 1.0,
    frozen: int = 0,
    orbitals: int | None = None,
    mapping: str = "jordan-wigner",
    cutoff: float = 1e-8,
) -> Hamiltonian:
    """A molecule in its restricted Hartree-Fock orbitals, adapted to its symmetry, in hartree.

    Args:
        atoms: "Li 0 0 0; H 0 0 1.6", or pairs such as ("H", (0, 0, 1.6)), in ångström.
        basis: The name of a basis set that PySCF knows.
        charge: The total charge.
        spin: The number of unpaired electrons.
        scale: Multiplies every coordinate, so that one number scans a bond.
        frozen: How many of the lowest orbitals stay doubly occupied, and get no qubits.
        orbitals: How many orbitals after those get qubits. By default, all.
        mapping: As in `load_hamiltonian`.
        cutoff: As in `load_hamiltonian`.
    """
    pyscf = import_extra("pyscf", extra="pyscf", purpose="a molecule from a geometry")
    from pyscf.tools import fcidump

    scale = positive_number("scale", scale)
    geometry = [(symbol, scale * place) for symbol, place in _geometry(atoms)]
    if isinstance(charge, bool) or not isinstance(charge, numbers.Integral):
        raise InputError(f"charge must be a whole number; got {charge!r}")
    spin, frozen = whole_number("spin", spin, least=0), whole_number("frozen", frozen, least=0)
    if not isinstance(basis, str) or not re.fullmatch(r"[\w+*(),@ -]+", basis):
        raise InputError(f'basis must be the name of a basis set, such as "sto-3g"; got {basis!r}')

    # On several threads the last digits of the integrals change from run to run.
    with pyscf.lib.with_omp_threads(1), tempfile.TemporaryDirectory() as folder:
        field = _hartree_fock(pyscf, geometry, basis, int(charge), spin)
        one, two, constant, electrons = _active_space(field, frozen, orbitals)
        path = Path(folder) / "molecule.fcidump"
        fcidump.from_integrals(str(path), one, two, len(one), electrons, constant, ms=spin)
        hamiltonian = load_hamiltonian(path, mapping=mapping, cutoff=cutoff)
    source = {"format": f"PySCF, {basis}", "mapping": mapping}
    return dataclasses.replace(hamiltonian, source=source)


def _geometry(atoms: Any) -> list[tuple[str, np.ndarray]]:
    """Parsed here, because PySCF would evaluate the text as Python or open it as a file."""
    if isinstance(atoms, str):
        lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", atoms))
        atoms = [line for line in lines if line]
    if not isinstance(atoms, list | tuple) or not atoms:
        raise InputError(f'atoms must list atoms, as "Li 0 0 0; H 0 0 1.6" does; got {atoms!r}')
    geometry: list[tuple[str, np.ndarray]] = []
    for atom in atoms:
        try:
            symbol, *coordinates = atom
            place = np.array(coordinates, float).reshape(3)
        except (TypeError, ValueError):
            symbol, place = None, np.zeros(3)
        if not isinstance(symbol, str) or not np.isfinite(place).all():
            raise InputError(f"an atom is a symbol and three coordinates; got {atom!r}")
        if any(np.linalg.norm(place - other) < 1e-5 for _, other in geometry):
            raise InputError(f"two atoms are at {place.tolist()}")
        geometry.append((symbol, place))
    return geometry


def _hartree_fock(pyscf: Any, geometry: list, basis: str, charge: int, spin: int) -> Any:
    try:
        molecule = pyscf.gto.M(
            atom=geometry, basis=basis, charge=charge, spin=spin, symmetry=True, verbose=0
        )
        field = pyscf.scf.RHF(molecule).run(conv_tol=1e-11, chkfile=None)
    except (RuntimeError, KeyError, ValueError, AssertionError, IndexError) as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"PySCF cannot set up this molecule: {reason}") from error
    if not field.converged:
        field = field.newton().run(field.mo_coeff, field.mo_occ)
    if not field.converged:
        raise InputError(
            "Hartree-Fock did not converge for this geometry; converge it in PySCF, "
            "write an FCIDUMP and load that"
        )
    return field


def _active_space(
    field: Any, frozen: int, orbitals: int | None
) -> tuple[np.ndarray, np.ndarray, float, int]:
    from pyscf import mcscf

    alpha, beta = (count - frozen for count in field.mol.nelec)
    available = field.mo_coeff.shape[1] - frozen
    if beta < 0 or available < 1:
        most = min(beta + frozen, available + frozen - 1)
        raise InputError(f"frozen can be at most {most} for this molecule; got {frozen}")
    count = available if orbitals is None else whole_number("orbitals", orbitals)
    if not alpha <= count <= available:
        raise InputError(f"orbitals must be from {alpha} to {available} here; got {count}")
    # Fullest orbitals first, each with the sign that makes its first sizeable entry positive.
    columns = field.mo_coeff[:, np.argsort(-field.mo_occ, kind="stable")]
    leading = np.argmax(np.abs(columns) > 0.05 * np.abs(columns).max(axis=0), axis=0)
    columns = columns * np.sign(columns[leading, np.arange(len(leading))])
    space = mcscf.casci.CASCI(field, count, (alpha, beta), ncore=frozen)
    one, constant = space.get_h1eff(columns)
    return one, space.get_h2eff(columns), float(constant), alpha + beta
