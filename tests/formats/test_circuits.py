import gzip

import cirq
import numpy as np
import pytest
import stim

import repackq as rq
from repackq.formats.circuits.files import load_circuit
from repackq.formats.circuits.qasm_gates import GATES
from tests.formats.samples import QASM2, QASM3, STIM

qiskit = pytest.importorskip("qiskit")
from qiskit import qasm2, qasm3  # noqa: E402
from qiskit.circuit import library  # noqa: E402
from qiskit.circuit.random import random_circuit  # noqa: E402
from qiskit.quantum_info import Operator  # noqa: E402

QISKIT_GATES = {
    name: gate.base_class for name, gate in library.get_standard_gate_name_mapping().items()
} | {
    "gphase": library.GlobalPhaseGate,
    "u0": lambda _duration: library.IGate(),
    "phase": library.PhaseGate,
    "cphase": library.CPhaseGate,
    "cnot": library.CXGate,
    "c3x": library.C3XGate,
    "c4x": library.C4XGate,
    "c3sqrtx": library.C3SXGate,
    "rc3x": library.RC3XGate,
}


def assert_same_unitary(circuit, reference):
    unitary = circuit.unitary(qubit_order=cirq.LineQubit.range(reference.num_qubits))
    reference = reference.remove_final_measurements(inplace=False)
    cirq.testing.assert_allclose_up_to_global_phase(
        unitary, Operator(reference).reverse_qargs().data, atol=1e-9
    )


@pytest.mark.parametrize("name", GATES)
def test_every_gate_has_qiskits_matrix_phase_included(saved, name):
    n, rng = GATES[name].num_qubits, np.random.default_rng(0)
    count = GATES[name].num_parameters
    special = [[np.pi * k] * count for k in (0, 1, -1, 2, 0.5)]
    for angles in [*rng.uniform(-9, 9, (3, count)).tolist(), *special] if count else [[]]:
        arguments = ", ".join(f"${k}" for k in range(n + 1))
        call = f"{name}({', '.join(map(repr, angles))}) {arguments};"
        block = Operator(QISKIT_GATES[name](*angles)).reverse_qargs().data
        for modifier, expected in (("ctrl @", block), ("ctrl @ inv @", block.conj().T)):
            circuit = load_circuit(saved(f"OPENQASM 3; {modifier} {call}"))
            unitary = circuit.unitary(qubit_order=cirq.LineQubit.range(n + 1))
            np.testing.assert_allclose(unitary, cirq.block_diag(np.eye(2**n), expected), atol=1e-12)


@pytest.mark.parametrize("writer", [qasm2, qasm3])
@pytest.mark.parametrize("seed", range(4))
def test_circuits_as_qiskit_writes_them(saved, writer, seed):
    reference = random_circuit(4, 12, seed=seed)
    reference.add_register(qiskit.QuantumRegister(1, "extra"))
    reference.mcx([0, 1, 3], 4, ctrl_state=5)
    reference.append(library.PauliEvolutionGate(qiskit.quantum_info.Pauli("XYZ"), 0.3), [4, 0, 2])
    reference.measure_all()
    circuit = load_circuit(saved(writer.dumps(reference)))
    assert sum(map(cirq.is_measurement, circuit.all_operations())) == 5
    assert_same_unitary(circuit, reference.decompose("PauliEvolution"))


def test_a_transpiled_circuit_is_on_physical_qubits(saved):
    reference = qiskit.transpile(
        random_circuit(3, 4, seed=0),
        basis_gates=["rz", "sx", "ecr"],
        coupling_map=[[0, 1], [1, 2], [2, 3]],
        seed_transpiler=0,
    )
    text = qasm3.dumps(reference)
    assert "$" in text
    assert_same_unitary(load_circuit(saved(text)), reference)


def test_registers_definitions_and_broadcasts(saved):
    reference = qasm2.loads(QASM2)
    assert_same_unitary(load_circuit(saved(gzip.compress(QASM2.encode("utf-16")))), reference)


def test_modifiers_apply_to_whole_definitions(saved):
    pair = qiskit.QuantumCircuit(2, global_phase=np.pi / 3)
    pair.u(np.pi / 3, 0, np.pi, 0)
    pair.crz(np.pi / 3, 0, 1)
    reference = qiskit.QuantumCircuit(3)
    reference.h(0)
    reference.append(pair.inverse().to_gate().control(ctrl_state=0, annotated=True), [0, 2, 1])
    reference.s(2)
    assert_same_unitary(load_circuit(saved(QASM3)), reference)


def test_circuits_as_cirq_writes_them(saved):
    circuit = cirq.testing.random_circuit(cirq.LineQubit.range(3), 12, 1.0, random_state=1)
    a, b, _ = cirq.LineQubit.range(3)
    circuit.append([cirq.rx(0.3)(a), cirq.FSimGate(0.1, 0.2)(a, b).with_tags("note")])
    nested = cirq.Circuit(cirq.CircuitOperation(circuit.freeze(), repetitions=2), cirq.measure(a))
    assert load_circuit(saved(cirq.to_json(nested))) == nested
    for version in ("2.0", "3.0"):
        read = load_circuit(saved(circuit.to_qasm(version=version)))
        cirq.testing.assert_allclose_up_to_global_phase(
            read.unitary(), circuit.unitary(), atol=1e-7
        )


def test_stim_text(saved):
    assert load_circuit(saved(STIM.replace("\n", "\r\n").encode("utf-8-sig"))) == stim.Circuit(STIM)


HEAD = "OPENQASM 3.0;\nqubit[2] q;\n"
DOUBLINGS = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}\n" for k in range(40))
FAULTS = {
    "": "empty",
    HEAD + "h q[2];": r"line 3: q\[2\] is outside q",
    HEAD + "h r[0];": "line 3.*not a declared register",
    HEAD + "cx q[0], q[0];": "line 3.*twice",
    HEAD + "cx q[0];": "line 3: cx takes 0 angles and 2 qubits",
    HEAD + "foo q[0];": 'line 3: the gate "foo"',
    HEAD + "h q[0];\ncx q[0], q": "line 4.*cut short",
    HEAD + "barrier q\nh q[0];": "line 3",
    HEAD + "rz(theta) q[0];": 'line 3: "theta" has no value',
    HEAD + "input int[64] theta;": "line 3.*has no value",
    HEAD + "rz(__import__) q[0];": "line 3.*has no value",
    HEAD + "rz(1/0) q[0];": "line 3.*cannot be computed",
    HEAD + "rz(9**9**9) q[0];": "line 3.*cannot be computed",
    HEAD + "rz(" + "(" * 999 + "1" + ")" * 999 + ") q[0];": "line 3.*nesting",
    HEAD + "bit c;\nwhile (c) { x q[0]; }": 'line 4: "while" is not supported',
    HEAD + "x $0;": "line 3.*mixed",
    HEAD + "gate g0 a { x a; }\n" + DOUBLINGS + "g40 q[0];": "line 44.*gates, and the limit",
    "OPENQASM 2.0;\nqreg q[4000000000];": "line 2.*limit",
    "OPENQASM 3.0;\nx $4000000000;": "line 2.*limit",
    "H 0\nFOO 1\n": "line 2.*neither QASM nor Stim",
    "H 0\nX 4000000000\n": "line 2",
    "H 0\nX 1000000\n": "line 2.*limit",
    "H 0\nH[tag": "line 2",
    "REPEAT 2 {\nH 0\n": "cut short",
    "REPEAT 1000000000000 {\nH 0\n}": "limit",
    "REPEAT 1 {\n" * 100_000: "nesting",
    '{"cirq_type": "sympy.Add", "args": ["2**9", 1]}': "cannot build",
    '{"cirq_type": "sympy.Xor", "args": []}': "not read from files",
    HEAD + "input float t;\nrz(t / 0) q[0];": "line 4.*cannot be computed",
    HEAD + "input float t;\ninput angle t;": "line 4: t is declared twice",
    cirq.to_json(cirq.BooleanHamiltonianGate(["a"], ["a"], 0.1)): "not one that is read",
    '{"cirq_type": "IdentityGate", "num_qubits": 4000000000}': "limit",
    '{"cirq_type": "Rx", "rads": NaN}': "not a finite number",
    '{"cirq_type": "LineQubit", "x": 0}': "not a Cirq circuit",
}


@pytest.mark.parametrize("text", FAULTS, ids=[repr(text[-24:]) for text in FAULTS])
def test_a_fault_is_named_with_its_file_and_place(saved, text):
    path = saved(text)
    with pytest.raises(rq.InputError, match=FAULTS[text]) as caught:
        load_circuit(path)
    assert str(caught.value).startswith(str(path))
