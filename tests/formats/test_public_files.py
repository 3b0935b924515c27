import json

import cirq
import numpy as np
import pytest

import repackq as rq
from repackq.formats.circuits.files import load_circuit
from tests.conftest import SHARED_DATA
from tests.formats.reference import determinant_energy

LISTING = SHARED_DATA / "expected.json"
EXPECTED = json.loads(LISTING.read_text()) if LISTING.exists() else {"absent": None}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_public_file_reads_to_its_reference_values(shared_data, name):
    expected, state = EXPECTED[name], EXPECTED[name]["state"]
    h = rq.load_hamiltonian(shared_data / name)
    assert (h.num_qubits, len(h)) == (expected["qubits"], expected["terms"])
    assert h.constant == pytest.approx(expected["constant"], abs=2e-9)
    assert h.one_norm == pytest.approx(expected["one_norm"], abs=2e-6)
    if state.endswith(".qasm"):
        qubits = h.cirq_qubits()
        vector = load_circuit(shared_data / state).final_state_vector(qubit_order=qubits)
        energy = np.vdot(vector, rq.to_cirq(h).matrix(qubits) @ vector).real
    else:
        assert rq.as_hamiltonian(h, electrons=state.count("1")).hartree_fock == state
        diagonal = ~h.paulis.x.any(axis=1)
        energy = determinant_energy(
            rq.Hamiltonian(h.paulis[diagonal], h.coefficients[diagonal], h.constant), state
        )
    assert energy == pytest.approx(expected["energy"], abs=2e-9)


def test_the_unrestricted_hydroxyl_radical(shared_data):
    h = rq.load_hamiltonian(shared_data / "public" / "qiskit_oh.fcidump")
    assert h.hartree_fock == "111111111000"
    assert determinant_energy(h, h.hartree_fock) == pytest.approx(-74.362171549, abs=2e-9)


def test_the_adapt_circuit_on_physical_qubits(shared_data):
    circuit = load_circuit(shared_data / "public" / "atp_adapt.qasm")
    result = cirq.Simulator(dtype=np.complex128).simulate(
        circuit, qubit_order=cirq.LineQubit.range(20)
    )
    weights = np.abs(result.final_state_vector) ** 2
    ones = [weights.reshape(2**k, 2, -1)[:, 1].sum() for k in range(20)]
    total = sum((k + 1) * (1 - 2 * one) for k, one in enumerate(ones))
    assert total == pytest.approx(9.913388220, abs=2e-9)
