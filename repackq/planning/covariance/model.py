"""The covariances between terms in one state, kept in a form that fits the size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repackq.arrays import FloatArray, IntArray, offsets_of
from repackq.moments.mixed import MixedState
from repackq.moments.protocol import ExactState
from repackq.moments.sparse import SparseState
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.covariance import blocks
from repackq.planning.covariance.blocks import Partition, partition

_MOST_DENSE_TERMS = 4500
"""Up to here the covariance of every pair of terms is kept, which sharpens the search."""

_LONGEST_RUN = 256
"""Longer runs of one X mask are cut, since factoring a run takes the cube of its length."""


@dataclass(frozen=True, eq=False)
class Model:
    """A state's covariances on a set of terms.

    Attributes:
        terms: The Paulis that may be read, sorted by X mask, with coefficients scaled below one.
        coupled: Whether a setting keeps the covariance between all of its terms, or only between
            those that share an X mask. The latter is exact on a determinant, and scales.
    """

    terms: Hamiltonian
    state: ExactState
    coupled: bool

    @property
    def is_mixed(self) -> bool:
        return isinstance(self.state, MixedState)

    @property
    def is_determinant(self) -> bool:
        return is_determinant(self.state)

    @property
    def is_dense(self) -> bool:
        return self._couples_masks and len(self.terms) <= _MOST_DENSE_TERMS

    @property
    def is_on_demand(self) -> bool:
        """Whether each setting's covariance is computed from the state, which is slow."""
        return self._couples_masks and not self.is_dense

    @property
    def _couples_masks(self) -> bool:
        return self.coupled and not (self.is_mixed or self.is_determinant)

    @cached_property
    def means(self) -> FloatArray:
        return self.state.means(self.terms.paulis)

    @cached_property
    def added_variance_shape(self) -> FloatArray:
        """How much of the added variance falls on each term, from 0.01 to 1.

        A term that the state holds fixed, and whose coefficient dwarfs all the fluctuations, gets
        less: a low-energy state is seldom wrong about a core orbital.
        """
        squares, variances = self.terms.coefficients**2, np.clip(1 - self.means**2, 0, 1)
        scale = 2 * float(squares @ variances) + 1e-30
        return np.maximum(np.maximum(variances, scale / (scale + squares)), 0.01)

    @cached_property
    def runs(self) -> Partition:
        """The terms, cut where the X mask changes and wherever they are known to be unrelated."""
        x = self.terms.paulis.x
        starts = bits.run_starts(x)
        if not self.coupled and self.is_mixed:
            starts[:] = True
        elif not self.coupled and self.is_determinant:
            starts |= ~x.any(axis=1)
        whole = partition(starts)
        return partition((np.arange(len(x)) - whole.edges[whole.of]) % _LONGEST_RUN == 0)

    @cached_property
    def matrix(self) -> tuple[Partition, np.ndarray]:
        """The covariance between as many pairs of terms as is practical."""
        paulis = self.terms.paulis
        if self.is_mixed:
            return partition(np.ones(len(paulis), np.bool_)), np.ones(len(paulis), np.float32)
        if self.is_dense:
            whole = partition(np.arange(len(paulis)) == 0)
            return whole, self.state.covariance(paulis).astype(np.float32).ravel()
        return self.runs, self.state.block_covariances(paulis, self.runs.edges).astype(np.float32)

    def cells(self, groups: Sequence[IntArray]) -> tuple[IntArray, Partition]:
        """The groups end to end, and the runs of them inside which covariance is kept."""
        members = np.concatenate(groups)
        starts = np.zeros(len(members), np.bool_)
        if not self.coupled:
            run = self.runs.of[members]
            starts[1:] = run[1:] != run[:-1]
        starts[offsets_of([len(group) for group in groups])[:-1]] = True
        return members, partition(starts)

    def covariances(self, members: IntArray, cells: Partition) -> FloatArray:
        """The covariance inside each cell."""
        if self.is_on_demand:
            return self.state.block_covariances(self.terms.paulis[members], cells.edges)
        return blocks.gather(*self.matrix, members, cells)


def is_determinant(state: ExactState) -> bool:
    return isinstance(state, SparseState) and len(state) == 1
