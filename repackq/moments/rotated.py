"""A state after an orbital rotation, as far as electron counts and their products go."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from repackq.arrays import FloatArray
from repackq.errors import InputError
from repackq.moments.ancillas import ReducedState
from repackq.moments.dense import DenseState
from repackq.moments.protocol import ExactState
from repackq.moments.sparse import SparseState
from repackq.moments.stabilizer import NearCliffordState
from repackq.moments.wick import wick_variances
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.orbitals import Integrals, Orbitals
from repackq.paulis.table import PauliTable
from repackq.simulators.determinants import determinants_in
from repackq.simulators.near_clifford import NearClifford
from repackq.simulators.rotated import RotatedSampler, Sector, pieces
from repackq.states.givens import OrbitalRotation

_MOST_OUTCOMES = 1e8
"""Summing over this many takes about a second. Beyond it, Pauli terms are quicker."""

_MOST_PAIRED_TERMS = 5000
"""For a state that can only give a variance pair by pair."""


@dataclass(frozen=True, eq=False)
class RotatedMoments(ExactState):
    """`before`, rotated. It knows only strings of one or two Z."""

    before: ExactState
    rotation: OrbitalRotation
    num_qubits: int

    def means(self, paulis: PauliTable) -> FloatArray:
        orbitals, matrices = self.rotation.orbitals, self.rotation.matrices
        if (sampler := sampler_of(self.before, orbitals)) and sampler.is_determinant:
            state = _gaussian(sampler.sectors[0], self.rotation)
            table = np.outer(state.diagonal(), state.diagonal()) - state**2
            np.fill_diagonal(table, state.diagonal())
            return table[orbitals.places(paulis)]
        one, two = _expectations(self.before, orbitals)
        pairs = np.einsum("apk,aqk->akpq", matrices, matrices)
        table = np.einsum("akpq,abpqrs,blrs->akbl", pairs, two, pairs, optimize=True)
        table = table.reshape(2 * orbitals.count, -1)
        np.fill_diagonal(table, np.einsum("akpq,apq->ak", pairs, one))
        return table[orbitals.places(paulis)]

    def variance(self, observable: Hamiltonian) -> float:
        orbitals = self.rotation.orbitals
        shares = orbitals.z_shares(observable)
        if sampler := sampler_of(self.before, orbitals):
            if sampler.is_determinant:
                return _on_determinant(_gaussian(sampler.sectors[0], self.rotation), *shares)
            if sum(math.prod(sector.shape) for sector in sampler.sectors) <= _MOST_OUTCOMES:
                parts = [_on_sector(sector, self.rotation, *shares) for sector in sampler.sectors]
                means, variances = np.transpose(parts)
                return float(sampler.weights @ (variances + (means - sampler.weights @ means) ** 2))
        paulis, integrals = orbitals.strings, orbitals.rotated([self.rotation.matrices], [shares])
        if type(self.before).variance is ExactState.variance and len(paulis) > _MOST_PAIRED_TERMS:
            raise InputError(
                f"the exact variance of an orbital plan on {self.num_qubits} qubits is out of "
                "reach on this kind of state; give it as a {bitstring: amplitude} dict"
            )
        return self.before.variance(Hamiltonian(paulis, orbitals.coefficients(integrals)))


@lru_cache(1)
def sampler_of(state: ExactState, orbitals: Orbitals) -> RotatedSampler | None:
    """A sampler for the state after rotations, if it is held as amplitudes."""
    state = state.whole if isinstance(state, ReducedState) else state
    n = state.num_qubits
    if isinstance(state, SparseState):
        return RotatedSampler(state.determinants, state.amplitudes, n, orbitals)
    if isinstance(state, DenseState):
        return RotatedSampler(*determinants_in(state.vector), orbitals)
    if isinstance(state, NearCliffordState):
        with suppress(InputError):  # too many determinants
            whole = NearClifford(state.tableau, state.vector.determinants, state.vector.amplitudes)
            return RotatedSampler(*determinants_in(whole), orbitals)
    return None


def gaussian_state(state: ExactState, orbitals: Orbitals) -> FloatArray:
    """G = 1 − 2 Re⟨a†_p a_q⟩ for each spin."""
    paulis, signs = orbitals.one_body
    means = (state.means(paulis) * signs).reshape(2, orbitals.count, -1)
    return (means + means.mT) / 2


@lru_cache(1)
def _expectations(state: ExactState, orbitals: Orbitals) -> Integrals:
    """⟨K_pq⟩ and ⟨:K_pq K_rs:⟩, as far as rotations can see them."""
    paulis = orbitals.strings
    one, two = orbitals.integrals(Hamiltonian(paulis, state.means(paulis)))
    two[[0, 1], [0, 1]] *= 1.5  # (kk|ll) − (kl|lk), where `integrals` has (kl|lk) = −½ (kk|ll)
    return Integrals(one, two)


def _gaussian(determinant: Sector, rotation: OrbitalRotation) -> FloatArray:
    """G in the new orbitals, over alpha modes and then beta modes."""
    n, matrices = rotation.orbitals.count, rotation.matrices
    state, signs = np.zeros((2 * n, 2 * n)), 1.0 - 2.0 * determinant.occupations[0, :, None]
    state[:n, :n], state[n:, n:] = matrices.mT * signs @ matrices
    return state


def _on_determinant(state: FloatArray, linear: FloatArray, quadratic: FloatArray) -> float:
    centred = linear + quadratic @ state.diagonal()
    return max(0.0, float(wick_variances(centred[None], quadratic[None], state[None, None])[0][0]))


def _on_sector(
    sector: Sector, rotation: OrbitalRotation, linear: FloatArray, quadratic: FloatArray
) -> tuple[float, float]:
    """The mean and the variance, summed over every outcome."""
    n, (left, right) = rotation.orbitals.count, sector.rotated(rotation)
    alpha, beta = (1.0 - 2.0 * sector.strings(spin).filled for spin in (0, 1))
    own = alpha @ linear[:n] + (alpha @ quadratic[:n, :n] * alpha).sum(axis=1) / 2
    other = beta @ linear[n:] + (beta @ quadratic[n:, n:] * beta).sum(axis=1) / 2
    first, second, guess = 0.0, 0.0, None
    for rows in pieces(np.arange(len(left)), len(right)):
        values = alpha[rows] @ quadratic[:n, n:] @ beta.T + own[rows, None] + other
        chances = np.abs(left[rows] @ right.T) ** 2
        if guess is None:  # a value near the mean is taken off first, to keep the digits
            guess = float(values.flat[chances.argmax()])
        values -= guess
        chances *= values
        first, second = first + float(chances.sum()), second + float(np.vdot(chances, values))
    return (guess or 0.0) + first, max(0.0, second - first**2)
