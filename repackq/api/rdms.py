"""One- and two-body reduced density matrices."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from repackq import notices
from repackq.api.observables import run_jointly
from repackq.arrays import FloatArray, IntArray
from repackq.errors import InputError
from repackq.estimation.estimates import Spent, spent_on
from repackq.estimation.joint import JointTally
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.formats.operators.labels import widened
from repackq.inputs import OperatorLike, StateLike
from repackq.moments.solved import as_ansatz
from repackq.options import RdmOptions
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.hartree_fock import seems_restricted, with_mapping
from repackq.paulis.mappings import map_each
from repackq.paulis.table import PauliTable
from repackq.plans.observables import Observables
from repackq.records import takes
from repackq.states.parameters import bound, one_point, symbols_of
from repackq.states.realness import is_real

if TYPE_CHECKING:
    import openfermion

_MOST_MODES = 40
"""The two-body matrix then has 1.6 million Pauli strings."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DensityMatrices(Spent):
    """Reduced density matrices on the Hamiltonian's spin orbitals, as in OpenFermion.

    They are complex unless the state is real. An element's error is the root of its mean squared
    distance from the true value. It is zero for an element that is zero by antisymmetry.

    Attributes:
        one_body: ⟨a†_p a_q⟩ at [p, q].
        two_body: ⟨a†_p a†_q a_r a_s⟩ at [p, q, r, s]. With `order=1` it is empty.
    """

    one_body: np.ndarray
    two_body: np.ndarray
    one_body_errors: FloatArray
    two_body_errors: FloatArray
    hamiltonian: Hamiltonian

    def to_openfermion(self) -> "openfermion.InteractionRDM":
        """Both matrices, for `expectation` and the rest of OpenFermion."""
        if not self.two_body.size:
            raise InputError("OpenFermion needs the two-body matrix too; leave out order=1")
        import openfermion

        return openfermion.InteractionRDM(self.one_body.copy(), self.two_body.copy())

    def to_pyscf(self) -> tuple[np.ndarray, np.ndarray]:
        """Both summed over spin, as from PySCF's `make_rdm12`: ⟨q†p⟩ and ⟨p†r†sq⟩."""
        if self.hamiltonian.spin_order is None:
            raise InputError("these terms do not conserve spin, so no qubit is known to be alpha")
        if not seems_restricted(self.hamiltonian):
            notices.warn(
                "the two spins seem to have orbitals of their own, and a sum over spin is then in "
                "neither's; take each spin's block of one_body and two_body"
            )
        modes = np.arange(len(self.one_body))
        is_blocked = self.hamiltonian.spin_order == "blocked"
        spins = modes.reshape(2, -1) if is_blocked else modes.reshape(-1, 2).T
        one = np.sum([self.one_body[np.ix_(a, a)].T for a in spins], axis=0)
        if not self.two_body.size:
            return one, self.two_body
        two = np.sum([self.two_body[np.ix_(a, b, b, a)] for a in spins for b in spins], axis=0)
        return one, np.ascontiguousarray(two.transpose(0, 3, 1, 2))

    def __repr__(self) -> str:
        largest = max(self.one_body_errors.max(), self.two_body_errors.max(initial=0))
        return (
            f"<DensityMatrices: {len(self.one_body)} spin orbitals, {self.shots} shots, "
            f"errors up to {largest:.2g}>"
        )


@takes(RdmOptions)
def estimate_rdms(
    hamiltonian: OperatorLike, state: StateLike, options: RdmOptions
) -> DensityMatrices:
    """Estimates the one- and two-body density matrices, for the least largest error.

    >>> h = rq.molecule_hamiltonian("H 0 0 0; H 0 0 0.74")
    >>> r = rq.estimate_rdms(h, "fci", precision=0.001, seed=1)
    >>> r.one_body.diagonal().round(2).tolist()
    [0.99, 0.99, 0.01, 0.01]

    Args:
        hamiltonian: Gives the spin orbitals and their mapping to qubits.
        state: As for `estimate_energy`.
    """
    h = with_mapping(as_hamiltonian(hamiltonian))
    n = h.num_modes or 0
    if options.order == 2 and n > _MOST_MODES:
        raise InputError(
            f"the two-body matrix of {n} spin orbitals is too large (the limit is {_MOST_MODES}); "
            "give order=1, or the operators that you need to estimate_observables"
        )
    ansatz = as_ansatz(state, h, qubits=options.qubits)
    point = one_point(options.params, symbols_of(ansatz))
    real = is_real(bound(ansatz, point)) if options.real is None else options.real
    elements = [_elements(n, order) for order in range(1, options.order + 1)]
    observables = _observables(h, elements, real)
    if options.precision and not real:  # an element's error is that of both of its parts
        options = replace(options, precision=options.precision / np.sqrt(2))
    run_jointly(observables, ansatz, point[None], [tally := JointTally(observables)], options)

    each = tally.values()
    values, errors = each.values, each.std_errors
    if not real:
        values, errors = values[::2] + 1j * values[1::2], np.hypot(errors[::2], errors[1::2])
    (p, q), count = elements[0], elements[0].shape[1]
    one, one_errors = np.zeros((n, n), values.dtype), np.zeros((n, n))
    one[q, p], one[p, q] = values[:count].conj(), values[:count]
    one_errors[q, p] = one_errors[p, q] = errors[:count]
    shape = (n if options.order == 2 else 0,) * 4
    two, two_errors = np.zeros(shape, values.dtype), np.zeros(shape)
    for p, q, r, s in elements[1:]:
        for a, b, c, d, sign in (
            (p, q, r, s, 1),
            (q, p, r, s, -1),
            (p, q, s, r, -1),
            (q, p, s, r, 1),
        ):
            two[d, c, b, a], two[a, b, c, d] = sign * values[count:].conj(), sign * values[count:]
            two_errors[d, c, b, a] = two_errors[a, b, c, d] = errors[count:]
    return DensityMatrices(
        one_body=one,
        two_body=two,
        one_body_errors=one_errors,
        two_body_errors=two_errors,
        hamiltonian=h,
        **spent_on([tally.result()]),
    )


def _elements(modes: int, order: int) -> IntArray:
    """The indices, as columns, of the elements from which symmetry gives all the others."""
    sides = np.arange(modes)[None] if order == 1 else np.array(np.triu_indices(modes, 1))
    left, right = np.triu_indices(sides.shape[1])
    return np.concatenate([sides[:, left], sides[::-1, right]])


def _observables(h: Hamiltonian, elements: list[IntArray], real: bool) -> Observables:
    """The real part of each element, followed by its imaginary part unless the state is real."""
    assert h.mapping and h.num_modes
    parts = [map_each(modes, h.num_modes, h.mapping) for modes in elements]
    paulis = widened(PauliTable.concatenate([part[0] for part in parts]), h.num_qubits)
    values, count = np.concatenate([part[1] for part in parts]), elements[0].shape[1]
    owners = np.concatenate([part[2] + k * count for k, part in enumerate(parts)])
    count = sum(modes.shape[1] for modes in elements)
    is_imaginary = values.imag != 0  # a string is real or imaginary, by its number of Ys
    if real:
        paulis, values, owners = paulis[~is_imaginary], values[~is_imaginary], owners[~is_imaginary]
    else:
        owners, count = 2 * owners + is_imaginary, 2 * count
    sizes, is_term = values.real + values.imag, paulis.weights() > 0
    constants = np.bincount(owners[~is_term], sizes[~is_term], count).astype(float)
    return Observables.from_entries(paulis[is_term], owners[is_term], sizes[is_term], constants, h)
