"""Hamiltonians from files and from other libraries' operators."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from repackq.formats.text import read_text
from repackq.paulis.hamiltonian import Hamiltonian, sum_of_paulis
from repackq.paulis.mappings import Ladders, encode, map_ladders
from repackq.paulis.table import PauliTable


def as_hamiltonian(
    source: Any,
    *,
    qubits: Any = None,
    num_qubits: int | None = None,
    electrons: int | None = None,
    **options: Any,
) -> Hamiltonian:
    """Converts a dict, pairs or a path."""
    if isinstance(source, str | os.PathLike):
        h = load_hamiltonian(source, num_qubits=num_qubits, electrons=electrons, **options)
    elif isinstance(source, Hamiltonian):
        h = source
    else:
        h = _pairs(list(source.items() if isinstance(source, Mapping) else source), num_qubits)
    if electrons is not None and h.electrons != electrons:
        h = replace(h, electrons=electrons, hartree_fock=("1" * electrons).ljust(h.num_qubits, "0"))
    return h if qubits is None else replace(h, qubits=tuple(qubits))


def load_hamiltonian(
    path: Any,
    *,
    format: str | None = None,
    electrons: int | None = None,
    mapping: str = "jordan-wigner",
    cutoff: float = 1e-8,
    reverse: bool = False,
    key: str | None = None,
    num_qubits: int | None = None,
) -> Hamiltonian:
    """Reads a Hamiltonian file."""
    if str(path).endswith(".npz"):
        data = np.load(path)
        core, one, two, count = float(data["ECORE"]), data["H1"], data["H2"], int(data["NELEC"])
    elif "&FCI" in (text := read_text(path)):
        header, body = re.split(r"&END|/", text)
        n, count = (int(re.findall(rf"{k}=\s*(\d+)", header)[0]) for k in ("NORB", "NELEC"))
        full = np.zeros((n + 1,) * 4)
        for value, *index in np.array(body.split(), float).reshape(-1, 5):
            p, q, r, s = map(int, index)
            for a in ((p, q), (q, p)):
                for b in ((r, s), (s, r)):
                    full[a + b] = full[b + a] = value
        core, one, two = full[0, 0, 0, 0], full[1:, 1:, 0, 0], full[1:, 1:, 1:, 1:]
    else:
        rows = re.findall(r"(?m)^(\S+) \[?([IXYZ\d ]*)", text)
        return as_hamiltonian(
            [(b, complex(a)) for a, b in rows], num_qubits=num_qubits, electrons=electrons
        )
    count = electrons or count
    parts = [Ladders(np.zeros((0, 1), np.int32), np.zeros((0, 1), bool), np.array([core]))]
    ones, twos = np.array(np.nonzero(one), np.int32), np.array(np.nonzero(two), np.int32)
    for spin in (0, 1):
        parts.append(Ladders(2 * ones + spin, np.array([[1], [0]], bool), one[*ones]))
        for other in (0, 1):
            modes = 2 * twos[[0, 2, 3, 1]] + np.array([[spin], [other], [other], [spin]], np.int32)
            parts.append(Ladders(modes, np.array([[1], [1], [0], [0]], bool), two[*twos] / 2))
    state = encode(("1" * count).ljust(2 * len(one), "0"), mapping)
    return map_ladders(
        parts, 2 * len(one), mapping=mapping, cutoff=cutoff, electrons=count, hartree_fock=state
    )


def _pairs(pairs: list[Any], num_qubits: int | None) -> Hamiltonian:
    labels = []
    for label, _ in pairs:
        if factors := {int(k): p for p, k in re.findall(r"([IXYZ])(\d+)", label)}:
            label = "".join(factors.get(k, "I") for k in range(max(factors) + 1))
        labels.append(label.strip())
    n = num_qubits or max(map(len, labels))
    table = PauliTable.from_dense([label.ljust(n, "I") for label in labels], n)
    return sum_of_paulis(table, [value for _, value in pairs])
