"""The variance that a covariance estimate predicts, and the paper's allocation under one."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from repackq.arrays import FloatArray, offsets_of
from repackq.kernels import spans, thread_map
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.covariance import blocks
from repackq.planning.covariance.estimate import Basis, CovarianceEstimate


def shot_variances(
    estimate: CovarianceEstimate, bases: Sequence[Basis], shares: FloatArray
) -> FloatArray:
    """The variance of one shot of each basis, with no variance added to a prior's."""
    if estimate.shrinkage_shots is None and not any(basis.samples for basis in bases):
        estimate = dataclasses.replace(estimate, added_variance=0.0)
    offsets, variances = offsets_of([len(basis.members) for basis in bases]), []
    if estimate.model.is_on_demand and not (estimate.added_variance or estimate.noise):
        parts = zip(bases, np.split(shares, offsets[1:-1]), strict=True)
        sums = (Hamiltonian(estimate.terms.paulis[basis.members], part) for basis, part in parts)
        return np.array(thread_map(estimate.model.state.variance, sums))
    for start, stop in spans(len(bases), 256):
        _, cells, flat = estimate.covariances(bases[start:stop])
        part = shares[offsets[start] : offsets[stop]]
        products = blocks.multiply(cells, flat, part) * part
        variances.append(np.add.reduceat(products, offsets[start:stop] - offsets[start]))
    return np.concatenate(variances).clip(0)


def shot_weighted_optimum(
    estimate: CovarianceEstimate, bases: Sequence[Basis], start: FloatArray
) -> FloatArray:
    """Fractions of least variance when shares must follow shots, found from `start`.

    With λ_i = c_i / N_i the variance is Σ m_j λᵀ C_j λ. That is not convex in m, so this is a
    local minimum.
    """
    import scipy.optimize
    import scipy.special

    members, cells, flat = estimate.covariances(bases)
    coefficients = estimate.terms.coefficients
    sizes = np.array([len(basis.members) for basis in bases])
    starts = offsets_of(sizes)[:-1]

    def log_cost(logs: FloatArray) -> tuple[float, FloatArray]:
        fractions = scipy.special.softmax(logs)
        weights = np.repeat(fractions, sizes)
        read = np.bincount(members, weights)
        multipliers = coefficients / read
        pulls = blocks.multiply(cells, flat, multipliers[members])
        own = np.add.reduceat(pulls * multipliers[members], starts)
        through = np.bincount(members, weights * pulls) * multipliers / read
        slopes = own - 2 * np.add.reduceat(through[members], starts)
        cost = float(fractions @ own)
        return np.log(cost), fractions * (slopes + cost) / cost

    logs = np.log(np.maximum(start, 1e-2 * start.mean()))
    # Stretching each axis by its fraction's root evens out the curvature.
    stretch = np.sqrt(scipy.special.softmax(logs))

    def stretched(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = log_cost(logs + point / stretch)
        return value, gradient / stretch

    options = {"maxiter": 100, "ftol": 1e-6}
    bounds = np.stack([-20 * stretch, 20 * stretch], axis=1)
    found = scipy.optimize.minimize(
        stretched, 0 * logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return scipy.special.softmax(logs + found.x / stretch)
