"""Cutting circuits into few jobs. A Quantum Engine job has one repetition count."""

from collections import Counter
from collections.abc import Iterable, Sequence

from repackq.backends.protocol import Piece
from repackq.devices.device import Limits

_COPIES = (1, 2, 4)
"""A circuit may go into a job this many times, to share the job's repetition count."""

_TINY = 8


def sorted_batches(shots: Sequence[int], most_shots: int, limits: Limits) -> list[list[Piece]]:
    """Batches in which circuits with equal repetitions are neighbours, as samplers merge those."""
    most_shots = min(most_shots, limits.shots_per_job)
    pieces = sorted(_halved(shots, most_shots), key=lambda piece: -piece[1])
    return _filled(pieces, most_shots, limits.circuits_per_job)


def equal_jobs(shots: Sequence[int], most_shots: int, limits: Limits) -> list[list[Piece]]:
    """Batches that each have one repetition count."""
    most_shots = min(most_shots, limits.shots_per_job)
    pieces = _halved(shots, most_shots)

    def jobs(cut: list[Piece]) -> list[list[Piece]]:
        sizes = sorted({size for _, size in cut}, reverse=True)
        groups = ([piece for piece in cut if piece[1] == size] for size in sizes)
        return [
            job for group in groups for job in _filled(group, most_shots, limits.circuits_per_job)
        ]

    return min(jobs(_by_divisors(pieces)), jobs(_by_digits(pieces)), key=len)


def _halved(shots: Sequence[int], most_shots: int) -> list[Piece]:
    pieces = []
    for task, total in enumerate(shots):
        parts = 1 << ((total - 1) // most_shots).bit_length()
        sizes = (total // parts + (k < total % parts) for k in range(parts))
        pieces += [(task, size) for size in sizes if size]
    return pieces


def _by_divisors(pieces: list[Piece]) -> list[Piece]:
    """Gives each piece a size that divides it, and that as many others share as can."""
    waiting = Counter(shots for _, shots in pieces)
    size_of = {shots: 1 for shots in waiting if shots < _TINY}
    for shots in sorted(waiting, reverse=True):
        if shots not in size_of:
            options = (shots // copies for copies in _COPIES if shots % copies == 0)
            covers = {
                size: [size * c for c in _COPIES if size * c in waiting and size * c not in size_of]
                for size in options
            }
            best = max(covers, key=lambda size: (len(covers[size]), size))
            size_of |= dict.fromkeys(covers[best], best)
    return [
        (task, size_of[shots]) for task, shots in pieces for _ in range(shots // size_of[shots])
    ]


def _by_digits(pieces: list[Piece]) -> list[Piece]:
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
