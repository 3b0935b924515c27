"""What a preparation makes: a stabilizer tableau where there is one, and else a vector."""

from weakref import WeakKeyDictionary

import numpy as np
import stim

from repackq.arrays import ComplexArray
from repackq.errors import InputError
from repackq.simulators.evolution import evolve, evolve_mixed
from repackq.simulators.memory import available_memory
from repackq.states.conversion import as_circuit_state
from repackq.states.gates import Gate, as_clifford, gates_of
from repackq.states.preparation import (
    BasisState,
    CircuitState,
    Preparation,
    StimState,
    VectorState,
)

_BYTES_PER_AMPLITUDE = 48
"""A complex128 amplitude, and twice that for the arrays that sampling works in."""

_gates: "WeakKeyDictionary[Preparation, list[Gate]]" = WeakKeyDictionary()


def clifford_circuit(preparation: Preparation) -> stim.Circuit | None:
    """The preparation as a Stim circuit, which may hold noise, or None if it has no such form."""
    if isinstance(preparation, BasisState):
        ones = [str(k) for k, bit in enumerate(preparation.bits) if bit == "1"]
        return stim.Circuit(f"X {' '.join(ones)}" if ones else "")
    if isinstance(preparation, StimState):
        return preparation.circuit
    if isinstance(preparation, CircuitState):
        return as_clifford(_gates_of(preparation))
    return None


def final_tableau(preparation: Preparation) -> stim.Tableau | None:
    """A Clifford on `preparation.width` qubits that makes the state from |0...0⟩.

    None for a vector, and for a circuit with noise or with a gate that is not a Clifford.
    """
    circuit = clifford_circuit(preparation)
    if circuit is None or not all(stim.gate_data(step.name).is_unitary for step in circuit):
        return None
    tableau = stim.Tableau.from_circuit(circuit)
    return tableau + stim.Tableau(preparation.width - len(tableau))


def final_vector(preparation: Preparation, *, exact: bool = True) -> ComplexArray:
    """The state's amplitudes, with qubit 0 most significant and ancillas last.

    A mixed state comes purified, on more ancillas than `preparation.width` counts, so take the
    number of qubits from the vector's length. Without `exact`, a large circuit runs on qsim, in
    single precision.
    """
    if isinstance(preparation, VectorState):
        return preparation.amplitudes
    check_vector_fits(preparation)
    if isinstance(preparation, BasisState):
        vector = np.zeros(2**preparation.width, np.complex128)
        vector[int(preparation.bits or "0", 2)] = 1
        return vector
    gates = _gates_of(preparation)
    if _is_mixed(preparation):
        return evolve_mixed(gates, preparation.width)
    return evolve(gates, preparation.width, exact=exact)


def check_vector_fits(preparation: Preparation) -> None:
    """Raises `InputError`, without simulating, if `final_vector` would run out of memory."""
    if isinstance(preparation, VectorState):
        return
    mixed = _is_mixed(preparation)
    doublings = preparation.width * (2 if mixed else 1)
    if doublings > 20 and _BYTES_PER_AMPLITUDE << doublings > (free := available_memory()):
        gigabytes = _BYTES_PER_AMPLITUDE * 2.0 ** min(doublings - 30, 900)
        raise InputError(
            f"simulating this {'noisy ' * mixed}state on {preparation.width} qubits needs "
            f"{gigabytes:.3g} GB of memory, and {free / 2**30:.3g} GB is free; use fewer qubits, "
            "a circuit of Clifford gates and Pauli noise, or a sampler of your own"
        )


def _is_mixed(preparation: Preparation) -> bool:
    if isinstance(preparation, BasisState | VectorState):
        return False
    return any(len(gate.kraus) > 1 for gate in _gates_of(preparation))


def _gates_of(preparation: Preparation) -> list[Gate]:
    if preparation not in _gates:
        _gates[preparation] = gates_of(as_circuit_state(preparation))
    return _gates[preparation]
