"""The cost of any tool's settings on a state vector, in plain NumPy, apart from repackq's code."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from peers.job import SHOTS, Fragment, Job

_X, _Z = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")


class Score(NamedTuple):
    """Shots × variance, in Ha².

    Attributes:
        cost: With the tool's own allocation, and at least one shot a setting.
        floor: (Σ_j σ_j)², the least that any allocation could give these settings and shares.
    """

    cost: float
    floor: float


def score(job: Job, fragments: list[Fragment], vector: np.ndarray) -> Score:
    """Raises ValueError unless the fragments can be measured and add up to the Hamiltonian."""
    _check(job, fragments)
    support = np.flatnonzero(np.abs(vector) > 1e-12)
    variances = np.array([_variance(one.shares, vector, support) for one in fragments])
    weights = np.array([one.weight for one in fragments])
    shots = np.maximum(1, np.round(SHOTS * weights / weights.sum()))
    return Score(shots.sum() * (variances / shots).sum(), np.sqrt(variances).sum() ** 2)


def _masks(shares: dict[str, float]) -> np.ndarray:
    return np.array([[int(label.translate(to), 2) for label in shares] for to in (_X, _Z)], int)


def _check(job: Job, fragments: list[Fragment]) -> None:
    missing = Counter(dict(zip(job.labels, job.coefficients, strict=True)))
    for fragment in fragments:
        missing.subtract(fragment.shares)
        x, z = _masks(fragment.shares)
        if (np.bitwise_count((x[:, None] & z) ^ (z[:, None] & x)) & 1).any():
            raise ValueError("a setting holds terms that do not commute")
        if not fragment.weight >= 0:
            raise ValueError(f"a setting has {fragment.weight} of the shots")
    if not np.abs(list(missing.values())).max() <= 1e-9 * np.abs(job.coefficients).max():
        raise ValueError("the shares do not add up to the coefficients")


def _variance(shares: dict[str, float], vector: np.ndarray, support: np.ndarray) -> float:
    """‖Oψ‖² − ⟨O⟩², with each Pauli written as i^|x & z| X^x Z^z."""
    x, z = _masks(shares)
    factors = np.array(list(shares.values())) * 1j ** np.bitwise_count(x & z)
    image = np.zeros_like(vector)
    for flip in np.unique(x):
        signs = 1.0 - 2.0 * (np.bitwise_count(z[x == flip, None] & support) & 1)
        image[support ^ flip] += factors[x == flip] @ signs * vector[support]
    return max(0.0, np.vdot(image, image).real - np.vdot(vector, image).real ** 2)
