"""Finding the Hartree-Fock determinant of a molecule from its Pauli terms.

Files sort orbitals by energy or by symmetry, and spins by pairs or by halves, so the first
orbitals need not be the occupied ones. But the Z-only terms give every determinant's energy, and
the terms that flip two modes give its Fock matrix. The first orbitals are taken if they solve the
Hartree-Fock equations, and otherwise the determinant of lowest energy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from repackq.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Words
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.mappings import encode, on_occupations

_CONVERGED = 1e-3
"""Fock elements under this part of a typical Coulomb integral count as zero."""

_LEAK = 1e-3
"""The part of the squared amplitudes that rounded or truncated terms may spend on other sectors."""

_RESTARTS = 16
_RESTARTS_UP_TO = 200
"""Modes. Larger systems descend from the deterministic starts only."""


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
        couplings = np.abs(self.coupling[self.coupling != 0])
        zero = _CONVERGED * (4 * np.median(couplings) if len(couplings) else 1.0)
        stationary = bool(np.abs(gradient).max() <= zero)
        excites = bits.row_weights(self.singles.x & bits.pack([occupied])) == 1
        cancels = bool(np.abs(self.singles.values[excites]).max(initial=0.0) > zero)
        return _Determinant(occupied, self.energy(occupied), stationary, stationary and cancels)

    def descend(self, occupied: BoolArray, families: list[IntArray]) -> BoolArray:
        """Swaps the contents of two rows of a family for as long as that lowers the energy."""
        s = 1.0 - 2.0 * occupied
        for _ in range(len(s)):
            local = self.field + self.coupling @ s
            best, swap = -1e-9, None
            for sites in families:
                change = np.zeros((len(sites), len(sites)))
                steps = [s[modes] - s[modes, None] for modes in sites.T]
                for u, step in zip(sites.T, steps, strict=True):
                    change += step * (local[u, None] - local[u])
                    for v, other in zip(sites.T, steps, strict=True):
                        inside, across = self.coupling[u, v], self.coupling[np.ix_(u, v)]
                        change += step * other * ((inside[:, None] + inside) / 2 - across)
                if change.min() < best:
                    best, swap = change.min(), sites[list(divmod(change.argmin(), len(sites)))]
            if swap is None:
                break
            s[swap] = s[swap[::-1]]
        return s < 0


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


def find_hartree_fock(
    h: Hamiltonian,
    electrons: int,
    *,
    mapping: str,
    spin: int | None = None,
    interleaved: bool = False,
) -> tuple[str, str, bool]:
    """The determinant as a bitstring on the qubits, the order of spins, and if it is stationary.

    Args:
        spin: Alpha electrons less beta electrons. By default the least, or the next if only that
            gives a self-consistent determinant.
        interleaved: Whether even modes are known to be alpha. If not, the terms show the order.
    """
    terms = _Terms.of(h, mapping)
    landscape = _Landscape.of(terms, h.num_qubits)
    order, sites, restricted = _spin_order(terms, landscape, interleaved)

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
    return encode(occupations, mapping), order, best.stationary


def _modes(masks: Words, n: int, weight: int) -> IntArray:
    """The set bits of masks that all have this weight: the lowest of each, then the next."""
    return np.nonzero(bits.unpack(masks, n))[1].reshape(-1, weight).T


def _spin_order(
    terms: _Terms, landscape: _Landscape, interleaved: bool
) -> tuple[str, IntArray, bool]:
    """The order's name, each orbital's alpha and beta modes, and whether the two are alike."""
    modes = np.arange(len(landscape.field))
    fitting = []
    if len(modes) % 2 == 0:
        orders = {
            "spins alternate": modes.reshape(-1, 2),
            "spins in halves": modes.reshape(2, -1).T,
        }
        for name, sites in list(orders.items())[: 1 if interleaved else 2]:
            alpha, beta = sites.T
            if not interleaved:
                flips = bits.row_weights(terms.x & bits.pack([np.isin(modes, alpha)])) & 1
                if np.abs(terms.values[flips == 1]).max(initial=0.0) > 1e-6:
                    continue
            alike = np.abs(landscape.field[alpha] - landscape.field[beta]).max() <= 1e-7
            fitting.append((name, sites, bool(alike)))
    return max(fitting, key=lambda fit: fit[2], default=("no spin", modes[:, None], False))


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
    best = landscape.judge(filled(np.arange(n)), pairs)
    if not best.solved:
        for occupied in candidates():
            if landscape.energy(occupied) < best.energy - 1e-7:
                best = landscape.judge(occupied, pairs)
    return best
