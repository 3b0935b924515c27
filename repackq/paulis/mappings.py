"""Fermion-to-qubit mappings: products of ladder operators to Pauli strings.

Each mapping stores parities of occupation numbers in the qubits. Let U be the qubits that flip
with mode j, P those that give the parity of the modes below j, and F those that give j's own
occupation. With A = X^U Z^P and B = A Z^F,

    a† = (A + B) / 2        a = (A − B) / 2.

So the products on one list of modes turn into strings of As and Bs by a Walsh-Hadamard transform
over their patterns of daggers. No symmetry of the coefficients is assumed.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from repackq.arrays import BoolArray, IntArray, Words
from repackq.errors import InputError
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian, sum_of_paulis
from repackq.paulis.table import PauliTable

MAPPINGS = ("jordan-wigner", "bravyi-kitaev", "parity")

_CHUNK = 1 << 18
"""Strings made at a time, which bounds the temporary arrays."""

_ROUNDING = 1e-15
"""A sum this far below its largest part is a cancellation, and exactly zero."""


@dataclass(frozen=True)
class Ladders:
    """Σ_t values[t] Π_k a_{modes[k, t]}, factor k being a creation where daggers[k, t]."""

    modes: NDArray[np.int32]
    daggers: BoolArray
    values: np.ndarray


def encode(occupations: str, mapping: str) -> str:
    """The bitstring on the qubits for a determinant given as occupation numbers."""
    below = np.cumsum([0, *map(int, occupations)])
    return "".join(map(str, (below[1:] - below[first_stored(len(occupations), mapping)]) % 2))


def decode(state: str, mapping: str) -> str:
    """The occupation numbers that a bitstring on the qubits stands for."""
    below = [0]
    for bit, first in zip(state, first_stored(len(state), mapping), strict=True):
        below.append(below[first] ^ int(bit))
    return "".join(map(str, np.diff(below) % 2))


def on_occupations(paulis: PauliTable, mapping: str) -> tuple[Words, Words]:
    """Each X^x Z^z as the masks of the occupation numbers that it flips and that set its sign."""
    if mapping == "jordan-wigner":
        return paulis.x, paulis.z
    flips, signs = generators(paulis.num_qubits, mapping)
    x, z = np.zeros_like(paulis.x), np.zeros_like(paulis.z)
    for j in range(paulis.num_qubits):
        for new, old, mask in ((x, paulis.x, signs[j] ^ signs[j + 1]), (z, paulis.z, flips[j])):
            parity = np.bitwise_count(np.bitwise_xor.reduce(old & mask, axis=1)) & 1
            new[:, j // 64] |= parity.astype(np.uint64) << np.uint64(j % 64)
    return x, z


def map_ladders(
    parts: Iterable[Ladders],
    num_modes: int,
    *,
    mapping: str,
    cutoff: float,
    check_size: Callable[[int], None] = lambda _terms: None,
) -> Hamiltonian:
    """Maps a sum of products, and drops the terms under `cutoff`.

    `check_size` is told how many strings there may be, before they are made.
    """
    flips, signs = generators(num_modes, mapping)
    pieces = [(PauliTable(flips[:0], flips[:0], num_modes), np.zeros(0))]
    for part in parts:
        if len(part.values):
            lists, *products = _by_list_of_modes(part, num_modes)
            # Real coefficients cancel on half of the strings.
            made = sum(len(values) for _, values in pieces)
            check_size(made + (lists.shape[1] << len(lists)) // 2)
            with np.errstate(over="ignore", invalid="ignore"):  # the sum refuses what overflows
                pieces.extend(_strings(lists, products, flips, signs))
    table = PauliTable.concatenate([piece[0] for piece in pieces])
    values = np.concatenate([piece[1] for piece in pieces])
    del pieces
    whole = sum_of_paulis(table, values)
    keep = np.abs(whole.coefficients) >= cutoff
    if len(whole) and not keep.any():
        raise InputError(
            f"every term is under the cutoff of {cutoff:g}, the largest being "
            f"{np.abs(whole.coefficients).max():.3g}; give a cutoff that suits these units, or 0"
        )
    return Hamiltonian(whole.paulis[keep], whole.coefficients[keep], whole.constant)


def map_each(
    modes: IntArray, num_modes: int, mapping: str
) -> tuple[PauliTable, np.ndarray, IntArray]:
    """Maps each column of `modes` apart: as many creations, and then as many annihilations.

    Returns the distinct strings of each, their complex coefficients, and their columns.
    """
    degree, count = modes.shape
    choice, column = np.divmod(np.arange(count << degree), count)
    paulis, phases = _products(modes[:, column], choice, *generators(num_modes, mapping))
    values = phases * (-1.0) ** np.bitwise_count(choice >> degree // 2) / 2**degree
    keys = np.column_stack([paulis.keys(), column.astype(np.uint64)])
    order = bits.row_order(keys)
    starts = np.flatnonzero(bits.run_starts(keys[order]))
    values = np.add.reduceat(values[order], starts)
    kept = order[starts[values != 0]]
    return paulis[kept], values[values != 0], column[kept]


def first_stored(num_modes: int, mapping: str) -> IntArray:
    """Qubit j holds the parity of the modes from this one up to j."""
    j = np.arange(num_modes)
    return {"jordan-wigner": j, "bravyi-kitaev": j & (j + 1), "parity": 0 * j}[mapping]


def generators(num_modes: int, mapping: str) -> tuple[Words, Words]:
    """Row j of the first is U. Rows j and j + 1 of the second are the Z masks of A and B."""
    first = first_stored(num_modes, mapping)
    j = np.arange(num_modes)
    flips = bits.pack((first <= j[:, None]) & (j[:, None] <= j))
    signs = np.zeros((num_modes + 1, flips.shape[1]), np.uint64)
    for q in range(num_modes):
        signs[q + 1] = signs[first[q]]
        signs[q + 1, q // 64] ^= np.uint64(1 << q % 64)
    return flips, signs


def _strings(
    lists: np.ndarray, products: list[np.ndarray], flips: Words, signs: Words
) -> Iterator[tuple[PauliTable, np.ndarray]]:
    degree = len(lists)
    owner, pattern, values = products
    step = max(1, _CHUNK >> degree)
    for start in range(0, lists.shape[1], step):
        modes = lists[:, start : start + step]
        mine = slice(*np.searchsorted(owner, [start, start + step]))
        weights = np.zeros((1 << degree, modes.shape[1]), values.dtype)
        np.add.at(weights, (pattern[mine], owner[mine] - start), values[mine])
        floor = _ROUNDING * np.abs(weights).max(axis=0)
        for k in range(degree):
            pairs = weights.reshape(-1, 2, modes.shape[1] << k)
            lower, raise_ = pairs[:, 0], pairs[:, 1]
            pairs[:, 0], pairs[:, 1] = (raise_ + lower) / 2, (raise_ - lower) / 2
        choice, column = np.nonzero((np.abs(weights) > floor) | ~np.isfinite(weights))
        paulis, phases = _products(modes[:, column], choice, flips, signs)
        coefficients = weights[choice, column] * phases
        real = not coefficients.imag.any()
        yield paulis, coefficients.real.copy() if real else coefficients


def _products(
    modes: np.ndarray, choice: IntArray, flips: Words, signs: Words
) -> tuple[PauliTable, np.ndarray]:
    """For each column of modes, the product of their As, or Bs where `choice` has a bit."""
    x = np.zeros((len(choice), flips.shape[1]), np.uint64)
    z, crossings = np.zeros_like(x), np.zeros_like(x)
    for k, mode in enumerate(modes):
        flip = flips[mode]
        crossings ^= z & flip
        x ^= flip
        z ^= signs[mode + (choice >> k & 1)]
    # X^x Z^z is (−i)^|x & z| times the Hermitian string.
    quarter_turns = 2 * bits.row_weights(crossings) + bits.row_weights(x & z)
    return PauliTable(x, z, len(flips)), np.array([1, -1j, -1, 1j])[quarter_turns & 3]


def _by_list_of_modes(
    part: Ladders, num_modes: int
) -> tuple[np.ndarray, IntArray, IntArray, np.ndarray]:
    """Puts each product's factors in order of mode, and the products in order of their modes.

    Returns the distinct lists of modes, as columns, and for each product its list, its daggers as
    bits and its signed value. Factors on one mode never pass each other, so nothing contracts.
    """
    degree, count = part.modes.shape
    codes = 2 * part.modes + part.daggers
    odd = np.zeros(count, np.bool_)
    for end in range(degree - 1, 0, -1):
        for k in range(end):
            swap = codes[k] >> 1 > codes[k + 1] >> 1
            change = (codes[k] ^ codes[k + 1]) * swap
            codes[k] ^= change
            codes[k + 1] ^= change
            odd ^= swap
    width = max(1, (num_modes - 1).bit_length())
    per_word = 64 // width
    keys = np.zeros((count, max(1, -(-degree // per_word))), np.uint64)
    pattern = np.zeros(count, np.int64)
    for k in range(degree):
        keys[:, k // per_word] |= (codes[k] >> 1).astype(np.uint64) << width * (k % per_word)
        pattern |= (codes[k] & 1) << k
    order = bits.row_order(keys)
    starts = bits.run_starts(keys[order])
    values = np.where(odd, -part.values, part.values)
    return codes[:, order[starts]] >> 1, np.cumsum(starts) - 1, pattern[order], values[order]
