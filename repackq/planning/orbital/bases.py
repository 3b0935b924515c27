"""The linear map from the shares of many bases to the integrals that they add up to.

With x_k the projector on a basis's level k, they are Σ b_k x_k and Σ J_kl x_k ⊗ x_l. As a matrix,
the second would have n⁴/8 rows, so it is only ever applied.
"""

import numpy as np

from repackq.arrays import FloatArray
from repackq.planning.orbital.problem import Pairs

_MOST_STEPS = 3000
"""Bases that span well take a few hundred."""


class Bases:
    """Rotations with shape (bases, levels, levels), in whose precision everything is done.

    Attributes:
        projectors: The x_k, with shape (pairs, bases, levels).
    """

    def __init__(self, rotations: FloatArray, pairs: Pairs) -> None:
        self._pairs, self._weights = pairs, pairs.weights.astype(rotations.dtype)[:, None, None]
        self._columns = np.ascontiguousarray(rotations.transpose(1, 0, 2))
        p, q = pairs.indices
        self.projectors = self._columns[p] * self._columns[q] * self._weights
        self._flat = self.projectors.reshape(len(p), -1)

    def one_body(self, linear: FloatArray) -> FloatArray:
        return self._flat @ linear.ravel()

    def two_body(self, quadratic: FloatArray) -> FloatArray:
        return _times(self.projectors, quadratic).reshape(self._flat.shape) @ self._flat.T

    def diagonals(self, one: FloatArray) -> FloatArray:
        """The transpose of `one_body`: a matrix's diagonal in each basis."""
        return (one @ self._flat).reshape(self.projectors.shape[1:])

    def gradients(
        self, one: FloatArray, two: FloatArray, linear: FloatArray, quadratic: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The derivatives of one · one_body + two · two_body by J, and by the rotations."""
        by_quadratic, images = self._transposed(two)
        by_projectors = 2 * _times(images, quadratic) + one[:, None, None] * linear
        by_projectors *= 2 / self._weights
        by_columns = np.empty_like(self._columns)
        for level in range(len(by_columns)):
            p, q = self._pairs.indices
            rows = np.flatnonzero((p == level) | (q == level))
            partners = self._columns[p[rows[0]] : q[rows[-1]] + 1]
            by_columns[level] = np.einsum("qjk,qjk->jk", by_projectors[rows], partners)
        return by_quadratic, by_columns.transpose(1, 0, 2)

    def completed(
        self, quadratic: FloatArray, two: FloatArray, tolerance: float
    ) -> FloatArray | None:
        """The nearest J whose `two_body` is `two`, by conjugate gradients, or None."""
        residual = two - self.two_body(quadratic)
        direction, size = residual, np.vdot(residual, residual)
        for _ in range(_MOST_STEPS):
            if size <= tolerance**2:
                return quadratic
            change = self._transposed(direction)[0]
            change = (change + change.mT) / 2
            change *= size / np.vdot(change, change)
            quadratic, residual = quadratic + change, residual - self.two_body(change)
            residual = (residual + residual.T) / 2
            size, before = np.vdot(residual, residual), size
            direction = residual + size / before * direction
        return None

    def _transposed(self, two: FloatArray) -> tuple[FloatArray, FloatArray]:
        images = (two @ self._flat).reshape(self.projectors.shape)
        return self.projectors.transpose(1, 2, 0) @ images.transpose(1, 0, 2), images


def _times(vectors: FloatArray, quadratic: FloatArray) -> FloatArray:
    """Each basis's vectors times its own J."""
    product = np.empty_like(vectors)
    np.matmul(vectors.transpose(1, 0, 2), quadratic, out=product.transpose(1, 0, 2))
    return product
