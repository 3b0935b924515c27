"""The exact ground state of a small molecule, among the determinants with its electrons."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from repackq import progress
from repackq.arrays import ComplexArray, Words
from repackq.errors import InputError
from repackq.kernels import one_blas_thread
from repackq.moments.sparse import SparseState, y_phases
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.hartree_fock import with_mapping
from repackq.paulis.mappings import encode, on_occupations
from repackq.paulis.table import PauliTable

_MOST_WORK = 10**9
"""Determinants × terms. It admits H6 in 6-31G, which takes about ten seconds and 1 GB."""

_NEGLIGIBLE = 1e-7
"""Leaving the sector by a matrix element this small is a cancellation gone inexact."""


def fci_state(hamiltonian: Hamiltonian) -> SparseState:
    """The lowest state with as many electrons of each spin as the Hartree-Fock determinant.

    Where the terms follow no known mapping, as after tapering, it is the lowest state among the
    determinants that they connect with that one.
    """
    if hamiltonian.hartree_fock is None:
        raise InputError(
            '"fci" needs a Hamiltonian that knows its electrons: load it with electrons= '
            "(--electrons)"
        )
    reference = SparseState.from_bitstring(hamiltonian.hartree_fock).determinants
    known = None
    with suppress(InputError):
        known = with_mapping(hamiltonian)
    with progress.stage("FCI"), one_blas_thread():
        basis = _connected(hamiltonian, reference) if known is None else _sector(known, reference)
        vector = _lowest(hamiltonian, basis)
    state = SparseState(basis, vector.astype(complex), hamiltonian.num_qubits)
    return state.largest(int(np.count_nonzero(np.abs(vector) > 1e-12)))


def _sector(h: Hamiltonian, reference: Words) -> Words:
    modes, mapping = h.num_modes or h.num_qubits, h.mapping or "jordan-wigner"
    first = bits.pack(bits.unpack(reference, modes))
    occupied = bits.unpack(on_occupations(PauliTable(first, 0 * first, modes), mapping)[0], modes)[
        0
    ]
    by_order = {"interleaved": np.arange(modes) % 2, "blocked": 2 * np.arange(modes) // modes}
    spins = by_order.get(h.spin_order or "", np.zeros(modes, int))
    groups = [
        (np.flatnonzero(spins == spin), int(occupied[spins == spin].sum())) for spin in (0, 1)
    ]
    _check_size(h, math.prod(math.comb(len(group), count) for group, count in groups))
    # Every mapping is linear, so a determinant is the sum of its electrons' bitstrings.
    alone = [encode("0" * k + "1" + "0" * (modes - k - 1), mapping) for k in range(modes)]
    flips = bits.pack([[bit == "1" for bit in row.ljust(h.num_qubits, "0")] for row in alone])
    alpha, beta = (
        np.array([np.bitwise_xor.reduce(flips[list(c)]) for c in itertools.combinations(*group)])
        for group in groups
    )
    return (alpha[:, None] ^ beta).reshape(-1, flips.shape[1])


def _connected(h: Hamiltonian, reference: Words) -> Words:
    basis = fresh = reference
    while len(fresh):
        _check_size(h, len(basis))
        moved = ((fresh ^ x)[np.abs(values) > _NEGLIGIBLE] for x, values in _columns(h, fresh))
        reached = np.unique(np.concatenate([reference, *moved]), axis=0)
        fresh = reached[_table(basis).find(_table(reached)) < 0]
        basis = np.concatenate([basis, fresh])
    return basis


def _columns(h: Hamiltonian, kets: Words) -> Iterator[tuple[Words, ComplexArray]]:
    """Each X mask x, with ⟨d ^ x|H|d⟩ for every ket d."""
    factors: np.ndarray = h.coefficients * y_phases(h.paulis)
    factors = factors if factors.imag.any() else factors.real
    edges = np.append(np.flatnonzero(bits.run_starts(h.paulis.x)), len(factors))
    for start, stop in itertools.pairwise(edges):
        values = np.zeros(len(kets), factors.dtype)
        for z, factor in zip(h.paulis.z[start:stop], factors[start:stop], strict=True):
            odd = np.bitwise_count(np.bitwise_xor.reduce(kets & z, axis=1)) & 1
            values += np.where(odd, -factor, factor)
        yield h.paulis.x[start], values


def _lowest(h: Hamiltonian, basis: Words) -> ComplexArray:
    import scipy.sparse
    import scipy.sparse.linalg

    table, size = _table(basis), len(basis)
    entries: list[tuple[np.ndarray, ...]] = [(np.zeros(0), *np.zeros((2, 0), np.int32))]
    for x, values in _columns(h, basis):
        columns = np.flatnonzero(np.abs(values) > 1e-14).astype(np.int32)
        rows = table.find(_table(basis[columns] ^ x)).astype(np.int32)
        below = rows >= columns
        halved = values[columns[below]] / (1 if x.any() else 2)
        entries.append((halved, rows[below], columns[below]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    lower = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))
    if size <= 256:
        return np.linalg.eigh((lower + lower.conj().T).toarray())[1][:, 0]
    half = scipy.sparse.linalg.aslinearoperator(lower)
    start = np.random.default_rng(0).normal(size=size)  # it overlaps every symmetry
    return scipy.sparse.linalg.eigsh(half + half.H, 1, which="SA", v0=start, tol=1e-13)[1][:, 0]


def _table(determinants: Words) -> PauliTable:
    """The determinants as X strings, which can be looked up."""
    return PauliTable(determinants, np.zeros_like(determinants), 64 * determinants.shape[1])


def _check_size(h: Hamiltonian, determinants: int) -> None:
    if determinants > (most := _MOST_WORK // max(len(h), 1000)):
        raise InputError(
            f'"fci" needs at least {determinants:,} determinants here, and with {len(h):,} terms '
            f'the limit is {most:,}; use "cisd", or give a vector from another program'
        )
