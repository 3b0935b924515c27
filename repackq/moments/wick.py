"""Variances of electron counts in rotated orbitals, by Wick's theorem.

They are exact on a determinant, and on any other Gaussian state of fermions. Such a state is given
by G = 1 − 2 ⟨a†_p a_q⟩ for each spin. With s_k the sum over spins of Z_k, less its mean,

    O = Σ a_k s_k + ½ Σ J_kl s_k s_l
    Var O = Σ_σ tr(φ² − φGφG) + ½ tr(JWJW) − ½ Σ_σ Σ J_kl J_mn P_km Q_ml P_ln Q_nk

where φ = diag(a) − J∘G, W = Σ_σ (1 − G∘G), P = 1 − G and Q = 1 + G.
"""

from typing import NamedTuple

import numpy as np

from repackq.arrays import FloatArray

_ELEMENTS_AT_ONCE = 1 << 16
"""The exchange term's arrays, n³ for each basis, should stay in the cache."""


class Variances(NamedTuple):
    """Var O in each basis, and its derivatives by a, by J and by G."""

    values: FloatArray
    by_linear: FloatArray
    by_quadratic: FloatArray
    by_state: FloatArray


def wick_variances(
    linear: FloatArray, quadratic: FloatArray, state: FloatArray, copies: int = 1
) -> Variances:
    """Takes a, J and G with shapes (bases, n), (bases, n, n) and (spins, bases, n, n).

    Each G stands for `copies` spins: two, in a closed shell.
    """
    eye = np.eye(linear.shape[1], dtype=linear.dtype)
    field = linear[:, :, None] * eye - quadratic * state
    turned = field @ state
    by_field = 2 * copies * (field - state @ turned)
    spread = copies * (eye - state * state).sum(axis=0)
    product = quadratic @ spread
    by_quadratic = spread @ product
    by_state = -2 * copies * (turned @ field + (product @ quadratic) * state) - by_field * quadratic
    step = max(1, _ELEMENTS_AT_ONCE // len(eye) ** 3)
    for spin, start in np.ndindex(len(state), -(-len(linear) // step)):
        some = slice(start * step, (start + 1) * step)
        exchange = _exchange(quadratic[some], eye - state[spin, some], eye + state[spin, some])
        by_quadratic[some] -= copies * exchange[0]
        by_state[spin, some] -= copies * exchange[1]
    by_quadratic -= (by_field * state).sum(axis=0)
    by_linear = np.einsum("sjkk->jk", by_field)
    values = (np.einsum("jk,jk->j", linear, by_linear) + (quadratic * by_quadratic).sum((1, 2))) / 2
    return Variances(values, by_linear, by_quadratic, by_state)


def _exchange(quadratic: FloatArray, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The derivatives of the last term's size by J and by G."""
    count, n, _ = quadratic.shape
    paths = (p[:, None] * q[:, :, None]).reshape(count, n * n, n) @ quadratic
    paths = paths.reshape(count, n, n, n)  # [k, l, m] = Σ_n Q_kn P_ln J_nm
    closed = paths * q[:, None]
    by_quadratic = (closed @ p[..., None])[..., 0]
    by_p = (quadratic[:, :, None] @ closed)[:, :, 0]
    by_q = (quadratic[:, :, None] @ (paths * p[:, :, None]).transpose(0, 2, 1, 3))[:, :, 0]
    return by_quadratic, by_q - by_p
