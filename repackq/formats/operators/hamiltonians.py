"""Hamiltonians from files and from other libraries' operators."""

import math
import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from repackq import notices, progress
from repackq.errors import InputError, one_of, whole_number
from repackq.formats import limits
from repackq.formats.operators import fcidump, json_terms
from repackq.formats.operators.fermions import Fermions
from repackq.formats.operators.labels import PauliTerms, mirrored, widened
from repackq.formats.operators.libraries import read_operator
from repackq.formats.operators.npz import read_npz
from repackq.formats.operators.term_text import read_terms
from repackq.formats.qubits import as_qubits
from repackq.formats.text import FilePath, decode, in_file, read_bytes
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.hartree_fock import recognise_mapping, with_hartree_fock
from repackq.paulis.mappings import MAPPINGS, map_ladders
from repackq.paulis.table import PauliTable

FORMATS = ("text", "csv", "tsv", "json", "fcidump", "npz", "hdf5")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_JORDAN_WIGNER = "jordan-wigner"


@dataclass(frozen=True)
class _Options:
    electrons: int | None
    mapping: str
    cutoff: float
    reverse: bool
    num_qubits: int | None


def as_hamiltonian(
    source: Any,
    *,
    qubits: Iterable[Any] | None = None,
    num_qubits: int | None = None,
    electrons: int | None = None,
    mapping: str = _JORDAN_WIGNER,
    cutoff: float = 1e-8,
    reverse: bool = False,
) -> Hamiltonian:
    """Converts an operator. A `Hamiltonian` given with no options comes back as it is.

    Args:
        source: A dict or pairs of labels and coefficients, a path, or an operator of Cirq,
            OpenFermion, Qiskit, PennyLane or Stim.
        qubits: The Cirq qubit for each position of a label. For an operator with qubits of its
            own, this gives their order.
        num_qubits, electrons, mapping, cutoff, reverse: As for `load_hamiltonian`.
    """
    options = _options(electrons, mapping, cutoff, reverse, num_qubits)
    names = None if qubits is None else as_qubits(qubits)
    if isinstance(source, str | os.PathLike):
        h = _load(source, None, None, options)
    elif isinstance(source, Hamiltonian):
        if reverse:
            raise InputError("reverse applies when labels are read; give it on loading")
        h = _padded(_with_electrons(source, options), options.num_qubits)
        if names and source.qubits and names != source.qubits and set(names) & set(source.qubits):
            raise InputError("this Hamiltonian's qubits have an order; give qubits on making it")
    else:
        h = _finish(read_operator(source, names), options)
    if names is None:
        return h
    if len(names) < h.num_qubits:
        raise InputError(f"the operator is on {h.num_qubits} qubits, and qubits names {len(names)}")
    return replace(_padded(replace(h, qubits=None), len(names)), qubits=names)


def load_hamiltonian(
    path: FilePath,
    *,
    format: str | None = None,
    electrons: int | None = None,
    mapping: str = _JORDAN_WIGNER,
    cutoff: float = 1e-8,
    reverse: bool = False,
    key: str | None = None,
    num_qubits: int | None = None,
) -> Hamiltonian:
    """Reads a file. The result's `source` says how it was read.

    Args:
        path: The file, which may be compressed.
        format: "text", "csv", "tsv", "json", "fcidump", "npz" or "hdf5". By default it is
            recognised by content.
        electrons: The number of electrons, from which the Hartree-Fock determinant is found.
        mapping: "jordan-wigner", "bravyi-kitaev" or "parity", for fermionic operators.
        cutoff: Mapped terms under this size are dropped. Terms given as Paulis never are.
        reverse: Read dense labels with qubit 0 on the right.
        key: The entry of an HDF5 or JSON file, or a table's column of coefficients.
        num_qubits: The number of qubits, if more than the terms act on.
    """
    if format is not None:
        format = one_of("format", format.lower() if isinstance(format, str) else format, FORMATS)
    if not isinstance(key, str | None):
        raise InputError(f"key must be a string; got {key!r}")
    return _load(path, format, key, _options(electrons, mapping, cutoff, reverse, num_qubits))


def _options(electrons: Any, mapping: Any, cutoff: Any, reverse: Any, num_qubits: Any) -> _Options:
    if not isinstance(cutoff, numbers.Real) or not 0 <= float(cutoff) < math.inf:
        raise InputError(f"cutoff must be a number of at least zero; got {cutoff!r}")
    if num_qubits is not None:
        num_qubits = whole_number("num_qubits", num_qubits)
        limits.check(num_qubits, limits.QUBITS, "qubits")
    if electrons is not None:
        electrons = whole_number("electrons", electrons, least=0)
    if isinstance(mapping, str):
        mapping = mapping.lower().replace("_", "-")
    mapping = one_of("mapping", mapping, MAPPINGS)
    return _Options(electrons, mapping, float(cutoff), bool(reverse), num_qubits)


def _load(path: FilePath, format: str | None, key: str | None, options: _Options) -> Hamiltonian:
    with in_file(path), progress.stage(f"Reading {os.path.basename(path)}"):
        content, notes = _read_file(path, format, key)
        h = _finish(content, options)
        if isinstance(content, PauliTerms) and _starts_over(content.paulis, len(h)):
            notices.warn(
                "the terms start over part-way through the file, and equal ones were added; if "
                "it holds several Hamiltonians, as a bond scan does, save each by itself"
            )
    return replace(h, source={"file": os.fspath(path)} | notes | h.source)


def _starts_over(rows: PauliTable, distinct: int) -> bool:
    """Whether many rows are repeats, and the first two come again in their order."""
    if len(rows) < 1.5 * distinct:
        return False
    keys = rows[(rows.x | rows.z).any(axis=1)].keys()
    if len(keys) < 4:
        return False
    first, second = ((keys == keys[k]).all(axis=1) for k in (0, 1))
    return not first[1] and bool((first[2:-1] & second[3:]).any())


def _read_file(
    path: FilePath, format: str | None, key: str | None
) -> tuple[PauliTerms | Fermions, dict[str, str]]:
    location = os.path.expanduser(path)
    in_place = format in (None, "hdf5") and _is_hdf5(location)
    data, packing = (_HDF5, None) if in_place else read_bytes(path)
    notes = {"compression": packing} if packing else {}
    if format == "hdf5" or (format is None and data.startswith(_HDF5)):
        from repackq.formats.operators.hdf5 import read_hdf5

        return read_hdf5(location if in_place else data, key), notes
    if format == "npz" or (format is None and data.startswith(b"PK\x03\x04")):
        _refuse_key(key)
        return read_npz(data), notes
    text, notes["encoding"] = decode(data)
    del data
    if not text or text.isspace():
        raise InputError("the file is empty")
    format = format or _recognise(text[:1_000_000])
    if format == "fcidump":
        _refuse_key(key)
        return fcidump.read_fcidump(text), notes
    if format == "json":
        return json_terms.read_json_terms(text, key), notes
    return read_terms(text, key=key, table=format != "text"), notes


def _is_hdf5(path: str) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return file.read(len(_HDF5)) == _HDF5
    except OSError:
        return False


def _recognise(head: str) -> str:
    if re.search(r"(?m)^[ \t]*+OPENQASM\b", head):
        raise InputError("this is a circuit, not a Hamiltonian; give it as the state")
    if fcidump.HEADER.search(head):
        return "fcidump"
    return "json" if json_terms.OPENING.match(head) else "text"


def _refuse_key(key: str | None) -> None:
    if key is not None:
        raise InputError(f'there is no entry "{key}": this file holds one operator')


def _finish(content: PauliTerms | Fermions, options: _Options) -> Hamiltonian:
    if options.reverse and not (isinstance(content, PauliTerms) and content.dense):
        raise InputError("reverse applies to dense labels, and this operator numbers its qubits")
    if isinstance(content, Fermions):
        return _padded(_mapped(content, options), options.num_qubits)
    if options.reverse:
        content = replace(content, paulis=mirrored(content.paulis))
    h = content.total()
    if content.dense:
        end = "right" if options.reverse else "left"
        h = replace(h, source=h.source | {"labels": f"dense, with qubit 0 on the {end}"})
    if options.reverse and h.hartree_fock:
        h = replace(h, hartree_fock=h.hartree_fock[::-1])
    return _padded(_with_electrons(h, options), options.num_qubits)


def _mapped(fermions: Fermions, options: _Options) -> Hamiltonian:
    modes = fermions.num_modes
    if not fermions.molecular:  # the qubits of a Bravyi-Kitaev string depend on their number
        modes = max(modes, options.num_qubits or 0)
        limits.check(modes, limits.MODES, "fermionic modes")
    h = map_ladders(
        fermions.parts,
        modes,
        mapping=options.mapping,
        cutoff=options.cutoff,
        check_size=lambda terms: limits.check_table(terms, modes),
    )
    source = fermions.source | {"mapping": options.mapping, "cutoff": f"{options.cutoff:g}"}
    order = "interleaved" if fermions.molecular else None
    h = replace(h, source=source, mapping=options.mapping, num_modes=modes, spin_order=order)
    electrons = fermions.electrons if options.electrons is None else options.electrons
    if electrons is None:
        return h
    spin = fermions.spin if electrons == fermions.electrons else None
    return _with_reference(h, electrons, spin)


def _with_electrons(h: Hamiltonian, options: _Options) -> Hamiltonian:
    """Finds the Hartree-Fock determinant of an operator that is already on qubits."""
    known = h.mapping
    asked = None if options.mapping == _JORDAN_WIGNER else options.mapping
    if asked and asked != known and (known or options.electrons is None):
        raise InputError(f"this operator is already on qubits, and cannot be mapped by {asked}")
    if options.electrons is None or (options.electrons == h.electrons and h.hartree_fock):
        return h
    limits.check(h.num_qubits, limits.MODES, "spin orbitals")
    mapping = known or recognise_mapping(h, [asked] if asked else MAPPINGS)
    if mapping is None:
        raise InputError(
            f"these terms do not conserve electrons under {asked or ', '.join(MAPPINGS)}, so no "
            "Hartree-Fock state follows from their number. If the labels have qubit 0 on the "
            "right, use reverse; if qubits were tapered off, give the state as a bitstring"
        )
    h = replace(h, source=h.source | {"mapping": mapping}, mapping=mapping, num_modes=h.num_qubits)
    return _with_reference(h, options.electrons)


def _with_reference(h: Hamiltonian, electrons: int, spin: int | None = None) -> Hamiltonian:
    if electrons > h.num_qubits:
        raise InputError(f"{electrons} electrons do not fit {h.num_qubits} spin orbitals")
    return with_hartree_fock(h, electrons, spin)


def _padded(h: Hamiltonian, num_qubits: int | None) -> Hamiltonian:
    if num_qubits is None or num_qubits == h.num_qubits:
        return h
    if num_qubits < h.num_qubits:
        raise InputError(f"num_qubits is {num_qubits}, but the operator is on {h.num_qubits}")
    if h.qubits is not None:
        raise InputError("this operator has qubits of its own; name any further ones with qubits")
    state = h.hartree_fock and h.hartree_fock.ljust(num_qubits, "0")
    return replace(h, paulis=widened(h.paulis, num_qubits), hartree_fock=state)
