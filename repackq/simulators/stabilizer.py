"""Sampling Clifford states of any size, with or without Pauli noise."""

from collections.abc import Sequence

import numpy as np
import stim

from repackq.arrays import Words
from repackq.kernels import lazy_kernel, lowest_bit, spans
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.simulators.memory import check_outcomes_fit

_CHUNK = 2**22
"""The most shots that are held one by one at a time."""


class StabilizerSampler:
    """Samples a pure stabilizer state.

    Its outcomes are uniform on any one of them plus the span of the stabilizers' X parts. Stim
    finds both and NumPy draws, so the shots do not depend on the processor's vector width, and
    where outcomes repeat their counts are drawn directly.
    """

    def __init__(self, circuit: stim.Circuit, width: int) -> None:
        self.width = width
        self._state = stim.TableauSimulator(seed=0)
        self._state.set_num_qubits(width)
        self._state.do_circuit(circuit)

    def sample(
        self, clifford: stim.Circuit, read: Sequence[int], shots: int, rng: np.random.Generator
    ) -> Counts:
        state = self._state.copy(seed=0)
        state.do_circuit(clifford)
        tableau = state.current_inverse_tableau().inverse(unsigned=True)
        flips = bits.from_bytes(tableau.to_numpy(bit_packed=True)[2], self.width)
        if read != range(self.width):
            flips = bits.pack(bits.unpack(flips, self.width)[:, list(read)])
        offset = bits.pack([state.measure_many(*read)])[0]
        basis = flips[: _row_reduce(flips, offset)]
        if (possible := 1 << len(basis)) <= shots:
            check_outcomes_fit(possible, len(read))
            counts = rng.multinomial(shots, np.full(possible, 1 / possible))
            choices = np.arange(possible, dtype=np.uint64)[:, None]
            return Counts.tally(_combine(choices, basis, offset), len(read), counts)
        check_outcomes_fit(shots, len(read))
        choices = rng.integers(2**64, size=(shots, bits.word_count(len(basis))), dtype=np.uint64)
        choices[:, -1] >>= np.uint64(-len(basis) % 64)
        return Counts.tally(_combine(choices, basis, offset), len(read))


class NoisyStabilizerSampler:
    """Samples a Stim circuit with noise, which Stim draws anew for every shot."""

    def __init__(self, circuit: stim.Circuit, width: int) -> None:
        self.width = width
        self._circuit = circuit

    def sample(
        self, clifford: stim.Circuit, read: Sequence[int], shots: int, rng: np.random.Generator
    ) -> Counts:
        circuit = self._circuit + clifford + stim.Circuit(f"M {' '.join(map(str, read))}")
        sampler = circuit.compile_sampler(seed=int(rng.integers(2**63)))
        parts: list[Counts] = []
        for start, stop in spans(shots, _CHUNK // bits.word_count(self.width)):
            packed = sampler.sample(stop - start, bit_packed=True)
            parts.append(Counts.tally(bits.from_bytes(packed, len(read)), len(read)))
            parts = [Counts.merge(parts)]
        return parts[0]


@lazy_kernel(lambda rows, **_: rows.size * len(rows))
def _row_reduce(rows: Words, offset: Words) -> int:
    """Moves a basis of the rows to the top, clears its pivots from `offset`, returns its size."""
    rank, words = 0, rows.shape[1]
    for i in range(len(rows)):
        w = 0
        while w < words and rows[i, w] == 0:
            w += 1
        if w == words:
            continue
        pivot = np.uint64(1) << np.uint64(lowest_bit(rows[i, w]))
        for j in range(i + 1, len(rows)):
            if rows[j, w] & pivot:
                for v in range(w, words):
                    rows[j, v] ^= rows[i, v]
        in_offset = offset[w] & pivot
        for v in range(words):
            rows[rank, v] = rows[i, v]
            if in_offset:
                offset[v] ^= rows[i, v]
        rank += 1
    return rank


@lazy_kernel(lambda choices, basis, **_: len(choices) * (1 + basis.size))
def _combine(choices: Words, basis: Words, offset: Words) -> Words:
    """For each row of `choices`, the offset plus the basis rows that its bits pick."""
    outcomes = np.empty((len(choices), len(offset)), np.uint64)
    for shot in range(len(choices)):
        for v in range(len(offset)):
            outcomes[shot, v] = offset[v]
        for w in range(choices.shape[1]):
            rest = choices[shot, w]
            while rest:
                row = 64 * w + lowest_bit(rest)
                rest &= rest - np.uint64(1)
                for v in range(len(offset)):
                    outcomes[shot, v] ^= basis[row, v]
    return outcomes
