"""What other libraries write or hand over keeps its meaning, or is refused."""

import cirq
import pytest
import scipy.sparse
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

import repackq as rq

COUNTING = {f"Z{k}": 2.0**k for k in range(4)}


def test_cirqs_qasm_keeps_the_gaps_between_line_qubits(tmp_path):
    cirq.Circuit(cirq.X.on_each(cirq.q(1), cirq.q(3))).save_qasm(tmp_path / "c.qasm")
    assert rq.estimate_energy(COUNTING, tmp_path / "c.qasm", shots=10).energy == 1 - 2 + 4 - 8


@pytest.mark.parametrize("convert", [lambda circuit: circuit, Statevector])
def test_qiskits_states_keep_their_qubits(convert):
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.rx(0.4, 2)
    operator = SparsePauliOp(["IXX", "YIZ", "ZII", "IIZ"], [0.3, -1.0, 0.5, 2.0])
    result = rq.estimate_energy(operator, convert(circuit), shots=20_000, seed=0)
    exact = Statevector(circuit).expectation_value(operator).real
    assert result.energy == pytest.approx(exact, abs=4 * result.std_error)


def test_a_qiskit_pauli_for_a_basis_means_qiskits_bit_order():
    assert rq.estimate_from_counts(COUNTING, [(Pauli("ZZZZ"), {"0001": 9})]).energy == 13


def test_a_table_of_several_hamiltonians_is_not_summed(tmp_path):
    (path := tmp_path / "scan.csv").write_text("R,pauli,coeff\n0.7,XX,0.5\n0.7,ZZ,1\n0.8,XX,0.4\n")
    with pytest.raises(rq.InputError, match=r'line 4: .* another "R"'):
        rq.load_hamiltonian(path)
    path.write_text("index,pauli,coeff\n0,XX,0.5\n1,XX,0.25\n")
    assert rq.load_hamiltonian(path).terms() == [("XX", 0.75)]


def test_a_pandas_series_reads(tmp_path):
    (path := tmp_path / "series.csv").write_text(",0\nZZ,1.0\nXX,0.5\n")
    assert rq.load_hamiltonian(path).terms() == [("ZZ", 1.0), ("XX", 0.5)]


def test_a_shortened_printout_and_a_matrix_are_refused(tmp_path):
    (path := tmp_path / "op.txt").write_text("SparsePauliOp(['XX', 'ZZ'], coeffs=[1.+0.j, ...])")
    with pytest.raises(rq.InputError, match="shortened"):
        rq.load_hamiltonian(path)
    with pytest.raises(rq.InputError):
        rq.as_hamiltonian(scipy.sparse.eye(4))
