"""Cheap correlated states, computed from a qubit Hamiltonian and its Hartree-Fock determinant.

A term with X mask x takes the reference to reference ^ x, so the masks of a molecule list its
single and double excitations under any mapping and orbital order. They also list determinants
with other electron numbers and spins, whose matrix elements cancel. Those are left out.
"""

from dataclasses import dataclass

import numpy as np

from repackq import progress
from repackq.arrays import ComplexArray, FloatArray, IntArray, Words
from repackq.errors import InputError, whole_number
from repackq.kernels import lazy_kernel, popcount, spans, thread_map
from repackq.moments.sparse import SparseState, y_phases
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.lookup import index_keys, keys_of, match

_NEGLIGIBLE = 1e-5
"""A matrix element this far below the largest off-diagonal term is a cancellation gone inexact."""


def cisd_state(hamiltonian: Hamiltonian, *, max_determinants: int | None = None) -> SparseState:
    """The lowest state among the Hartree-Fock determinant and its single and double excitations.

    Determinants come in order of weight. With `max_determinants`, the problem is solved among
    the singles and four times that many doubles, picked by perturbation theory, and then cut.
    """
    import scipy.sparse

    operator = _Operator.of(hamiltonian)
    reference, candidates, coupled, amplitudes = _excitations(operator, hamiltonian)
    direct = candidates[coupled]
    if max_determinants is not None:
        max_determinants = whole_number("max_determinants", max_determinants)
        direct = direct[np.argsort(-np.abs(amplitudes), kind="stable")[: 4 * max_determinants]]
    with progress.stage("CISD"):
        # By Brillouin's theorem the singles are coupled to the reference only through doubles.
        others = candidates[~coupled]
        reached = np.zeros(len(others), np.bool_)
        rows, _, values = operator.elements(others, direct)
        reached[rows[np.abs(values) > operator.negligible]] = True
        basis = np.concatenate([reference, direct, others[reached]])
        rows, columns, values = operator.elements(basis)
        lower = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(basis),) * 2)
        vector = _lowest_root(lower, operator.diagonal(basis))
    state = SparseState(basis, vector.astype(complex), hamiltonian.num_qubits)
    return state.largest(min(int(np.count_nonzero(vector)), max_determinants or len(basis)))


def first_order_state(hamiltonian: Hamiltonian, count: int) -> SparseState:
    """Hartree-Fock plus the `count` excitations of largest Epstein-Nesbet amplitude, normalised.

    Excitation d has amplitude ⟨d|H|HF⟩ / (⟨HF|H|HF⟩ − ⟨d|H|d⟩), held to at most one in size.
    """
    count = whole_number("count", count, least=0)
    reference, candidates, coupled, amplitudes = _excitations(
        _Operator.of(hamiltonian), hamiltonian
    )
    basis = np.concatenate([reference, candidates[coupled]])
    return SparseState(basis, np.append(1 + 0j, amplitudes), hamiltonian.num_qubits).largest(
        count + 1
    )


@dataclass(frozen=True, eq=False)
class _Operator:
    """H without its constant, as runs of terms that share an X mask."""

    masks: Words
    starts: IntArray
    z: Words
    factors: ComplexArray
    negligible: float

    @classmethod
    def of(cls, hamiltonian: Hamiltonian) -> "_Operator":
        paulis, coefficients = hamiltonian.paulis, hamiltonian.coefficients
        starts = np.flatnonzero(bits.run_starts(paulis.x))
        largest = np.abs(coefficients[paulis.x.any(axis=1)]).max(initial=0.0)
        factors = coefficients * y_phases(paulis)
        edges = np.append(starts, len(paulis))
        return cls(paulis.x[starts], edges, np.array(paulis.z), factors, _NEGLIGIBLE * largest)

    def elements(
        self, bras: Words, kets: Words | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values of ⟨bra|H|ket⟩. With no kets, of the bras below the diagonal."""
        lower = kets is None
        kets = bras if kets is None else kets
        keys, bra_keys, ket_keys = keys_of(self.masks), keys_of(bras), keys_of(kets)
        terms = keys, index_keys(keys), self.starts, self.z, self.factors
        real = not self.factors.imag.any()

        def piece(span: tuple[int, int]) -> tuple[np.ndarray, ...]:
            rows, columns, values = _elements(*terms, bra_keys, ket_keys, kets, *span, lower)
            return rows.copy(), columns.copy(), values.real.copy() if real else values.copy()

        step = max(1, (1 << 21) // max(1, len(kets)))
        rows, columns, values = zip(
            *thread_map(piece, spans(len(bras), step) or [(0, 0)]), strict=True
        )
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)

    def diagonal(self, determinants: Words) -> FloatArray:
        count = self.starts[1] if len(self.masks) and not self.masks[0].any() else 0
        energies = np.zeros(len(determinants))
        for z, factor in zip(self.z[:count], self.factors[:count].real, strict=True):
            energies += factor * (1 - 2 * (bits.row_weights(determinants & z) & 1))
        return energies


def _excitations(
    operator: _Operator, hamiltonian: Hamiltonian
) -> tuple[Words, Words, np.ndarray, np.ndarray]:
    """The reference, where masks take it, which of those it couples to, and their amplitudes."""
    if hamiltonian.hartree_fock is None:
        raise InputError(
            "a CISD state starts from the Hartree-Fock determinant, and this Hamiltonian does not "
            "know its electrons: give electrons= when loading it"
        )
    reference = SparseState.from_bitstring(hamiltonian.hartree_fock).determinants
    candidates = reference ^ operator.masks[operator.masks.any(axis=1)]
    _, _, couplings = operator.elements(candidates, reference)
    coupled = np.abs(couplings) > operator.negligible
    couplings = couplings[coupled]
    gaps = operator.diagonal(candidates[coupled]) - operator.diagonal(reference)
    amplitudes = -couplings / np.copysign(np.maximum(np.abs(gaps), np.abs(couplings)), gaps)
    return reference, candidates, coupled, amplitudes


def _lowest_root(lower: np.ndarray, diagonal: FloatArray) -> np.ndarray:
    """Davidson's method from the first basis vector, following roots that overlap it."""
    upper = lower.T.conj(copy=False)  # type: ignore[call-arg]
    scale = float(np.linalg.norm(lower[:, [0]].toarray())) or 1.0  # type: ignore[attr-defined]
    diagonal = diagonal - diagonal[0]
    vector = step = np.eye(1, len(diagonal), dtype=lower.dtype)[0]
    basis, images = [], []
    for _ in range(min(200, len(diagonal))):
        basis.append(step)
        images.append(lower @ step + upper @ step + diagonal * step)
        span, mapped = np.array(basis), np.array(images)
        energies, roots = np.linalg.eigh(span.conj() @ mapped.T)
        root = np.argmax(np.abs(roots[0]) > 1e-2)
        vector = roots[:, root] @ span
        residual = roots[:, root] @ mapped - energies[root] * vector
        if np.linalg.norm(residual) < 1e-7 * scale:
            break
        step = residual / np.maximum(np.abs(diagonal - energies[root]), 1e-2 * scale)
        for _ in range(2):
            step = step - (span.conj() @ step) @ span
            step /= np.linalg.norm(step)
    return vector * (abs(vector[0]) / vector[0])


@lazy_kernel(lambda z, kets, low, high, **_: (high - low) * (8 * len(kets) + z.size))
def _elements(
    mask_keys: Words,
    slots: np.ndarray,
    starts: IntArray,
    z: Words,
    factors: ComplexArray,
    bra_keys: Words,
    ket_keys: Words,
    kets: Words,
    low: int,
    high: int,
    lower: bool,
) -> tuple[np.ndarray, np.ndarray, ComplexArray]:
    most = (high - low) * len(kets)
    rows, columns = np.empty(most, np.int32), np.empty(most, np.int32)
    values = np.empty(most, np.complex128)
    asked, hit = np.empty(len(kets), np.int64), np.empty(len(kets), np.int64)
    count = 0
    for row in range(low, high):
        queries = ket_keys[: row if lower else len(kets)]
        for j in range(match(queries, bra_keys[row], mask_keys, slots, asked, hit)):
            value = 0j
            for t in range(starts[hit[j]], starts[hit[j] + 1]):
                overlap = np.uint64(0)
                for w in range(z.shape[1]):
                    overlap ^= z[t, w] & kets[asked[j], w]
                value += -factors[t] if popcount(overlap) & 1 else factors[t]
            rows[count], columns[count], values[count] = row, asked[j], value
            count += 1
    return rows[:count], columns[:count], values[:count]
