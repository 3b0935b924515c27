"""Proving that a plan measures its Hamiltonian."""

import numbers

import numpy as np
import stim

from repackq import progress
from repackq.cliffords.proof import counterexample
from repackq.errors import InputError, VerificationError
from repackq.kernels import one_blas_thread, spans, thread_map
from repackq.paulis import bits
from repackq.paulis.table import PauliTable
from repackq.planning.plan import Plan, Setting

_ROUNDING = 1e-11
"""How far a term's shares may be from its coefficient, relative to the sum of their sizes."""


def verify(plan: Plan) -> None:
    """Proves, from Stim's tableaus, that the plan's estimate is unbiased.

    Every setting has a shot and a unitary Clifford that turns each of its terms into the signed Z
    string that the estimator reads, and the shares of each Pauli add up to its coefficient.

    Raises:
        VerificationError: With the setting and the term at fault.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"verify takes a Plan; got a {type(plan).__name__}. Use load_plan on files"
        )
    with progress.stage("Verifying", len(plan.settings)) as done:

        def check(span: tuple[int, int]) -> None:
            for j in range(*span):
                if fault := _fault(plan.settings[j], plan.hamiltonian.num_qubits):
                    raise VerificationError(f"setting {j} {fault}")
            done(span[1] - span[0])

        with one_blas_thread():
            thread_map(check, spans(len(plan.settings), 256))
        _check_shares(plan)


def _fault(setting: Setting, num_qubits: int) -> str | None:
    if not isinstance(setting.shots, numbers.Integral) or setting.shots < 1:
        return f"has {setting.shots!r} shots; it needs a whole number, at least 1"
    if setting.observable.num_qubits != num_qubits:
        return f"is on {setting.observable.num_qubits} qubits, not {num_qubits}"
    if setting.observable.constant:
        return f"holds the constant {setting.observable.constant}, which belongs to the Hamiltonian"
    if not isinstance(setting.clifford, stim.Circuit):
        return f"has a {type(setting.clifford).__name__} for its Clifford, not a stim.Circuit"
    try:
        tableau = setting.tableau
    except InputError as error:
        return f"has a bad circuit: {error}"
    return counterexample(setting.observable.paulis, tableau, setting.diagonal)


def _check_shares(plan: Plan) -> None:
    """Subtracts the Hamiltonian from the settings' sum, by sorting, and expects nothing left."""
    hamiltonian = plan.hamiltonian
    parts = [hamiltonian, *(setting.observable for setting in plan.settings)]
    paulis = PauliTable.concatenate([part.paulis for part in parts])
    if not len(paulis):
        return
    values = np.concatenate([part.coefficients for part in parts])
    values[: len(hamiltonian)] *= -1
    keys = paulis.keys()
    order = bits.row_order(keys)
    starts = np.flatnonzero(bits.run_starts(keys[order]))
    values = values[order]
    excess, size = np.add.reduceat(values, starts), np.add.reduceat(np.abs(values), starts)
    right = np.isfinite(size) & (np.abs(excess) <= _ROUNDING * size)
    if not right.all():
        wrong = right.argmin()
        row = order[starts[wrong]]
        wanted = hamiltonian.coefficients[row] if row < len(hamiltonian) else 0.0
        raise VerificationError(
            f"the shares of {paulis.name(row)} add up to {wanted + excess[wrong]:.12g}, "
            f"but its coefficient is {wanted:.12g}"
        )
