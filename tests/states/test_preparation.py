import subprocess
import sys

import cirq
import numpy as np
import pytest
import stim
import sympy
from cirq.contrib.qasm_import import circuit_from_qasm

import repackq as rq
from repackq.simulators.simulation import final_vector
from repackq.states.identity import state_digest
from repackq.states.preparation import as_preparation
from tests.support import DATA, molecule

H3 = {"ZZZ": 1.0}
Q = cirq.LineQubit.range(5)
GRID = cirq.GridQubit.rect(1, 3)
QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\nx q[1];\nx q[2];\n'


def prepare(state, hamiltonian=H3, **options):
    return as_preparation(state, rq.as_hamiltonian(hamiltonian), **options)


def bits_of(preparation):
    chances = (abs(final_vector(preparation)) ** 2).reshape(8, -1).sum(axis=1)
    assert chances.max() == pytest.approx(1)
    return f"{chances.argmax():03b}"


@pytest.mark.parametrize(
    "state",
    [
        "011",
        np.eye(8)[3],
        list(np.eye(8)[3]),
        cirq.Circuit(cirq.X(Q[1]), cirq.X(Q[2])),
        cirq.FrozenCircuit(cirq.X(Q[1]), cirq.X(Q[2]), cirq.measure(*Q[:3], key="m")),
        cirq.Circuit(cirq.measure(Q[0]), cirq.Moment(cirq.X(Q[1]), cirq.rx(sympy.pi)(Q[2]))),
        cirq.Circuit(
            cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X.on_each(Q[1:3]), cirq.M(Q[1])))
        ),
        circuit_from_qasm(QASM),
        stim.Circuit("X 1 2\nTICK\nM 0 1 2\nDETECTOR rec[-1]"),
        stim.Circuit("R 0 1 2\nREPEAT 3 {\nX 0 1 2\n}\nR 0"),
        stim.Circuit("X 9\nI 0\nCX 9 1\nSPP X2*X9 X2*X9"),
    ],
)
def test_every_form_of_a_state_has_qubit_zero_leftmost(state):
    assert bits_of(prepare(state)) == "011"


def test_states_are_read_from_files(tmp_path):
    (tmp_path / "a.qasm").write_text(QASM)
    (tmp_path / "a.stim").write_text("X 1 2")
    np.save(tmp_path / "a.npy", np.eye(8)[3])
    for name in ("a.qasm", "a.stim", "a.npy"):
        assert bits_of(prepare(tmp_path / name)) == "011"
        assert bits_of(prepare(str(tmp_path / name), qubits=GRID)) == "011"


def test_qasm_is_taken_as_text():
    text = '// é\r\nOPENQASM 2.0;\r\ninclude "qelib1.inc";\r\nqreg q[2];\r\n' + "x q[1];" * 999
    assert rq.estimate_energy({"ZI": 1, "IZ": 3}, text, shots=100).energy == -2


def test_hf_is_the_hamiltonians_determinant_and_a_preparation_passes_through():
    preparation = prepare("hf", molecule("h2"))
    assert preparation.bits == "1100"
    assert prepare(preparation, molecule("h2")) is preparation


def test_qubits_names_the_circuits_qubit_for_each_position():
    circuit = cirq.Circuit(cirq.X(GRID[0]))
    assert bits_of(prepare(circuit, qubits=GRID)) == "100"
    assert bits_of(prepare(circuit, qubits=GRID[::-1])) == "001"
    assert bits_of(prepare(stim.Circuit("X 7"), qubits=[4, 7, 2])) == "010"


def test_a_pauli_sum_keeps_its_own_qubits():
    operator = cirq.PauliSum.wrap(cirq.Z(GRID[0]) * cirq.Z(GRID[1]) * cirq.Z(GRID[2]))
    assert bits_of(prepare(cirq.Circuit(cirq.X(GRID[2])), operator)) == "001"
    with pytest.raises(rq.InputError, match="already on the qubits"):
        prepare("001", operator, qubits=GRID[::-1])


def test_a_circuit_that_seems_shifted_by_one_gets_a_warning():
    with pytest.warns(UserWarning, match=r"leaves the Hamiltonian's qubits q\(0\)"):
        assert bits_of(prepare(cirq.Circuit(cirq.X.on_each(Q[1:4])))) == "011"


def test_later_changes_to_the_users_circuit_do_not_reach_the_preparation():
    circuit = cirq.Circuit(cirq.X(Q[0]))
    preparation = prepare(circuit)
    circuit.append(cirq.X(Q[1]))
    assert bits_of(preparation) == "100"


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("01", "has 2 bits, but the Hamiltonian has 3"),
        ("0101", "num_qubits="),
        ("0+1", "not a bitstring"),
        ("hf", "electrons="),
        (5, "got builtins.int"),
        (cirq.X(cirq.LineQubit(0)), "wrap it in cirq.Circuit"),
        (np.ones(8), "norm 2.828"),
        (np.full(8, np.nan), "norm nan"),
        (np.eye(4)[0], r"shape \(8,\)"),
        (np.eye(8), "trace 8"),
        (cirq.Circuit(cirq.X.on_each(GRID)), "qubits="),
        (cirq.Circuit(cirq.X.on_each(Q[3:])), "none of the Hamiltonian's"),
        (stim.Circuit("X 3 4 5"), "none of the Hamiltonian's"),
        (cirq.Circuit(cirq.IdentityGate(qid_shape=(3,))(cirq.LineQid(0, 3))), "not a qubit"),
    ],
)
def test_a_state_that_cannot_be_meant_is_refused(state, message):
    with pytest.raises(rq.InputError, match=message):
        prepare(state)


@pytest.mark.parametrize(
    ("qubits", "message"),
    [(GRID[:2], "names 2"), ([0, 1, 1], "twice"), (set(GRID), "in order"), ([0.5] * 3, "Cirq")],
)
def test_bad_qubit_lists_are_refused(qubits, message):
    with pytest.raises(rq.InputError, match=message):
        prepare("000", qubits=qubits)


class Opaque(cirq.testing.SingleQubitGate):
    def __init__(self, angle):
        self.angle = angle


class Terse(Opaque):
    def _unitary_(self):
        return cirq.unitary(cirq.rx(self.angle))

    def __repr__(self):
        return "Terse"


@pytest.mark.parametrize("gate", [cirq.rx, Opaque, Terse])
def test_a_digest_tells_angles_apart_but_not_objects(gate):
    states = [prepare(cirq.Circuit(gate(angle).on(Q[0]))) for angle in (0.1, 0.1, 0.1001)]
    first, same, other = map(state_digest, states)
    assert first == same != other


def test_a_run_on_hartree_fock_does_not_import_cirq(tmp_path):
    script = (
        "import sys, repackq as rq;"
        "plan = rq.make_plan(sys.argv[1], 100, method='adhoc');"
        "rq.execute(plan, 'hf', run_dir=sys.argv[2]);"
        "sys.exit('cirq' in sys.modules)"
    )
    command = [sys.executable, "-c", script, DATA / "molecules" / "h2.fcidump", tmp_path]
    assert subprocess.run(command).returncode == 0
