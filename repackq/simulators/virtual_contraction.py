"""Exact sampling of a noisy circuit, whose cost follows its entanglement and not its shots.

The density matrix is a real tensor with one axis of four Paulis for each live wire. A wire joins
it at its first two-qubit gate and is measured right after its last, which splits the shots between
its two outcomes. So only a few wires are live at once, unless the circuit is deep.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import FloatArray, Words
from repackq.paulis import bits

Gate = tuple[int, int, FloatArray]
"""Two wires, and a Pauli transfer matrix on them."""

Step = Gate | int
"""A gate, or a wire to measure."""

_ZERO = np.array([1.0, 0, 1, 0])
_LARGEST = 1 << 20
"""Branches are followed in parts, of at most this many numbers."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """`tensor[b]` is the state of the `live` wires in branch b. Other wires are in |0⟩."""

    tensor: FloatArray
    live: tuple[int, ...]

    def after(self, first: int, second: int, transfer: FloatArray) -> "Mixture":
        gate, axes = transfer.reshape(4, 4, 4, 4), []
        for wire in (first, second):
            if wire in self.live:
                axes.append(1 + self.live.index(wire))
            else:
                gate = np.moveaxis(gate, 2 + len(axes), -1) @ _ZERO
        tensor = np.tensordot(self.tensor, gate, (axes, range(2, gate.ndim)))
        return Mixture(tensor, (*(w for w in self.live if w not in (first, second)), first, second))

    def split(self, wire: int, effects: FloatArray) -> "Mixture":
        """Branch b becomes b for the first row of `effects`, and b + branches for the second."""
        if wire in self.live:
            tensor = np.tensordot(effects, self.tensor, (1, 1 + self.live.index(wire)))
        else:
            tensor = np.multiply.outer(effects @ _ZERO, self.tensor)
        live = tuple(w for w in self.live if w != wire)
        return Mixture(tensor.reshape(-1, *(4,) * len(live)), live)


EMPTY = Mixture(np.ones(1), ())


def schedule(gates: Sequence[Gate], wires: int, live: Sequence[int] = ()) -> tuple[list[Step], int]:
    """An order that finishes wires early, and the most wires that it has live at once."""
    needs, touches, last = [0] * wires, [0] * wires, [-1] * wires
    for g, (a, b, _) in enumerate(gates):
        needs[a] = needs[b] = needs[a] | needs[b] | 1 << g
        touches[a] = touches[b] = touches[a] | touches[b] | 1 << a | 1 << b
        last[a] = last[b] = g
    steps: list[Step] = [wire for wire in live if last[wire] < 0]
    waiting = {wire for wire in range(wires) if last[wire] >= 0}
    active, joined, done, peak = waiting.intersection(live), sum(1 << w for w in live), 0, len(live)
    while waiting:
        costs = (
            ((touches[w] & ~joined).bit_count(), (needs[w] & ~done).bit_count(), w) for w in waiting
        )
        wire = min(costs)[2]
        todo, done, joined = needs[wire] & ~done, done | needs[wire], joined | touches[wire]
        for g in (g for g in range(todo.bit_length()) if todo >> g & 1):
            active.update(gates[g][:2])
            peak = max(peak, len(active))
            finished = [w for w in gates[g][:2] if last[w] == g]
            steps += [gates[g], *finished]
            active.difference_update(finished)
            waiting.difference_update(finished)
    return steps + [w for w in range(wires) if last[w] < 0 and w not in live], peak


def contract(
    start: Mixture,
    steps: Sequence[Step],
    effects: FloatArray,
    shots: int,
    rng: np.random.Generator | None,
) -> tuple[Words, np.ndarray]:
    """Outcomes, with bit k for wire k, and their counts. With no `rng`, their expected counts.

    Args:
        start: One branch.
        steps: From `schedule`.
        effects: For each wire and outcome, its probability as a form on the wire's Paulis.
        shots: How many to draw.
        rng: Draws them.
    """
    blank = np.zeros((1, bits.word_count(len(effects))), np.uint64)
    stack, found = [(0, start, blank, np.array([shots]))], []
    while stack:
        at, state, outcomes, counts = stack.pop()
        while at < len(steps) and (len(counts) == 1 or state.tensor.size <= _LARGEST):
            step, at = steps[at], at + 1
            if not isinstance(step, int):
                state = state.after(*step)
                continue
            state = state.split(step, effects[step])
            chances = np.maximum(state.tensor.reshape(2 * len(counts), -1)[:, 0], 0)
            of_one = chances[len(counts) :] / chances.reshape(2, -1).sum(axis=0)
            ones = counts * of_one if rng is None else rng.binomial(counts, of_one)
            flipped = outcomes.copy()
            flipped[:, step // 64] |= np.uint64(1 << step % 64)
            outcomes, counts = (
                np.concatenate([outcomes, flipped]),
                np.concatenate([counts - ones, ones]),
            )
            if not (kept := counts > 0).all():
                state = Mixture(state.tensor[kept], state.live)
                outcomes, counts = outcomes[kept], counts[kept]
        if at == len(steps):
            found.append((outcomes, counts))
            continue
        for part in (slice(len(counts) // 2), slice(len(counts) // 2, None)):
            stack.append(
                (at, Mixture(state.tensor[part], state.live), outcomes[part], counts[part])
            )
    return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])
