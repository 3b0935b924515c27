"""Finding the Hartree-Fock determinant of a molecule from its Pauli terms.

Files sort orbitals by energy or by symmetry, and spins by pairs or by halves, so the first
orbitals need not be the occupied ones. But the Z-only terms give every determinant's energy, and
the terms that flip two modes give its Fock matrix. The first orbitals are taken if they solve the
Hartree-Fock equations, and otherwise the determinant of lowest energy, unless only another one
solves them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from repackq.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Words
from repackq.errors import InputError
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian, SpinOrder
from repackq.paulis.mappings import MAPPINGS, encode, on_occupations

_ORDER_NAMES = {"interleaved": "spins alternate", "blocked": "spins in halves", None: "no spin"}

_CONVERGED = 1e-3
"""Fock elements under this part of a typical Coulomb integral count as zero."""

_LEAK = 1e-3
"""The part of the squared amplitudes that rounded or truncated terms may spend on other sectors."""

_RESTARTS = 16
_RESTARTS_UP_TO = 200
"""Modes. Larger systems descend from the deterministic starts only."""

_ANY_MAPPING_UP_TO = 128
"""Qubits. Undoing another mapping takes time as terms times their square."""

_MOST_TRIALS, _MOST_WORK = 400, 3e6
"""The search for a solution judges at most so many determinants, and terms in all."""


@dataclass(frozen=True)
class _Terms:
    """Σ_i values[i] X^x[i] Z^z[i] on occupation numbers, with equal X masks side by side."""

    x: Words
    z: Words
    values: ComplexArray

    @classmethod
    def of(cls, h: Hamiltonian, mapping: str) -> "_Terms":
        phases = np.array([1, 1j, -1, -1j])[bits.row_weights(h.paulis.x & h.paulis.z) & 3]
        scale = np.abs(h.coefficients).max(initial=0.0) or 1.0
        return cls(*on_occupations(h.paulis, mapping), h.coefficients / scale * phases)

    def flipping(self, rows: BoolArray) -> "_Terms":
        return _Terms(self.x[rows], self.z[rows], self.values[rows])

    def amplitudes(self, occupied: BoolArray) -> tuple[Words, ComplexArray]:
        """Each distinct X mask, and the matrix element by which it acts on a determinant."""
        starts = np.flatnonzero(bits.run_starts(self.x))
        signs = 1 - 2 * (bits.row_weights(self.z & bits.pack([occupied])) & 1)
        return self.x[starts], np.add.reduceat(self.values * signs, starts)


@dataclass(frozen=True)
class _Determinant:
    occupied: BoolArray
    energy: float
    gradient: float
    stationary: bool
    """No Fock element joins an occupied orbital to an empty one (Brillouin's theorem)."""
    solved: bool
    """Stationary because terms cancel. By symmetry alone, excited determinants can be too."""


@dataclass(frozen=True)
class _Landscape:
    """E = field · s + ½ s · coupling · s, where s is -1 on occupied modes and +1 on empty ones."""

    field: FloatArray
    coupling: FloatArray
    singles: _Terms

    @classmethod
    def of(cls, terms: _Terms, n: int) -> "_Landscape":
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

    def judge(self, occupied: BoolArray, pairs: IntArray | None) -> "_Determinant":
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
        return _Determinant(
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

    def descend(self, occupied: BoolArray, families: list[IntArray]) -> BoolArray:
        """Takes the best swap for as long as that lowers the energy."""
        for _ in range(len(occupied)):
            lower = next(self.swaps(occupied, families), occupied)
            if self.energy(lower) > self.energy(occupied) - 1e-9:
                break
            occupied = lower
        return occupied


def recognise_mapping(h: Hamiltonian, mappings: Sequence[str]) -> str | None:
    """The first mapping under which `h` is a two-body operator that conserves electrons."""
    for mapping in mappings:
        terms = _Terms.of(h, mapping)
        flips = bits.row_weights(terms.x)
        squares = np.abs(terms.values) ** 2
        many_body = (flips > 4) | ((flips == 0) & (bits.row_weights(terms.z) > 2))
        leaked, total = squares[many_body].sum(), squares[many_body].sum()
        moving = terms.flipping(flips > 0)
        for occupied in np.random.default_rng(0).random((16, h.num_qubits)) < 0.5:
            masks, amplitudes = moving.amplitudes(occupied)
            kept = 2 * bits.row_weights(masks & bits.pack([occupied])) == bits.row_weights(masks)
            leaked += np.sum(np.abs(amplitudes[~kept]) ** 2)
            total += np.sum(np.abs(amplitudes) ** 2)
        if leaked <= _LEAK * total:
            return mapping
    return None


def is_molecular(h: Hamiltonian) -> bool:
    """Whether `h` conserves electrons and moves them in pairs, under one of the mappings."""
    n = h.num_qubits
    if 4 * np.count_nonzero(~h.paulis.x.any(axis=1)) < n * n:  # any two orbitals repel
        return False
    mapping = recognise_mapping(h, list(MAPPINGS) if n <= _ANY_MAPPING_UP_TO else ["jordan-wigner"])
    return mapping is not None and bool((bits.row_weights(_Terms.of(h, mapping).x) == 4).any())


def with_mapping(h: Hamiltonian) -> Hamiltonian:
    """`h` with its `mapping`, `num_modes` and, if it conserves spin, `spin_order`.

    What is not yet known is read from the terms.
    """
    mapping = h.mapping or recognise_mapping(h, MAPPINGS)
    if mapping is None:
        raise InputError(f"these terms do not conserve electrons under {', '.join(MAPPINGS)}")
    order = h.spin_order
    if order is None:
        terms = _Terms.of(h, mapping)
        order = _spin_order(terms, _Landscape.of(terms, h.num_qubits), None)[0]
    return replace(h, mapping=mapping, num_modes=h.num_modes or h.num_qubits, spin_order=order)


def with_hartree_fock(h: Hamiltonian, electrons: int, spin: int | None = None) -> Hamiltonian:
    """`h`, whose mapping is known, with its determinant.

    Args:
        spin: Alpha electrons less beta electrons. By default the least, or the next if only that
            gives a self-consistent determinant.
    """
    assert h.mapping
    terms = _Terms.of(h, h.mapping)
    landscape = _Landscape.of(terms, h.num_qubits)
    order, sites, restricted = _spin_order(terms, landscape, h.spin_order)

    def search(excess: int) -> _Determinant:
        counts = [(electrons + excess) // 2, (electrons - excess) // 2][: sites.shape[1]]
        return _search(landscape, sites, counts, restricted)

    most = min(electrons, h.num_qubits - electrons)
    if sites.shape[1] == 1:
        best = search(electrons)
    elif spin is not None and abs(spin) <= most and (spin - electrons) % 2 == 0:
        best = search(spin)
    else:
        least = electrons % 2
        best = search(least)
        for excess in (-least, least + 2, -least - 2):
            if not best.stationary and 0 < abs(excess) <= most:
                other = search(excess)
                best = other if other.solved and other.energy < best.energy else best
    occupations = "".join("01"[bit] for bit in best.occupied.tolist())
    alpha = int(best.occupied[sites[:, 0]].sum())
    verdict = "self-consistent" if best.stationary else "not self-consistent"
    return replace(
        h,
        electrons=electrons,
        hartree_fock=encode(occupations, h.mapping),
        spin_order=order,
        alpha_beta=(alpha, electrons - alpha) if order else None,
        self_consistent=best.stationary,
        source=h.source | {"determinant": f"{_ORDER_NAMES[order]}; {verdict}"},
    )


def _modes(masks: Words, n: int, weight: int) -> IntArray:
    """The set bits of masks that all have this weight: the lowest of each, then the next."""
    return np.nonzero(bits.unpack(masks, n))[1].reshape(-1, weight).T


def _spin_order(
    terms: _Terms, landscape: _Landscape, known: SpinOrder | None
) -> tuple[SpinOrder | None, IntArray, bool]:
    """The order's name, each orbital's alpha and beta modes, and whether the two are alike."""
    modes = np.arange(len(landscape.field))
    fitting = []
    if len(modes) % 2 == 0:
        orders: dict[SpinOrder, IntArray] = {
            "interleaved": modes.reshape(-1, 2),
            "blocked": modes.reshape(2, -1).T,
        }
        for name, sites in [(known, orders[known])] if known else orders.items():
            alpha, beta = sites.T
            if not known:
                flips = bits.row_weights(terms.x & bits.pack([np.isin(modes, alpha)])) & 1
                if np.abs(terms.values[flips == 1]).max(initial=0.0) > 1e-6:
                    continue
            alike = np.abs(landscape.field[alpha] - landscape.field[beta]).max() <= 1e-7
            fitting.append((name, sites, bool(alike)))
    return max(fitting, key=lambda fit: fit[2], default=(None, modes[:, None], False))


def _search(
    landscape: _Landscape, sites: IntArray, counts: list[int], restricted: bool
) -> _Determinant:
    """The first orbitals if they are a solution, else the lowest met. The earlier wins a tie."""
    n = len(landscape.field)
    families = [sites] if restricted else [modes[:, None] for modes in sites.T]

    def filled(ranks: np.ndarray) -> BoolArray:
        occupied = np.zeros(n, np.bool_)
        for modes, count in zip(sites.T, counts, strict=True):
            order = np.argsort(ranks[sites[:, 0] if restricted else modes], kind="stable")
            occupied[modes[order[:count]]] = True
        return occupied

    def candidates() -> Iterator[BoolArray]:
        bare = -landscape.field - landscape.coupling.sum(axis=1)
        starts = [filled(ranks) for ranks in (np.arange(n), -np.arange(n), -landscape.field, bare)]
        yield from (landscape.descend(start, families) for start in starts)
        rng = np.random.default_rng(0)
        for _ in range(_RESTARTS if n <= _RESTARTS_UP_TO else 0):
            yield landscape.descend(filled(rng.random(n)), families)

    pairs = sites if restricted else None
    best = landscape.judge(first := filled(np.arange(n)), pairs)
    if not (best.solved or (best.stationary and landscape.in_order_of_energy(first, families))):
        for occupied in candidates():
            if landscape.energy(occupied) < best.energy - 1e-7:
                best = landscape.judge(occupied, pairs)
    return best if best.stationary else _solution_near(best, landscape, families, pairs) or best


def _solution_near(
    start: _Determinant, landscape: _Landscape, families: list[IntArray], pairs: IntArray | None
) -> _Determinant | None:
    """Follows the smallest gradient. A stretched molecule's solution may not be the lowest.

    One that is a Coulomb integral above the lowest is an excited state, on which an SCF got stuck.
    """
    trials = int(min(_MOST_TRIALS, _MOST_WORK / len(landscape.singles.x)))
    met = {start.occupied.tobytes()}
    frontier = [start]
    while frontier and len(met) < trials:
        nearest = frontier.pop(int(np.argmin([one.gradient for one in frontier])))
        fresh = (o for o in landscape.swaps(nearest.occupied, families) if o.tobytes() not in met)
        for occupied in islice(fresh, trials // 8 + 1):
            met.add(occupied.tobytes())
            frontier.append(landscape.judge(occupied, pairs))
            if frontier[-1].solved and frontier[-1].energy < start.energy + landscape.coulomb:
                return frontier[-1]
    return None
