"""States that measure, reset and branch, in every spelling, on the simulator and on a sampler."""

import math

import cirq
import numpy as np
import pytest
import stim
import sympy
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit.classical import expr

import repackq as rq
from repackq.formats.circuits.qasm import read_qasm
from repackq.moments.exact import as_exact_state

a, b, c, d = cirq.LineQubit.range(4)


def mean(label, state):
    h = rq.as_hamiltonian({label: 1.0})
    return as_exact_state(state, h).means(h.paulis)[0]


def assert_gives(label, state, truth, sampler_shots=60):
    assert mean(label, state) == pytest.approx(truth, abs=1e-9)
    for sampler, shots in ((None, 10_000), (cirq.Simulator(seed=1), sampler_shots)):
        found = rq.estimate_energy(
            {label: 1.0}, state, shots, method="adhoc", sampler=sampler, seed=1
        )
        assert found.energy == pytest.approx(
            truth, abs=4 * math.sqrt((1 - truth**2) / shots) + 1e-9
        )


def on(operation, *conditions):
    return operation.with_classical_controls(*conditions)


def bit_of(key, k):
    return sympy.Eq(sympy.IndexedBase(key)[k], 1)


def equals(key, value):
    return cirq.BitMaskKeyCondition(key, target_value=value, equal_target=True)


def block(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), **options)


M = cirq.measure
CIRQ = {
    "reset": ("Z", [cirq.ry(1)(a), cirq.CNOT(a, b), M(b), cirq.reset(b)], math.cos(1)),
    "feedback": ("ZZ", [cirq.H(a), M(a, key="m"), on(cirq.X(b), "m")], 1),
    "dephasing": ("Z", [cirq.H(a), M(a, key="m"), cirq.H(a)], 0),
    "final": ("X", [cirq.H(a), M(a, key="m")], 1),
    "zero": ("ZZ", [cirq.H(a), M(a, key="m"), on(cirq.X(b), equals("m", 0))], -1),
    "both names": (
        "ZZI",
        [cirq.H(a), M(a, key="m"), M(c, key="m_state"), on(cirq.X(b), "m"), cirq.X(c)],
        1,
    ),
    "one key twice": (
        "ZZ",
        [
            cirq.X(a),
            M(a, key="m"),
            cirq.X(a),
            M(a, key="m"),
            on(cirq.X(b), cirq.KeyCondition(cirq.MeasurementKey("m"), 0)),
        ],
        -1,
    ),
    "sympy": ("IIZ", [cirq.X(b), M(a, b, key="m"), on(cirq.X(c), bit_of("m", 1))], -1),
    "inverted": ("IZ", [M(a, key="k", invert_mask=(True,)), on(cirq.X(b), "k")], -1),
    "misread": (
        "IZ",
        [M(a, key="k", confusion_map={(0,): np.array([[0.8, 0.2], [0, 1]])}), on(cirq.X(b), "k")],
        0.6,
    ),
    "subcircuit": (
        "ZZ",
        [block(cirq.H(a), M(a, key="m"), on(cirq.X(b), equals("m", 0)))],
        -1,
    ),
    "repeated": ("ZZ", [block(cirq.X(a), M(a, key="m"), on(cirq.X(b), "m"), repetitions=2)], -1),
    "block under a condition": (
        "ZZ",
        [cirq.H(a), M(a, key="m"), on(block(cirq.X(a), cirq.X(b)), "m")],
        0,
    ),
    "channel under a condition": (
        "IZ",
        [cirq.H(a), cirq.X(b), M(a, key="m"), on(cirq.amplitude_damp(0.6)(b), "m")],
        -0.4,
    ),
    "parity": (
        "XX",
        [cirq.measure_single_paulistring(cirq.X(a) * cirq.X(b), "m"), on(cirq.Z(a), "m")],
        1,
    ),
    "teleported": (
        "XII",
        [
            cirq.ry(0.7)(c),
            cirq.H(b),
            cirq.CNOT(b, a),
            cirq.CNOT(c, b),
            cirq.H(c),
            M(b, key="x"),
            M(c, key="z"),
            on(cirq.X(a), "x"),
            on(cirq.Z(a), "z"),
        ],
        math.sin(0.7),
    ),
}


@pytest.mark.parametrize("name", CIRQ)
def test_a_cirq_circuit_gives_its_mean(name):
    label, operations, truth = CIRQ[name]
    assert_gives(label, cirq.Circuit(operations), truth)


@pytest.mark.parametrize("name", ["feedback", "zero", "parity"])
def test_it_does_so_from_a_json_file_too(tmp_path, name):
    label, operations, truth = CIRQ[name]
    cirq.to_json(cirq.Circuit(operations), tmp_path / "state.json")
    assert mean(label, tmp_path / "state.json") == pytest.approx(truth)


def test_a_device_says_that_it_takes_no_mid_circuit_measurement():
    with pytest.raises(rq.InputError, match="measures in mid-circuit"):
        rq.estimate_energy({"ZZ": 1}, cirq.Circuit(CIRQ["feedback"][1]), 1000, device="willow_pink")


def test_noise_after_a_final_measurement_is_no_part_of_the_state():
    assert_gives("Z", cirq.Circuit(cirq.X(a), M(a)).with_noise(cirq.bit_flip(0.1)), -0.8)


@pytest.mark.parametrize(
    ("label", "text", "truth"),
    [
        ("ZZ", "H 0\nM 0\nCX rec[-1] 1", 1),
        ("Z", "H 0\nM 0\nH 0", 0),
        ("XX", "MPP X0*X1\nCZ rec[-1] 0", 1),
        ("ZZ", "X 0\nMR !0\nCX rec[-1] 1", 1),
        ("IZ", "M(0.1) 0\nCX rec[-1] 1", 0.8),
    ],
)
def test_a_stim_circuit_gives_its_mean(label, text, truth):
    assert_gives(label, stim.Circuit(text), truth)


OLD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[2];\nid q;\n'
NEW = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[2] c;\nid q;\n'
TWO = "x q[1]; c[0] = measure q[0]; c[1] = measure q[1];"
COINS = "ry(1) q[0]; h q[1]; c[0] = measure q[0]; c[1] = measure q[1];"
RARE = math.sin(0.5) ** 2
QASM = [
    ("ZIZ", OLD + "h q[0]; measure q[0] -> c[0]; if(c==1) x q[2];", 1),
    ("IIZ", OLD + "x q[1]; measure q[0] -> c[0]; measure q[1] -> c[1]; if (c == 2) x q[2];", -1),
    ("IIZ", OLD + "x q[1]; measure q[0] -> c[0]; measure q[1] -> c[1]; if (c == 1) x q[2];", 1),
    ("IIZ", OLD + "if (c == 0) x q[2];", -1),
    ("ZII", OLD + "h q[0]; measure q[0] -> c[0]; if (c == 1) reset q[0];", 1),
    ("IIZ", OLD + "x q[0]; measure q[0] -> c[0]; measure q[1] -> c[0]; if (c == 1) x q[2];", 1),
    ("IIZ", NEW + TWO + "if (c[0]) { h q[2]; } else if (!c[1]) { h q[2]; } else { x q[2]; }", -1),
    ("IIZ", NEW + TWO + "if (c[1]) if (c[0]) h q[2]; else x q[2];", -1),
    ("IIZ", NEW + TWO + 'if (c == "10" && int[2](c) > 1 && ~c == 0b01) x q[2];', -1),
    ("IIZ", NEW + TWO + "bool odd = c[0] ^ c[1]; c[0] |= odd; if (c == 3) x q[2];", -1),
    ("ZZZ", NEW + COINS + "if (c[0] ^ c[1]) x q[2];", 1),
    ("IIZ", NEW + COINS + "if (c[0] || c[1]) ry(1) q[2];", 1 - (1 + RARE) * RARE),
    ("IIZ", NEW + COINS + "switch (c) { case 0, 2 { } default { x q[2]; } }", math.cos(1)),
    # A second try, made only if the first fails, overwrites the bit that its block depends on.
    (
        "IIZ",
        NEW + "h q[0]; c[0] = measure q[0];"
        "if (!c[0]) { h q[0]; c[0] = measure q[0]; x q[1]; } if (c[0]) x q[2];",
        -0.5,
    ),
]


@pytest.mark.parametrize(("label", "text", "truth"), QASM, ids=range(len(QASM)))
def test_qasm_gives_its_mean(tmp_path, label, text, truth):
    (path := tmp_path / "state.qasm").write_text(text)
    assert_gives(label, path, truth)


def branching(circuit, bits):
    with circuit.if_test((bits[0], 1)) as otherwise:
        circuit.x(2)
    with otherwise, circuit.if_test((bits, 2)):
        circuit.h(2)
    return (1 - RARE) / 2 - RARE


def switching(circuit, bits):
    with circuit.switch(bits) as case:
        with case(0, 2):
            circuit.ry(1, 2)
        with case(case.DEFAULT):
            circuit.x(2)
    return (1 - RARE) * math.cos(1) - RARE


def computing(circuit, bits):
    both = circuit.add_var("both", expr.logic_and(bits[0], expr.logic_not(bits[1])))
    with circuit.if_test(expr.logic_or(both, expr.equal(expr.bit_not(bits), 0))):
        circuit.x(2)
    return math.cos(1)


def retrying(circuit, bits):
    with circuit.if_test((bits[1], 0)):
        circuit.h(1)
        circuit.measure(1, bits[1])
    with circuit.if_test((bits[1], 1)):
        circuit.x(2)
    return -0.5


def two_coins():
    circuit = QuantumCircuit(QuantumRegister(3), bits := ClassicalRegister(2, "m"))
    circuit.ry(1, 0)
    circuit.h(1)
    circuit.measure([0, 1], bits)
    return circuit, bits


@pytest.mark.parametrize("rest", [branching, switching, computing, retrying])
def test_qiskit_and_the_qasm_that_it_writes_give_the_mean(rest):
    circuit, bits = two_coins()
    truth = rest(circuit, bits)
    assert_gives("IIZ", circuit, truth)
    assert mean("IIZ", read_qasm(qasm3.dumps(circuit))) == pytest.approx(truth)


def test_a_qiskit_loop_needs_a_fixed_number_of_turns():
    circuit, bits = two_coins()
    with circuit.for_loop(range(4)) as k:
        circuit.ry(0.1 * k, 2)
    assert mean("IIZ", circuit) == pytest.approx(math.cos(0.6))
    with circuit.while_loop((bits[0], 1)):
        circuit.measure(0, 0)
    with pytest.raises(rq.InputError, match="fixed number of turns"):
        mean("IIZ", circuit)


def test_feedback_on_parities_stays_clifford_at_any_width():
    """A GHZ state in constant depth: odd qubits compare their neighbours."""
    n = 25
    circuit = QuantumCircuit(n, n // 2)
    circuit.h(range(0, n, 2))
    parity = expr.lift(False)
    for k in range(1, n, 2):
        circuit.cx([k - 1, k + 1], k)
    circuit.measure(range(1, n, 2), range(n // 2))
    for k, bit in enumerate(circuit.clbits):
        with circuit.if_test(parity := expr.bit_xor(parity, bit)):
            circuit.x(2 * k + 2)
    assert mean("Z" + "I" * (n - 2) + "Z", circuit) == 1
    assert mean("XI" * (n // 2) + "X", circuit) == 1


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_give_cirqs_density_matrix(seed):
    rng, circuit, keys = np.random.default_rng(seed), cirq.Circuit(), []
    for step in range(3):
        circuit += cirq.testing.random_circuit([a, b, c], 3, 0.9, random_state=3 * seed + step)
        first, second = rng.permutation([a, b, c])[:2]
        keys.append("m" * (step + 1))
        circuit.append([M(first, key=keys[-1]), cirq.rx(rng.normal())(first)])
        circuit.append(on(cirq.ry(rng.normal())(second), *keys[rng.integers(len(keys)) :]))
    truth = cirq.final_density_matrix(circuit, dtype=np.complex128)
    for label in ("XYZ", "ZIZ", "IXI", "YYI"):
        matrix = cirq.unitary(cirq.DensePauliString(label))
        assert mean(label, circuit) == pytest.approx(np.trace(truth @ matrix).real, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("else x q[0];", 'follows no "if"'),
        ("if c[0] x q[0];", "in brackets"),
        ("if (c[0] ==) x q[0];", "not a classical expression"),
        ("if (e == 1) x q[0];", "not a declared register"),
        ("if (c[0]) { x q[0];", "braces do not match"),
        ("if (c[0]) {" * 99 + "}" * 99, "nesting"),
        ("switch (c) { x q[0]; }", "no case"),
        ("qubit[20] r; bit[20] w = measure r; if (w == 0) x q[0];", "bits in one condition"),
    ],
)
def test_control_that_cannot_be_read_is_refused_with_its_line(text, message):
    with pytest.raises(rq.InputError, match=f"line 6.*{message}"):
        read_qasm(NEW + text)


def test_a_condition_on_a_key_that_is_never_measured_is_refused():
    with pytest.raises(rq.InputError, match='the key "m" before it measures it'):
        mean("Z", cirq.Circuit(on(cirq.X(a), "m")))
