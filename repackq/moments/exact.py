"""From a state as the user gave it to the cheapest form that gives its moments exactly."""

import math
import numbers
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import stim

from repackq.arrays import ComplexArray, IntArray
from repackq.errors import InputError
from repackq.moments.ancillas import ReducedState
from repackq.moments.cisd import cisd_state
from repackq.moments.dense import DenseState
from repackq.moments.mixed import MixedState
from repackq.moments.mps import from_quimb
from repackq.moments.product import ProductState
from repackq.moments.protocol import ExactState
from repackq.moments.sparse import SparseState
from repackq.moments.stabilizer import StabilizerState
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.simulators.simulation import check_vector_fits, final_tableau, final_vector
from repackq.states.conversion import as_circuit_state
from repackq.states.gates import Gate, gates_of
from repackq.states.preparation import (
    NORM_TOLERANCE,
    BasisState,
    Preparation,
    StimState,
    VectorState,
    as_preparation,
)

_DUST = 1e-14
"""An amplitude this small is what rounding left of a zero."""


def as_exact_state(state: Any, hamiltonian: Hamiltonian, *, qubits: Any = None) -> ExactState:
    """Checks a state against a Hamiltonian.

    Args:
        state: Anything that `as_preparation` takes, "mixed", "cisd", a {bitstring: amplitude}
            dict, a SciPy sparse vector, a `quimb` matrix product state, or an exact state.
        hamiltonian: Gives the number of qubits, their names and the Hartree-Fock determinant.
        qubits: A circuit's qubit for each position of the Hamiltonian.
    """
    n = hamiltonian.num_qubits
    if isinstance(state, ExactState):
        _check_width("state", state.num_qubits, n)
        return state
    if isinstance(state, str) and state.lower() in ("mixed", "cisd"):
        return MixedState(n) if state.lower() == "mixed" else cisd_state(hamiltonian)
    if isinstance(state, Mapping) and not _is_scipy_sparse(state):
        return _from_amplitudes(state, n)
    if _is_scipy_sparse(state):
        return _from_scipy(state, n)
    quimb = sys.modules.get("quimb.tensor")
    if quimb and isinstance(state, quimb.MatrixProductState):
        return _from_mps(state, n)
    whole = _from_preparation(as_preparation(state, hamiltonian, qubits=qubits))
    return whole if whole.num_qubits == n else ReducedState(whole, n)


def _from_preparation(preparation: Preparation) -> ExactState:
    if isinstance(preparation, BasisState):
        return SparseState.from_bitstring(preparation.bits)
    if isinstance(preparation, VectorState):
        return _from_vector(preparation.amplitudes)
    if isinstance(preparation, StimState) and (tableau := final_tableau(preparation)) is not None:
        return _from_tableau(tableau)
    gates = gates_of(as_circuit_state(preparation))
    if all(len(gate.qubits) == 1 for gate in gates):
        return _from_one_qubit_gates(gates, preparation)
    if (tableau := final_tableau(preparation)) is not None:
        return _from_tableau(tableau)
    try:
        check_vector_fits(preparation)
    except InputError as error:
        raise InputError(
            f"exact moments of this circuit on {preparation.width} qubits need more memory than is "
            "free; at this size give a noiseless Clifford circuit, one-qubit gates, a "
            "{bitstring: amplitude} dict or a quimb matrix product state"
        ) from error
    return _from_vector(final_vector(preparation))


def _from_vector(vector: ComplexArray) -> ExactState:
    n = len(vector).bit_length() - 1
    present = np.flatnonzero(np.abs(vector) > _DUST)
    if len(present) > max(16, len(vector) // 8):
        return DenseState(vector, n)
    return _from_indices(present, vector[present], n)


def _from_indices(indices: IntArray, amplitudes: ComplexArray, n: int) -> SparseState:
    return SparseState(bits.pack(indices[:, None] >> np.arange(n)[::-1] & 1), amplitudes, n)


def _from_tableau(tableau: stim.Tableau) -> ExactState:
    _, _, z_to_x, _, _, negative = tableau.inverse().to_numpy()
    if z_to_x.any():
        return StabilizerState(tableau, len(tableau))
    return SparseState(bits.pack([negative]), np.ones(1, complex), len(tableau))


def _from_one_qubit_gates(gates: list[Gate], preparation: Preparation) -> ExactState:
    densities = np.zeros((preparation.width, 2, 2), complex)
    densities[:, 0, 0] = 1
    for gate in gates:
        (qubit,) = gate.qubits
        densities[qubit] = sum(k @ densities[qubit] @ k.conj().T for k in gate.kraus)
    return _from_densities(densities[: preparation.num_qubits])


def _from_densities(densities: ComplexArray) -> ExactState:
    zero, one, coherence = densities[:, 0, 0].real, densities[:, 1, 1].real, densities[:, 1, 0]
    if (np.minimum(zero, one) <= _DUST**2).all():
        return SparseState(bits.pack([one > zero]), np.ones(1, complex), len(densities))
    bloch = np.stack([2 * coherence.real, 2 * coherence.imag, zero - one], axis=1)
    return ProductState(bloch / (zero + one)[:, None], len(densities))


def _from_amplitudes(amplitudes: Mapping[Any, Any], n: int) -> SparseState:
    for bitstring, amplitude in amplitudes.items():
        if not isinstance(bitstring, str) or bitstring.strip("01"):
            raise InputError(
                f'a sparse state maps bitstrings such as "0110" to amplitudes; got {bitstring!r}'
            )
        _check_width(f'bitstring "{bitstring}"', len(bitstring), n)
        if not isinstance(amplitude, numbers.Number):
            raise InputError(f'the amplitude of "{bitstring}" is {amplitude!r}, not a number')
    values = _normalised(np.array(list(amplitudes.values()), complex))
    ones = np.frombuffer("".join(amplitudes).encode(), np.uint8).reshape(len(values), n) & 1
    return SparseState(bits.pack(ones[values != 0]), values[values != 0], n)


def _is_scipy_sparse(state: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(state)


def _from_scipy(vector: Any, n: int) -> SparseState:
    if vector.shape not in ((2**n,), (2**n, 1), (1, 2**n)):
        raise InputError(
            f"a sparse vector on the Hamiltonian's {n} qubits has shape ({2**n},); "
            f"got {vector.shape}"
        )
    entries = vector.tocoo(copy=True)
    entries.sum_duplicates()
    indices = np.array(entries.coords, np.int64).sum(axis=0)
    values = _normalised(entries.data.astype(complex))
    return _from_indices(indices[values != 0], values[values != 0], n)


def _from_mps(mps: Any, n: int) -> ExactState:
    _check_width("matrix product state", mps.L, n)
    state, norm = from_quimb(mps)
    _check_norm(norm)
    if state.bond_dimension == 1:
        factors = np.array(state.tensors).reshape(n, 2)
        return _from_densities(factors[:, :, None] * factors[:, None, :].conj())
    if n <= 24 and 2**n <= 64 * max(state.bond_dimension, 16) ** 3:
        return _from_vector(state.vector())
    return state


def _normalised(amplitudes: ComplexArray) -> ComplexArray:
    norm = float(np.linalg.norm(amplitudes))
    _check_norm(norm)
    return amplitudes / norm


def _check_norm(norm: float) -> None:
    if not math.isfinite(norm) or abs(norm - 1) > NORM_TOLERANCE:
        raise InputError(f"the state has norm {norm:.6g}; normalise it to 1")


def _check_width(name: str, width: int, n: int) -> None:
    if width != n:
        raise InputError(f"the {name} has {width} qubits, but the Hamiltonian has {n}")
