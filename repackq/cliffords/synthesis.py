"""A short Clifford circuit that makes a commuting set of Paulis Z-only.

A qubit on which all generators show the same letter needs no two-qubit gate: it is rotated to Z and
set aside. Of what remains, the lightest generator is folded onto one qubit by CNOTs, which frees
that qubit, and so on. Gates act only inside a generator's support, so they keep to the blocks of
a commutation rule, and a qubit-wise set gets no two-qubit gate.
"""

from functools import cache

import numpy as np
import stim

from repackq.arrays import IntArray, Words
from repackq.kernels import kernel, lazy_kernel, lowest_bit, popcount, spans, thread_map
from repackq.paulis.span import Spans

_H, _SQRT_X = -1, -2
"""A gate is (control, target) for a CNOT, or one of these and its qubit."""

_PAIRWISE_LIMIT = 128
"""With more generators than this, trying every product of two at each step costs too much."""

_FOLD_CHOICES = 4
"""The next CNOT is chosen among so many qubits of the generator being folded."""


def diagonalizing_circuits(sets: Spans) -> list[stim.Circuit]:
    """One circuit of H, SQRT_X and CX gates for each set."""
    words = _words(sets.generators.shape[1])

    def synthesize(span: tuple[int, int]) -> list[stim.Circuit]:
        gates = (_gates(sets.generators[j, : sets.ranks[j]].copy()) for j in range(*span))
        return [_circuit(part, *words) for part in gates]

    parts = thread_map(synthesize, spans(len(sets.ranks), 256))
    return [circuit for part in parts for circuit in part]


@cache
def _words(num_qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """The text of each first and second entry of a gate. _SQRT_X and _H index from the end."""
    firsts = [*(f"CX {k}" for k in range(num_qubits)), "SQRT_X", "H"]
    return np.array(firsts, "S"), np.array([f" {k}\n" for k in range(num_qubits)], "S")


def _circuit(gates: IntArray, firsts: np.ndarray, seconds: np.ndarray) -> stim.Circuit:
    lines = np.strings.add(firsts[gates[:, 0]], seconds[gates[:, 1]])
    return stim.Circuit(lines.tobytes().replace(b"\0", b"").decode())


@lazy_kernel(lambda rows: 10 + rows.size * len(rows) * (10 + len(rows)) / 4)
def _gates(rows: Words) -> IntArray:
    count, words = len(rows), rows.shape[1] // 2
    gates = np.empty((2 * 64 * words * (count + 1), 2), np.int64)  # unwritten pages cost nothing
    support = np.empty(64 * words, np.int64)
    size = 0
    while True:
        size = _set_aside_settled_qubits(rows, count, gates, size)
        count, lightest = _lighten(rows, count)
        if not count:
            return gates[:size].copy()
        weight = 0
        for w in range(words):
            rest = rows[lightest, w] | rows[lightest, words + w]
            while rest:
                support[weight] = 64 * w + lowest_bit(rest)
                rest &= rest - np.uint64(1)
                size = _rotate_to_z(rows, count, lightest, support[weight], gates, size)
                weight += 1
        for first in range(weight - 1):
            stop = min(weight, first + _FOLD_CHOICES)
            best, control, target = count * 2 + 1, first, first
            for a in range(first, stop):
                for b in range(first, stop):
                    growth = best if a == b else _cnot(rows, count, support[a], support[b], False)
                    if growth < best:
                        best, control, target = growth, a, b
            _cnot(rows, count, support[control], support[target], True)
            gates[size, 0], gates[size, 1] = support[control], support[target]
            size += 1
            support[control] = support[first]


@kernel
def _set_aside_settled_qubits(rows: Words, count: int, gates: IntArray, size: int) -> int:
    """Rotates to Z and clears each qubit on which one letter at most appears."""
    words = rows.shape[1] // 2
    for w in range(words):
        any_x = any_y = any_z = np.uint64(0)
        for r in range(count):
            x, z = rows[r, w], rows[r, words + w]
            any_x, any_y, any_z = any_x | (x & ~z), any_y | (x & z), any_z | (z & ~x)
        contested = (any_x & any_y) | (any_x & any_z) | (any_y & any_z)
        rest = (any_x | any_y) & ~contested
        while rest:
            bit = lowest_bit(rest)
            rest &= rest - np.uint64(1)
            gates[size, 0] = _H if (any_x >> np.uint64(bit)) & np.uint64(1) else _SQRT_X
            gates[size, 1] = 64 * w + bit
            size += 1
        for r in range(count):
            rows[r, w] &= contested
            rows[r, words + w] &= contested
    return size


@kernel
def _lighten(rows: Words, count: int) -> tuple[int, int]:
    """Multiplies rows where that lightens them. Returns how many are left, and the lightest."""
    words = rows.shape[1] // 2
    weights = np.zeros(count, np.int64)
    for r in range(count):
        for w in range(words):
            weights[r] += popcount(rows[r, w] | rows[r, words + w])
    changed = count <= _PAIRWISE_LIMIT
    while changed:
        changed = False
        for r in range(count):
            for s in range(count):
                if s == r or not 0 < weights[s] < 2 * weights[r]:
                    continue
                weight = 0
                for w in range(words):
                    x, z = rows[r, w] ^ rows[s, w], rows[r, words + w] ^ rows[s, words + w]
                    weight += popcount(x | z)
                if weight < weights[r]:
                    for w in range(2 * words):
                        rows[r, w] ^= rows[s, w]
                    weights[r], changed = weight, True
    kept = lightest = 0
    for r in range(count):
        if weights[r]:
            for w in range(2 * words):
                rows[kept, w] = rows[r, w]
            weights[kept] = weights[r]
            if weights[kept] < weights[lightest]:
                lightest = kept
            kept += 1
    return kept, lightest


@kernel
def _rotate_to_z(rows: Words, count: int, row: int, qubit: int, gates: IntArray, size: int) -> int:
    """Applies to all rows the one-qubit gate, if any, that turns this row's letter into Z."""
    x, z, bit = qubit >> 6, rows.shape[1] // 2 + (qubit >> 6), np.uint64(1) << np.uint64(qubit & 63)
    if not rows[row, x] & bit:
        return size
    is_y = rows[row, z] & bit
    for r in range(count):
        if is_y:
            rows[r, x] ^= rows[r, z] & bit
        else:
            swap = (rows[r, x] ^ rows[r, z]) & bit
            rows[r, x] ^= swap
            rows[r, z] ^= swap
    gates[size, 0], gates[size, 1] = _SQRT_X if is_y else _H, qubit
    return size + 1


@kernel
def _cnot(rows: Words, count: int, control: int, target: int, apply: bool) -> np.int64:
    """The weight that a CNOT adds to the rows. It changes them only if `apply`."""
    words, one = rows.shape[1] // 2, np.uint64(1)
    c, t = control >> 6, target >> 6
    c_bit, t_bit = np.uint64(control & 63), np.uint64(target & 63)
    growth = np.int64(0)
    for r in range(count):
        cx, cz = (rows[r, c] >> c_bit) & one, (rows[r, words + c] >> c_bit) & one
        tx, tz = (rows[r, t] >> t_bit) & one, (rows[r, words + t] >> t_bit) & one
        growth += np.int64((cx | (cz ^ tz)) + ((tx ^ cx) | tz)) - np.int64((cx | cz) + (tx | tz))
        if apply:
            rows[r, t] ^= cx << t_bit
            rows[r, words + c] ^= tz << c_bit
    return growth
