"""Spin and fermion models. Site (row, column) of a lattice is qubit row × width + column."""

import math
import numbers
from dataclasses import replace

import numpy as np

from repackq.arrays import IntArray, Words
from repackq.errors import InputError, whole_number
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian, sum_of_paulis
from repackq.paulis.table import PauliTable


def hubbard_hamiltonian(
    length: int,
    *,
    width: int = 2,
    tunneling: float = 1.0,
    interaction: float = -1.0,
    periodic: bool = True,
) -> Hamiltonian:
    """The spinless Hubbard model, −t Σ (a†_i a_k + a†_k a_i) + U Σ n_i n_k, by Jordan-Wigner.

    The sums run over pairs of neighbours, each once. The defaults are the paper's.

    >>> rq.hubbard_hamiltonian(3).num_qubits
    6
    """
    t, u = _real("tunneling", tunneling), _real("interaction", interaction)
    n, low, high = _bonds(length, width, periodic)
    first, second, below = _sites(n)[low], _sites(n)[high], bits.pack(np.tri(n, k=-1, dtype=bool))
    both, none = first | second, np.zeros_like(first)
    between = below[high] ^ below[low] ^ first
    hopping = [(both, between, -t / 2), (both, between | both, -t / 2)]
    density = [(none, both, u / 4), (none, first, -u / 4), (none, second, -u / 4)]
    h = _sum(n, hopping + density, constant=len(low) * u / 4)
    return replace(h, mapping="jordan-wigner", num_modes=n)


def heisenberg_hamiltonian(
    length: int,
    *,
    width: int = 1,
    coupling: float = 1.0,
    anisotropy: float = 1.0,
    periodic: bool = False,
) -> Hamiltonian:
    """The Heisenberg model, J Σ (X_i X_k + Y_i Y_k + Δ Z_i Z_k) over pairs of neighbours.

    >>> sorted(rq.heisenberg_hamiltonian(2).terms())
    [('XX', 1.0), ('YY', 1.0), ('ZZ', 1.0)]
    """
    j, delta = _real("coupling", coupling), _real("anisotropy", anisotropy)
    n, low, high = _bonds(length, width, periodic)
    both = _sites(n)[low] | _sites(n)[high]
    none = np.zeros_like(both)
    return _sum(n, [(both, none, j), (both, both, j), (none, both, j * delta)])


def ising_hamiltonian(num_qubits: int, *, coupling: float = 1.0, field: float = 0.0) -> Hamiltonian:
    """The all-to-all Ising model, −J Σ_{i<k} Z_i Z_k − h Σ X_i. The defaults are the paper's.

    >>> sorted(rq.ising_hamiltonian(2, field=0.5).terms())
    [('IX', -0.5), ('XI', -0.5), ('ZZ', -1.0)]
    """
    n = whole_number("num_qubits", num_qubits, least=2)
    j, h = _real("coupling", coupling), _real("field", field)
    sites, (low, high) = _sites(n), np.triu_indices(n, 1)
    both = sites[low] | sites[high]
    return _sum(n, [(np.zeros_like(both), both, -j), (sites, np.zeros_like(sites), -h)])


def _bonds(length: int, width: int, periodic: bool) -> tuple[int, IntArray, IntArray]:
    """The number of sites, and the lower and higher site of each pair of neighbours."""
    length, width = whole_number("length", length), whole_number("width", width)
    if not isinstance(periodic, bool | np.bool_):
        raise InputError(f"periodic must be true or false; got {periodic!r}")
    if length * width < 2:
        raise InputError("a lattice needs at least two sites; raise length or width")
    grid = np.arange(length * width).reshape(length, width)
    pairs = []
    for lines in (grid, grid.T):
        pairs.append([lines[:-1].ravel(), lines[1:].ravel()])
        if periodic and len(lines) > 2:
            pairs.append([lines[0], lines[-1]])
    low, high = np.hstack(pairs)
    return grid.size, low, high


def _sites(n: int) -> Words:
    return bits.pack(np.eye(n, dtype=bool))


def _sum(n: int, parts: list[tuple[Words, Words, float]], constant: float = 0.0) -> Hamiltonian:
    paulis = PauliTable.concatenate([PauliTable(x, z, n) for x, z, _ in parts])
    return sum_of_paulis(
        paulis, np.concatenate([np.full(len(x), c) for x, _, c in parts]), constant
    )


def _real(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name} must be a finite real number; got {value!r}")
