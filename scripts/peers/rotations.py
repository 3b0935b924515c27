"""Plain and fluid orbital rotations, written from their papers, with the true state's covariances.

Plain: Huggins et al., arXiv:1907.13117. Each eigenvector of the two-electron integrals gives a
basis, and the one-electron integrals give one more.
Fluid: Choi, Loaiza and Izmaylov, arXiv:2208.14490, in its full form. Every occupation number of
every basis may take a part of the one-electron operator.
"""

import numpy as np
import stim

import repackq as rq
from repackq.measurements.orbital import orbitals_of
from repackq.moments.protocol import ExactState
from repackq.moments.rotated import gaussian_state, sampler_of
from repackq.planning.orbital.bases import Bases
from repackq.planning.orbital.problem import Problem
from repackq.planning.orbital.search import Fragments
from repackq.planning.orbital.shares import gaussian_covariances, sample_covariance, variances_of

_SMALLEST_FACTOR = 1e-7
_SAMPLES, _ITERATIONS, _RIDGE = 400_000, 40, 1e-6


def settings(h: rq.Hamiltonian, state: ExactState, *, fluid: bool) -> list[rq.Setting]:
    """With one shot each. What real rotations cannot reach is left out."""
    problem = Problem.of(h, orbitals_of(h))
    pairs = problem.pairs
    sizes, vectors = np.linalg.eigh(problem.two)
    keep = problem.unit * np.abs(sizes) > _SMALLEST_FACTOR
    values, rotations = np.linalg.eigh(pairs.unpack(vectors.T[keep]))
    quadratic = sizes[keep, None, None] * values[:, :, None] * values[:, None]
    linear = -2 * quadratic.sum(axis=2)  # so that each is a square of occupation numbers
    bases = Bases(rotations, pairs)
    if fluid:
        linear = _repartitioned(problem, state, Fragments(rotations, quadratic), linear)
    energies, own = np.linalg.eigh(pairs.unpack(problem.one - bases.one_body(linear)))
    parts = problem.observables(np.vstack([linear, energies]), np.vstack([quadratic, [0 * own]]))
    turns = problem.rotations(np.vstack([rotations, [own]]))
    return [rq.Setting(p, stim.Circuit(), 1, turn) for p, turn in zip(parts, turns, strict=True)]


def _repartitioned(
    problem: Problem, state: ExactState, fragments: Fragments, linear: np.ndarray
) -> np.ndarray:
    """Shots and one-body shares are each made the best for the other, in turn."""
    bases, n = Bases(fragments.rotations, problem.pairs), problem.orbitals.count
    covariances = _covariances(problem, state, fragments)
    paulis, signs = problem.orbitals.one_body
    sums = np.tile(problem.pairs.unpack(np.eye(len(problem.one))).reshape(-1, n * n), 2) * signs
    one_body = sums @ state.covariance(paulis) @ sums.T + _RIDGE * np.eye(len(sums))
    inverses = np.linalg.inv(covariances[:, :-1, :-1] + _RIDGE * np.eye(n))
    quietest = -(inverses @ covariances[:, :-1, -1:])[..., 0]
    for _ in range(_ITERATIONS):
        left = problem.one - bases.one_body(linear)
        spreads = np.sqrt(variances_of(linear, covariances))[:, None, None]
        weighted = (bases.projectors.swapaxes(0, 1) @ (spreads * inverses)).swapaxes(0, 1)
        information = np.tensordot(weighted, bases.projectors, ((1, 2), (1, 2)))
        information += np.sqrt(left @ one_body @ left) * np.linalg.inv(one_body)
        prices = np.linalg.solve(information, problem.one - bases.one_body(quietest))
        linear = quietest + np.tensordot(prices, weighted, 1)
    return linear


def _covariances(problem: Problem, state: ExactState, fragments: Fragments) -> np.ndarray:
    if (sampler := sampler_of(state, problem.orbitals)).is_determinant:
        return gaussian_covariances(problem, fragments, gaussian_state(state, problem.orbitals))
    rng = np.random.default_rng(0)
    drawn = (sampler.sample(one, _SAMPLES, rng) for one in problem.rotations(fragments.rotations))
    pairs = zip(fragments.quadratic, drawn, strict=True)
    return np.array([sample_covariance(problem, *pair) for pair in pairs])
