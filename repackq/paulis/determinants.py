"""The search for a determinant that solves the Hartree-Fock equations.

Files sort orbitals by energy or by symmetry, so the first orbitals need not be the occupied ones.
But the Z-only terms give every determinant's energy, and the terms that flip two modes give its
Fock matrix. The first orbitals are taken if they solve the Hartree-Fock equations, and otherwise
the determinant of lowest energy, unless only another one solves them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from repackq.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Words
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.mappings import on_occupations

SAME_ENERGY = 1e-6
"""Energies are equal within this part of the largest coefficient, as an SCF converges them."""

_CONVERGED = 1e-3
"""Fock elements under this part of a typical Coulomb integral count as zero."""

_RESTARTS = 16
"""Random starts. More find a low determinant more surely, and each takes a whole descent."""

_RESTARTS_UP_TO = 200
"""Modes. Larger systems descend from the deterministic starts only."""

_MOST_TRIALS, _MOST_WORK = 400, 3e6
"""The search for a solution judges at most so many determinants, and terms in all."""


@dataclass(frozen=True)
class OccupationTerms:
    """Σ_i values[i] X^x[i] Z^z[i] on occupation numbers, with equal X masks side by side."""

    x: Words
    z: Words
    values: ComplexArray

    @classmethod
    def of(cls, h: Hamiltonian, mapping: str) -> "OccupationTerms":
        phases = np.array([1, 1j, -1, -1j])[bits.row_weights(h.paulis.x & h.paulis.z) & 3]
        scale = np.abs(h.coefficients).max(initial=0.0) or 1.0
        return cls(*on_occupations(h.paulis, mapping), h.coefficients / scale * phases)

    def flipping(self, rows: BoolArray) -> "OccupationTerms":
        return OccupationTerms(self.x[rows], self.z[rows], self.values[rows])

    def amplitudes(self, occupied: BoolArray) -> tuple[Words, ComplexArray]:
        """Each distinct X mask, and the matrix element by which it acts on a determinant."""
        starts = np.flatnonzero(bits.run_starts(self.x))
        signs = 1 - 2 * (bits.row_weights(self.z & bits.pack([occupied])) & 1)
        return self.x[starts], np.add.reduceat(self.values * signs, starts)


@dataclass(frozen=True)
class Determinant:
    occupied: BoolArray
    energy: float
    gradient: float
    stationary: bool
    """No Fock element joins an occupied orbital to an empty one (Brillouin's theorem)."""
    solved: bool
    """Stationary because terms cancel. By symmetry alone, excited determinants can be too."""


@dataclass(frozen=True)
class DeterminantEnergies:
    """E = field · s + ½ s · coupling · s, where s is -1 on occupied modes and +1 on empty ones."""

    field: FloatArray
    coupling: FloatArray
    singles: OccupationTerms

    @classmethod
    def of(cls, terms: OccupationTerms, n: int) -> "DeterminantEnergies":
        flips = bits.row_weights(terms.x)
        diagonal = terms.flipping(flips == 0)
        weights = bits.row_weights(diagonal.z)
        field, coupling = np.zeros(n), np.zeros((n, n))
        field[_modes(diagonal.z[weights == 1], n, 1)[0]] = diagonal.values[weights == 1].real
        coupling[*_modes(diagonal.z[weights == 2], n, 2)] = diagonal.values[weights == 2].real
        return cls(field, coupling + coupling.T, terms.flipping(flips == 2))

    @cached_property
    def coulomb(self) -> float:
        """A typical Coulomb integral."""
        couplings = np.abs(self.coupling[self.coupling != 0])
        return 4 * float(np.median(couplings)) if len(couplings) else 1.0

    def in_order_of_energy(self, occupied: BoolArray, families: list[IntArray]) -> bool:
        """Whether a determinant's own orbital energies rise, as an SCF program lists them.

        Two orbitals can do so by chance.
        """
        levels = -2 * (self.field + self.coupling @ (1.0 - 2.0 * occupied))
        rises = np.concatenate([np.diff(levels[sites].mean(axis=1)) for sites in families])
        return len(families[0]) > 2 and rises.min() > -_CONVERGED * self.coulomb

    def energy(self, occupied: BoolArray) -> float:
        s = 1.0 - 2.0 * occupied
        return float(s @ (self.field + self.coupling @ s / 2))

    def judge(self, occupied: BoolArray, pairs: IntArray | None) -> "Determinant":
        """Finds the gradient for rotations of orbitals, the same for both spins of `pairs`."""
        n = len(occupied)
        masks, amplitudes = self.singles.amplitudes(occupied)
        p, q = _modes(masks, n, 2)
        below = np.cumsum(occupied)
        sign = (1 - 2 * ((below[q - 1] - below[p]) & 1)) * (1 * occupied[p] - occupied[q])
        orbital = np.arange(n)
        if pairs is not None:
            orbital[pairs[:, 1]] = pairs[:, 0]
        gradient = np.zeros((n, n), np.complex128)
        np.add.at(gradient, (orbital[p], orbital[q]), sign * amplitudes)
        zero = _CONVERGED * self.coulomb
        stationary = bool(np.abs(gradient).max() <= zero)
        excites = bits.row_weights(self.singles.x & bits.pack([occupied])) == 1
        cancels = bool(np.abs(self.singles.values[excites]).max(initial=0.0) > zero)
        size = float(np.linalg.norm(gradient))
        return Determinant(
            occupied, self.energy(occupied), size, stationary, stationary and cancels
        )

    def swaps(self, occupied: BoolArray, families: list[IntArray]) -> Iterator[BoolArray]:
        """The determinants with the contents of two rows of a family swapped, lowest first."""
        s = 1.0 - 2.0 * occupied
        local = self.field + self.coupling @ s
        changes = np.zeros((len(families), len(families[0]), len(families[0])))
        for sites, change in zip(families, changes, strict=True):
            steps = [s[modes] - s[modes, None] for modes in sites.T]
            for u, step in zip(sites.T, steps, strict=True):
                change += step * (local[u, None] - local[u])
                for v, other in zip(sites.T, steps, strict=True):
                    inside, across = self.coupling[u, v], self.coupling[np.ix_(u, v)]
                    change += step * other * ((inside[:, None] + inside) / 2 - across)
            change[~np.triu(np.any(steps, axis=0))] = np.inf
        while changes[best := np.unravel_index(changes.argmin(), changes.shape)] < np.inf:
            changes[best] = np.inf
            swap, swapped = families[best[0]][list(best[1:])], occupied.copy()
            swapped[swap] = occupied[swap[::-1]]
            yield swapped

    def is_degenerate(self, occupied: BoolArray, families: list[IntArray]) -> bool:
        """Whether a swap leaves the energy as it is, as in a shell that is partly filled."""
        own = self.energy(occupied)
        changes = (self.energy(other) - own for other in self.swaps(occupied, families))
        return next((change for change in changes if change > -SAME_ENERGY), 1.0) < SAME_ENERGY

    def descend(self, occupied: BoolArray, families: list[IntArray]) -> BoolArray:
        """Takes the best swap for as long as that lowers the energy."""
        for _ in range(len(occupied)):
            lower = next(self.swaps(occupied, families), occupied)
            if self.energy(lower) > self.energy(occupied) - 1e-9:
                break
            occupied = lower
        return occupied


def _modes(masks: Words, n: int, weight: int) -> IntArray:
    """The set bits of masks that all have this weight: the lowest of each, then the next."""
    return np.nonzero(bits.unpack(masks, n))[1].reshape(-1, weight).T


def families_of(sites: IntArray, restricted: bool) -> list[IntArray]:
    """The sets of orbitals among which electrons move: both spins together, or each alone."""
    return [sites] if restricted else [modes[:, None] for modes in sites.T]


def search(
    energies: DeterminantEnergies, sites: IntArray, counts: list[int], restricted: bool
) -> Determinant:
    """The first orbitals if they are a solution, else the lowest met. The earlier wins a tie."""
    n = len(energies.field)
    families = families_of(sites, restricted)

    def filled(ranks: np.ndarray) -> BoolArray:
        occupied = np.zeros(n, np.bool_)
        for modes, count in zip(sites.T, counts, strict=True):
            order = np.argsort(ranks[sites[:, 0] if restricted else modes], kind="stable")
            occupied[modes[order[:count]]] = True
        return occupied

    def candidates() -> Iterator[BoolArray]:
        bare = -energies.field - energies.coupling.sum(axis=1)
        starts = [filled(ranks) for ranks in (np.arange(n), -np.arange(n), -energies.field, bare)]
        yield from (energies.descend(start, families) for start in starts)
        rng = np.random.default_rng(0)
        for _ in range(_RESTARTS if n <= _RESTARTS_UP_TO else 0):
            yield energies.descend(filled(rng.random(n)), families)

    pairs = sites if restricted else None
    best = energies.judge(first := filled(np.arange(n)), pairs)
    if not (best.solved or (best.stationary and energies.in_order_of_energy(first, families))):
        for occupied in candidates():
            if energies.energy(occupied) < best.energy - 1e-7:
                best = energies.judge(occupied, pairs)
    return best if best.stationary else _solution_near(best, energies, families, pairs) or best


def _solution_near(
    start: Determinant,
    energies: DeterminantEnergies,
    families: list[IntArray],
    pairs: IntArray | None,
) -> Determinant | None:
    """Follows the smallest gradient. A stretched molecule's solution may not be the lowest.

    One that is a Coulomb integral above the lowest is an excited state, on which an SCF got stuck.
    """
    trials = int(min(_MOST_TRIALS, _MOST_WORK / len(energies.singles.x)))
    met = {start.occupied.tobytes()}
    frontier = [start]
    while frontier and len(met) < trials:
        nearest = frontier.pop(int(np.argmin([one.gradient for one in frontier])))
        fresh = (o for o in energies.swaps(nearest.occupied, families) if o.tobytes() not in met)
        for occupied in islice(fresh, trials // 8 + 1):
            met.add(occupied.tobytes())
            frontier.append(energies.judge(occupied, pairs))
            if frontier[-1].solved and frontier[-1].energy < start.energy + energies.coulomb:
                return frontier[-1]
    return None
