"""Dividing a round's circuits among jobs, at the least price."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from repackq.devices.device import Limits
from repackq.devices.prices import Prices
from repackq.plans.shots import even_parts

Piece = tuple[int, int]
"""A task's index, and how many of its shots one batch takes."""

_MOST_COPIES = 64
"""How often a circuit may go into a job, beyond the copies that the limit on shots demands."""


def filled_batches(shots: Sequence[int], most_shots: int) -> list[list[Piece]]:
    """Batches of `most_shots`, in the order of the tasks."""
    batches: list[list[Piece]] = []
    room = 0
    for index, left in enumerate(shots):
        while left:
            if not room:
                batches.append([])
                room = most_shots
            batches[-1].append((index, taken := min(left, room)))
            left, room = left - taken, room - taken
    return batches


def equal_jobs(
    shots: Sequence[int], most_shots: int, limits: Limits, prices: Prices
) -> list[list[Piece]]:
    """Batches that each have one repetition count. `prices` are for circuits of their shape."""
    most_shots = min(most_shots, limits.shots_per_job)

    def jobs(pieces: Iterable[Piece]) -> list[list[Piece]]:
        ordered = sorted(_within(pieces, most_shots), key=lambda piece: -piece[1])
        groups = (group for _, group in itertools.groupby(ordered, lambda piece: piece[1]))
        return [job for g in groups for job in _filled(g, most_shots, limits.circuits_per_job)]

    def price(batches: list[list[Piece]]) -> tuple[float, int]:
        return prices.job * len(batches) + prices.circuit * sum(map(len, batches)), len(batches)

    digits = _by_digits(_within(enumerate(shots), most_shots))
    return min(jobs(_by_divisors(shots, most_shots, prices)), jobs(digits), key=price)


def _within(pieces: Iterable[Piece], most_shots: int) -> list[Piece]:
    parts = ((task, even_parts(shots, -(-shots // most_shots))) for task, shots in pieces)
    return [(task, part) for task, sizes in parts for part in sizes]


def _by_divisors(shots: Sequence[int], most_shots: int, prices: Prices) -> list[Piece]:
    """Repeats a circuit at a count that divides its shots, wherever that saves a dearer job."""
    savings: dict[int, dict[int, float]] = defaultdict(dict)
    for total, tasks in Counter(shots).items():
        fewest = -(-total // most_shots)
        for copies in range(fewest, fewest + _MOST_COPIES):
            saved = prices.job - prices.circuit * tasks * (copies - fewest)
            if total % copies == 0 and (saved > 0 or copies == fewest):
                savings[total // copies][total] = saved
    count_of: dict[int, int] = {}
    for count in sorted(savings, key=lambda count: (-sum(savings[count].values()), -count)):
        waiting = {total: saved for total, saved in savings[count].items() if total not in count_of}
        if sum(waiting.values()) > prices.job:
            count_of |= dict.fromkeys(waiting, count)
    sizes = ((task, total, count_of.get(total, total)) for task, total in enumerate(shots))
    return [(task, size) for task, total, size in sizes for _ in range(total // size)]


def _by_digits(pieces: Iterable[Piece]) -> list[Piece]:
    """Writes each piece in base four, which suits shots that were not planned for a device."""
    return [
        (task, 1 << place)
        for task, shots in pieces
        for place in range(0, shots.bit_length(), 2)
        for _ in range(shots >> place & 3)
    ]


def _filled(pieces: Iterable[Piece], most_shots: int, most_circuits: int) -> list[list[Piece]]:
    batches: list[list[Piece]] = []
    room = 0
    for piece in pieces:
        if piece[1] > room or len(batches[-1]) == most_circuits:
            batches.append([])
            room = most_shots
        batches[-1].append(piece)
        room -= piece[1]
    return batches
