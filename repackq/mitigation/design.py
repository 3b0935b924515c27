"""The circuits of mitigation="state": how many twirls each setting gets, and how often they run."""

import math
from dataclasses import dataclass

import numpy as np

from repackq.arrays import BoolArray, FloatArray, IntArray
from repackq.devices.twirling import BLOCK_SIZES, block_circuits
from repackq.plans.overhead import Overhead, shared_repetitions
from repackq.plans.shots import whole_shots

LEAST_FOLDED = 12
"""A setting with fewer shots is not amplified. It is taken to decay as the others do."""

MIRROR_CIRCUITS = 4

_CHECKED_BLOCKS, _WORSE = 12, 50
"""Blocks beyond the first of each level, whose spread measures the twirls' variance. They are
left out only where that would not matter if it were so many times what is expected."""

_UNBALANCED = {4: 0.02, 8: 0.005, 16: 0.0}
"""The part of a CZ's coherent error that a block of each size is expected not to cancel."""

_MOST_CIRCUITS, _AT_SHOTS = 2000, 10**7
"""However cheap circuits are, a plan wants no more, so that building them takes little time. Above
that budget they grow as the root of the shots."""


@dataclass(frozen=True)
class Shots:
    """The shots of a plan.

    Attributes:
        levels: For each setting and noise level, or zero.
        mirrors: For each setting, or zero.
        readout: For |0...0⟩ and |1...1⟩.
    """

    levels: IntArray
    mirrors: IntArray
    readout: IntArray


@dataclass(frozen=True)
class Design:
    """Shots that share few repetition counts, and their twirls.

    Attributes:
        blocks: For each setting and noise level, or zero.
        size: The circuits in a block.
        excess: The factor by which the twirls and the rounding are expected to raise the variance.
    """

    shots: Shots
    blocks: IntArray
    size: int
    excess: float


def ideal_shots(
    weights: FloatArray,
    deep: BoolArray,
    fractions: FloatArray,
    shots: int,
    mirrors: int,
    readout: int,
) -> Shots:
    """Divides `shots`, of which at most `mirrors` go to mirrors, and adds those of the readout."""
    mirrors = min(mirrors, shots - len(weights))
    totals = whole_shots(weights, shots - mirrors)
    is_folded = deep & (totals >= LEAST_FOLDED)
    levels = np.zeros((len(weights), len(fractions)), np.int64)
    levels[:, 0] = totals
    for j in np.flatnonzero(is_folded):
        levels[j, fractions > 0] = whole_shots(fractions[fractions > 0], int(totals[j]))
    each = is_folded * (mirrors // max(int(is_folded.sum()), 1))
    readout += mirrors - int(each.sum())
    return Shots(levels, each, np.array([readout - readout // 2, readout // 2]))


def design_for(ideal: Shots, rates: FloatArray, gate: str, overhead: Overhead) -> Design:
    """The blocks and repetitions with the least variance × price, given each level's decay."""
    sizes = BLOCK_SIZES if ideal.mirrors.any() else (4,)  # which suffice with no CZ
    scored = (_in_blocks(size, ideal, rates, gate, overhead) for size in sizes)
    return min(scored, key=lambda pair: pair[0])[1]


def _in_blocks(
    size: int, ideal: Shots, rates: FloatArray, gate: str, overhead: Overhead
) -> tuple[float, Design]:
    used, is_folded = ideal.levels > 0, ideal.mirrors > 0
    wanted = np.concatenate([ideal.levels[used], ideal.mirrors[is_folded], ideal.readout])
    counts, total = [int(used.sum()), int(is_folded.sum()), 2], int(wanted.sum())
    sizes = np.repeat([size, min(size, MIRROR_CIRCUITS), 1], counts)
    scatter = np.zeros(len(wanted))
    scatter[: counts[0]] = _scatter(size, gate, np.outer(is_folded, rates)[used])
    most = _MOST_CIRCUITS * math.sqrt(max(total / _AT_SHOTS, 1))
    afforded = np.minimum(scatter, max(overhead.circuit, 1) * (most / total) ** 2)
    least = _checked_blocks(wanted / sizes, scatter)
    shots, copies = shared_repetitions(
        wanted.astype(float), total, overhead, sizes, least, afforded / sizes
    )
    circuits = np.minimum(copies * sizes, shots)
    excess = float(wanted.astype(float) ** 2 @ (1 / shots + scatter / circuits)) / total
    jobs = len(np.unique(shots // circuits))
    score = overhead.score(excess, total, overhead.job * jobs + overhead.circuit * circuits.sum())
    levels, blocks, mirrors = 0 * ideal.levels, 0 * ideal.levels, 0 * ideal.mirrors
    levels[used], mirrors[is_folded], readout = np.split(shots, np.cumsum(counts[:2]))
    blocks[used] = copies[: counts[0]]
    return score, Design(Shots(levels, mirrors, readout), blocks, size, excess)


def _checked_blocks(repetitions: FloatArray, scatter: FloatArray) -> IntArray:
    """The fewest blocks of each item, which would have these repetitions in one block."""
    exposure = repetitions[:, None] / np.arange(1.5, _CHECKED_BLOCKS + 1)
    exposure *= (_WORSE * scatter[:, None] * exposure > 1) & (exposure > 2)
    largest = np.argsort(-exposure, axis=None, kind="stable")[:_CHECKED_BLOCKS]
    split = largest[exposure.ravel()[largest] > 0] // _CHECKED_BLOCKS
    return 1 + np.bincount(split, minlength=len(repetitions))


def _scatter(size: int, gate: str, rates: FloatArray) -> FloatArray:
    """The variance that a circuit's twirl adds, over that of one shot. With no CZ, the rate is 0.

    Coherent errors like Willow's give these figures in simulation. A lone twirl feels them at first
    order, and a balanced block at second.
    """
    unbalanced = 1.0 if size < block_circuits(gate) else _UNBALANCED[size]
    return 0.005 * np.minimum(rates, 1) ** 2 + 0.02 * unbalanced * rates + 1e-4 * (size == 1)
