"""Checking, from Stim's tableau and with none of our kernels, what a Clifford measures."""

import numpy as np
import stim

from repackq.cliffords.diagonal import Diagonal
from repackq.kernels import spans
from repackq.paulis import bits
from repackq.paulis.table import PauliTable

_ELEMENTS = 1 << 18


def counterexample(paulis: PauliTable, tableau: stim.Tableau, claim: Diagonal) -> str | None:
    """Says which row, if any, the tableau does not turn into the claimed signed Z string.

    Stim gives S_q = U† Z_q U with its sign. The claim U P U† = ± Z^m holds exactly when
    P = ± Π_{q in m} S_q. With S_q = i^p_q X^x_q Z^z_q, that product has the bits Σ x_q and Σ z_q,
    and the power of i Σ p_q + 2 Σ_{q<r} z_q · x_r: matrix products, done for all rows at once.
    """
    n = len(tableau)
    _, _, s_x, s_z, _, negative = tableau.inverse().to_numpy()
    x, z = s_x.astype(np.float32), s_z.astype(np.float32)
    powers = 2 * np.triu((z @ x.T).astype(np.int32) & 1, 1)
    powers[np.diag_indices(n)] = (2 * negative + (s_x & s_z).sum(axis=1)) & 3
    table = np.hstack([x, z, powers.astype(np.float32)])
    for start, stop in spans(len(paulis), max(64, _ELEMENTS // n)):
        rows, masks = paulis[start:stop], bits.unpack(claim.masks[start:stop], n)
        sums = (masks.astype(np.float32) @ table).astype(np.int32).astype(np.uint8)
        power = (sums[:, 2 * n :] * masks).sum(axis=1, dtype=np.uint8)
        power = (power - bits.row_weights(rows.x & rows.z)) & 3
        right = power == 1 - claim.signs[start:stop]
        right &= (bits.pack(sums[:, :n] & 1) == rows.x).all(axis=1)
        right &= (bits.pack(sums[:, n : 2 * n] & 1) == rows.z).all(axis=1)
        if not right.all():
            return _explain(paulis, start + int(right.argmin()), tableau, claim)
    return None


def _explain(paulis: PauliTable, row: int, tableau: stim.Tableau, claim: Diagonal) -> str:
    image = tableau(stim.PauliString(paulis[row : row + 1].labels()[0]))
    turned = f"turns {paulis.name(row)} into {str(image).replace('_', 'I')}"
    if image.pauli_indices("XY"):
        return f"{turned}, which is not Z-only"
    mask = bits.unpack(claim.masks[row : row + 1], len(tableau))[0]
    read = "+-"[int(claim.signs[row] < 0)] + "".join("IZ"[bit] for bit in mask)
    return f"{turned}, but it is read as {read}"
