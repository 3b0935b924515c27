"""What other libraries write or hand over keeps its meaning, or is refused."""

import json
import warnings

import cirq
import numpy as np
import openfermion as of
import pandas as pd
import pennylane as qml
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_clifford, random_unitary

import repackq as rq
from repackq.simulators.simulation import final_vector
from repackq.states.preparation import as_preparation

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


def test_a_shortened_printout_is_refused(tmp_path):
    (path := tmp_path / "op.txt").write_text("SparsePauliOp(['XX', 'ZZ'], coeffs=[1.+0.j, ...])")
    with pytest.raises(rq.InputError, match="shortened"):
        rq.load_hamiltonian(path)


def energy_on(operator, state, **options):
    return rq.estimate_energy(operator, state, shots=10, **options).energy


@pytest.mark.parametrize("seed", range(4))
def test_any_qiskit_circuit_prepares_its_own_state_vector(seed):
    circuit = QuantumCircuit(4)
    circuit.initialize([0.6, 0, 0, 0.8j], [2, 0])
    circuit.compose(random_circuit(4, 8, max_operands=4, seed=seed), inplace=True)
    circuit.pauli("XZ", [3, 1])
    circuit.append(library.UnitaryGate(random_unitary(2, seed=seed)).control(1), [1, 2])
    circuit.append(library.RYGate(0.3).control(2, ctrl_state=1, annotated=True), [3, 0, 2])
    circuit.append(random_clifford(3, seed=seed), [2, 3, 0])
    circuit.append(library.PermutationGate([2, 0, 1]), [0, 1, 3])
    circuit.cx(1, 0, ctrl_state=0)
    exact = Statevector(circuit).reverse_qargs().data
    circuit.measure_all()
    ours = final_vector(as_preparation(circuit, rq.as_hamiltonian(COUNTING)))
    assert abs(np.vdot(exact, ours)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("gate", "message"),
    [(library.RXGate(Parameter("t")), r"no value \(t\)"), (Gate("x", 1, []), "no definition")],
)
def test_a_qiskit_gate_with_no_matrix_is_refused(gate, message):
    circuit = QuantumCircuit(4)
    circuit.append(gate, [0])
    with pytest.raises(rq.InputError, match=message):
        energy_on(COUNTING, circuit)


def transpiled(layout):
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.measure_all()
    line = [[k, k + 1] for k in range(max(layout))]
    return transpile(circuit, coupling_map=line, initial_layout=layout, basis_gates=["x", "cx"])


@pytest.mark.parametrize("writer", [None, qasm2, qasm3])
def test_a_transpiled_state_says_where_its_qubits_went(saved, writer):
    circuit = transpiled([2, 0, 1, 3])
    state = saved(writer.dumps(circuit)) if writer else circuit
    with pytest.warns(UserWarning, match=r"qubits=\[2, 0, 1, 3\]"):
        energy_on(COUNTING, state)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert energy_on(COUNTING, state, qubits=[2, 0, 1, 3]) == -1 + 2 + 4 + 8


def test_an_operator_that_cannot_have_followed_the_layout_is_refused():
    with pytest.raises(rq.InputError, match=r"qubits=\[4, 0, 1, 3\]"):
        energy_on(COUNTING, transpiled([4, 0, 1, 3]))


@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_counts_of_qasm_circuits_may_hold_unused_registers(writer):
    circuit = QuantumCircuit(4, 2)
    circuit.measure_all()
    for outcome in ("0001 00", "0001"):
        data = [(writer.dumps(circuit), {outcome: 5})]
        result = rq.estimate_from_counts(COUNTING, data, bit_order="right-to-left")
        assert result.energy == -1 + 2 + 4 + 8


def test_plain_counts_beside_something_of_qiskits_ask_for_their_order():
    circuit = QuantumCircuit(2)
    circuit.measure_all()
    for operator, basis in ((SparsePauliOp("IZ"), "ZZ"), ({"ZI": 1}, qasm2.dumps(circuit))):
        with pytest.warns(UserWarning, match="give bit_order"):
            assert rq.estimate_from_counts(operator, [(basis, {"01": 5})]).energy == 1
        with warnings.catch_warnings(action="error", category=UserWarning):
            assert rq.estimate_from_counts(operator, [(basis, {"0x1": 5})]).energy == -1


def test_pennylanes_wires_may_be_numpy_numbers(saved):
    operator = 2.0 * qml.Identity([0, 1, 2, 3]) + 0.5 * (qml.X(np.int64(0)) @ qml.Z(np.int64(2)))
    floating = operator.map_wires({2: np.float64(2)})
    for h in (rq.as_hamiltonian(floating), rq.load_hamiltonian(saved(str(operator)))):
        assert (h.terms(), h.constant) == ([("XIZI", 0.5)], 2.0)


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table", "values", ""])
def test_every_json_layout_of_pandas_is_read(saved, orient):
    frame = pd.DataFrame({"pauli": ["ZI", "XY", "II"], "coeff": [0.5, -0.25, 3.0]})
    text = frame.to_json(orient=orient or "records", lines=not orient)
    h = rq.load_hamiltonian(saved(text))
    assert (h.terms(), h.constant) == ([("ZI", 0.5), ("XY", -0.25)], 3.0)


def test_printed_terms_and_named_operators_are_read(saved):
    terms = (of.QubitOperator("X0 Z2", 0.5) + of.QubitOperator("Y1", -2) + 3).terms
    named = f"H = {SparsePauliOp(['ZIX', 'IYI', 'III'], [0.5, -2, 3])}"
    for text in (str(terms), named):
        h = rq.load_hamiltonian(saved(text))
        assert (dict(h.terms()), h.constant) == ({"XIZ": 0.5, "IYI": -2}, 3)


@pytest.mark.parametrize(
    "document",
    [
        [{"op": "ZZ", "targets": [0, 1], "coeff": 1}, {"op": "ZZ", "targets": [1, 2], "coeff": 2}],
        {"paulis": ["ZZ", "ZZ"], "qubits": [[0, 1], [1, 2]], "coeffs": [1, 2]},
    ],
)
def test_a_terms_qubits_may_stand_beside_its_letters(saved, document):
    assert dict(rq.load_hamiltonian(saved(json.dumps(document))).terms()) == {"ZZI": 1, "IZZ": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"pauli": "ZZ", "i": 1, "j": 2, "coeff": 1}]', '"j" may change'),
        ('[{"pauli": "ZZ", "sign": -1, "coeff": 1}]', '"sign" may change'),
        ("pauli,coeff,scale\nZZ,1.0,2\n", '"scale" may change'),
        ("pauli,q1,q2,coeff\nZZ,1,2,1.0\n", '"q1" may change'),
        ('[{"R": 1, "op": "Z", "coeff": 1}, {"R": 2, "op": "Z", "coeff": 1}]', 'another "R"'),
        ('{"r": [1, 2], "paulis": ["Z", "Z"], "coeffs": [1, 1]}', 'another "r"'),
        ('{"0": {"ZZ": 1.0}, "1": {"ZZ": 2.0}}', "no single list"),
    ],
)
def test_a_field_that_bears_on_a_term_is_never_dropped(saved, text, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load_hamiltonian(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(0.12345 * cirq.X(cirq.q(0)) + 0.0001 * cirq.Z(cirq.q(0))), "three decimals"),
        ("1.5 [] +\n0.5 [X0] +\n0.25 [Z0]\n" * 2, "start over"),
        ('{"terms": {"ZI": 1}, "qubit_order": "qiskit"}', '"qubit_order" stands beside'),
        ('{"terms": {"ZZ": 1}, "e_core": 4}', '"e_core" stands beside'),
    ],
)
def test_a_file_that_may_not_mean_what_it_says_gets_a_warning(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        rq.load_hamiltonian(saved(text))


def test_a_stated_number_of_qubits_widens_sparse_labels(saved):
    h = rq.load_hamiltonian(saved('{"n_qubits": 4, "terms": {"Z1": 1}}'))
    assert h.terms() == [("IZII", 1)]
