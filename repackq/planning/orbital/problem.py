"""The part of a molecule that rotations measure, as the arrays that the search works on.

The search sees levels. If both spins have the same integrals, a level is a spatial orbital, and
s_k is the sum of its two Z. Otherwise it is a spin orbital, alpha first, and rotations are block
diagonal. A basis with shares b and J measures Σ b_k s_k + ½ Σ J_kl s_k s_l, less a constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.orbitals import Integrals, Orbitals
from repackq.paulis.table import PauliTable
from repackq.states.givens import OrbitalRotation


@dataclass(frozen=True, eq=False)
class Pairs:
    """Coordinates for symmetric matrices of `blocks` equal blocks, which keep their norm."""

    size: int
    blocks: int

    @cached_property
    def indices(self) -> tuple[IntArray, ...]:
        return np.nonzero(np.triu(np.kron(np.eye(self.blocks), np.ones((self.size,) * 2))))

    @cached_property
    def weights(self) -> FloatArray:
        return np.where(np.equal(*self.indices), 1.0, np.sqrt(2))

    def pack(self, matrices: FloatArray) -> FloatArray:
        return matrices[..., self.indices[0], self.indices[1]] * self.weights

    def unpack(self, vectors: FloatArray) -> FloatArray:
        p, q = self.indices
        matrices = np.zeros((*vectors.shape[:-1], *(self.size * self.blocks,) * 2))
        matrices[..., p, q] = matrices[..., q, p] = vectors / self.weights
        return matrices

    def split(self, matrices: FloatArray) -> FloatArray:
        """The diagonal blocks, along a new third axis from the end."""
        shaped = matrices.reshape(*matrices.shape[:-2], *(self.blocks, self.size) * 2)
        return np.einsum("...apaq->...apq", shaped)

    def join(self, blocks: FloatArray) -> FloatArray:
        """Undoes `split`."""
        matrices = np.zeros((*blocks.shape[:-3], *(self.size * self.blocks,) * 2))
        self.split(matrices)[...] = blocks
        return matrices


@dataclass(frozen=True, eq=False)
class Problem:
    """Shares must add up to `one` and `two`, the integrals in `pairs`' coordinates, over `unit`.

    Attributes:
        remainder: The rest of the Hamiltonian, which is left to Clifford settings.
    """

    orbitals: Orbitals
    integrals: Integrals
    pairs: Pairs
    one: FloatArray
    two: FloatArray
    unit: float
    remainder: Hamiltonian

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, orbitals: Orbitals) -> "Problem":
        one, two = own = orbitals.integrals(hamiltonian)
        alike = Integrals(
            np.broadcast_to(one.mean(axis=0), one.shape),
            np.broadcast_to((two[0, 1] + two[1, 0]) / 2, two.shape),
        )
        blocks, integrals, left = 1, alike, orbitals.remainder(hamiltonian, alike)
        # Spin orbitals take several times as long to search, so they must halve the remainder.
        if (
            len(left)
            and 2 * (less := orbitals.remainder(hamiltonian, own)).one_norm < left.one_norm
        ):
            blocks, integrals, left = 2, own, less
        unit = float(np.abs(hamiltonian.coefficients).max())
        block, spins = Pairs(orbitals.count, 1), range(blocks)
        packed = [
            [block.pack(block.pack(integrals.two[a, b]).transpose(2, 0, 1)).T for b in spins]
            for a in spins
        ]
        one, two = block.pack(integrals.one[:blocks]).ravel() / unit, np.block(packed) / unit
        return cls(orbitals, integrals, Pairs(orbitals.count, blocks), one, two, unit, left)

    @property
    def spins(self) -> int:
        """The spin orbitals in a level."""
        return 2 // self.pairs.blocks

    def rotations(self, matrices: FloatArray) -> list[OrbitalRotation]:
        """Rotations of levels, as rotations of both spins' orbitals."""
        return [
            OrbitalRotation(self.orbitals, own) for own in self.pairs.split(matrices)[:, [0, -1]]
        ]

    def observables(self, linear: FloatArray, quadratic: FloatArray) -> list[Hamiltonian]:
        """Each basis's b and J as shares of Z strings, in the Hamiltonian's own unit."""
        n, (high, low) = self.orbitals.num_qubits, np.tril_indices(2 * self.orbitals.count)
        single = bits.pack(np.eye(n, dtype=np.uint8))
        order = bits.row_order(z := single[high] | single[low])
        paulis = PauliTable(np.zeros_like(z), z[order], n)
        levels = np.argsort(self.orbitals.modes.ravel()) % linear.shape[1]
        first, second = levels[high[order]], levels[low[order]]
        values = np.where((high == low)[order], linear[:, first], quadratic[:, first, second])
        return [Hamiltonian(paulis, self.unit * row) for row in values]

    def on_levels(self, state: FloatArray) -> FloatArray:
        """A Gaussian state's G for each spin, as the fewest matrices on levels."""
        if self.pairs.blocks == 2:
            return self.pairs.join(state)[None]
        return state[:1] if np.allclose(state[0], state[1], rtol=0, atol=1e-9) else state
