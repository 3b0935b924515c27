"""Post-hoc repacking of counts, as each library gives them."""

import itertools
import math
from collections import Counter

import cirq
import numpy as np
import pytest
import qiskit
import stim
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit.result import Counts as QiskitCounts

import repackq as rq
from tests.support import matrix, molecule, pauli_matrix, random_terms, random_vector

FIELDS = {"ZII": 1.0, "IZI": 2.0, "IIZ": 4.0}
ON_110 = -1 - 2 + 4
Q = cirq.LineQubit.range(3)


def energy(hamiltonian, basis, counts, **options):
    return rq.estimate_from_counts(hamiltonian, [(basis, counts)], **options).energy


def ideal_counts(clifford, vector):
    """Counts so many that their frequencies are the probabilities."""
    n = int(math.log2(len(vector)))
    tableau = stim.Tableau(n)
    tableau.append(clifford, range(len(clifford)))
    chances = np.abs(tableau.to_unitary_matrix(endian="big") @ vector) ** 2
    return {f"{k:0{n}b}": round(p * 1e12) for k, p in enumerate(chances)}


def test_every_term_that_a_basis_reads_is_weighed_by_its_shots():
    data = [("ZZ", {"00": 30, "10": 10}), ("ZX", {"11": 60})]
    result = rq.estimate_from_counts({"ZI": 1.0, "IX": 2.0, "II": 0.5}, data)
    assert result.energy == pytest.approx(0.5 + (20 - 60) / 100 - 2)
    assert type(result.energy) is float
    assert len(repr(result)) < 200
    assert (result.shots, result.settings, result.gain) == (100, 2, None)


def test_the_error_bar_holds_the_covariance():
    bell = [("ZZ", {"00": 5000, "11": 5000})]
    assert rq.estimate_from_counts({"ZI": 1, "IZ": 1}, bell).std_error == pytest.approx(0.02, 1e-2)
    assert rq.estimate_from_counts({"ZI": 1, "IZ": -1}, bell).std_error < 1e-3


def test_bases_and_cliffords_read_a_state_with_no_symmetry():
    rng = np.random.default_rng(0)
    h, vector = rq.as_hamiltonian(random_terms(rng, 3, 40)), random_vector(rng, 3)
    data = []
    for basis in map("".join, itertools.product("XYZ", repeat=3)):
        counts = {}
        for outcome in map("".join, itertools.product("01", repeat=3)):
            projector = np.eye(1)
            for letter, bit in zip(basis, outcome, strict=True):
                half = (np.eye(2) + (-1) ** int(bit) * pauli_matrix(letter)) / 2
                projector = np.kron(projector, half)
            counts[outcome] = round(1e12 * np.vdot(vector, projector @ vector).real)
        data.append((basis, counts))
    for text in ("CX 0 1\nH 0", "S 2\nISWAP 2 0\nSQRT_Y 1\nCY 1 0", "SPP X0*Y1*Z2"):
        tableau = stim.Circuit(text).to_tableau()
        counts = ideal_counts(tableau, vector)
        data += [(text, counts), (stim.Circuit(text), counts), (tableau, counts)]
    exact = np.vdot(vector, matrix(h) @ vector).real
    assert rq.estimate_from_counts(h, data).energy == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        ({"110": 9}, {}),
        ({"011": 9}, {"bit_order": "right-to-left"}),
        ({"0 11": 9}, {"bit_order": "right-to-left"}),
        ({"0x3": 9}, {}),
        ({3: 9}, {"bit_order": "right-to-left"}),
        ({6: np.int64(9)}, {"bit_order": "left-to-right"}),
        ({(1, 1, 0): 9}, {}),
        (["110", "110"], {}),
        (np.array([[True, True, False]] * 2), {}),
        (QiskitCounts({"0 11": 9}), {}),
        (QiskitCounts({"0x3": 9}, memory_slots=3), {}),
        ({"01001": 9}, {"qubits": [4, 1, 0]}),
        ({"01001": 9}, {"qubits": [0, 3, 1], "bit_order": "right-to-left"}),
        ({"0x9": 9}, {"qubits": [0, 3, 1]}),
    ],
)
def test_each_form_of_counts_keeps_its_bit_order(counts, options):
    assert energy(FIELDS, "ZZZ", counts, **options) == ON_110


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"0 11": 9}, "has spaces.*bit_order"),
        ({3: 9}, "integers.*bit_order"),
        ({"0x8": 9}, "does not fit"),
        ({"11": 9}, "2 bits, but the Hamiltonian has 3"),
        ({"1100": 9}, "4 bits, but the Hamiltonian has 3"),
        ({"110": 0.5, "111": 0.5}, "not probabilities"),
        ({"1x0": 9}, "not a string of 0 and 1"),
        (np.array([[1, -1, 1]]), "a bit is 0 or 1"),
        (None, "no counts"),
    ],
)
def test_counts_that_are_wrong_or_ambiguous_are_refused(counts, message):
    with pytest.raises(rq.InputError, match=f"setting 0: .*{message}"):
        energy(FIELDS, "ZZZ", counts)


def test_a_molecule_that_looks_mirrored_is_warned_of():
    h = rq.as_hamiltonian({"ZIII": 1.0, "IIIZ": -0.5}, electrons=1)
    with pytest.warns(UserWarning, match="backwards"):
        energy(h, "ZZZZ", {h.hartree_fock[::-1]: 9})


@pytest.mark.parametrize(
    "measurements",
    [
        [cirq.measure(*Q, key="m")],
        [cirq.measure(Q[2], Q[0], Q[1])],
        [cirq.measure(qubit) for qubit in Q[::-1]],
        [cirq.measure(Q[k], key=f"c_{k}") for k in (2, 0, 1)],
    ],
)
def test_a_cirq_result_is_read_by_its_keys(measurements):
    result = cirq.sample(cirq.Circuit(cirq.X.on_each(Q[:2]), measurements), repetitions=3)
    assert energy(FIELDS, "ZZZ", result) == ON_110


def test_a_circuit_with_measurements_says_what_its_keys_hold():
    end = cirq.Circuit(
        cirq.measure(Q[2], Q[0], key="a", invert_mask=(True,)), cirq.measure(Q[1], key="b")
    )
    result = cirq.sample(cirq.Circuit(cirq.X.on_each(Q[:2])) + end, repetitions=3)
    assert energy(FIELDS, end, result) == ON_110
    with pytest.raises(rq.InputError, match="do not say what qubits"):
        energy(FIELDS, "ZZZ", result)
    with pytest.raises(rq.InputError, match="out of order"):
        energy(FIELDS, end, {"111": 3})


def test_cirq_cliffords_on_the_hamiltonians_own_qubits():
    a, b = cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)
    h = cirq.X(a) * cirq.X(b) + 2 * cirq.Y(a) * cirq.Y(b) + 4 * cirq.Z(a) * cirq.Z(b)
    turn = cirq.Circuit(cirq.CNOT(b, a), cirq.T(b), cirq.T(b), cirq.S(b) ** -1, cirq.H(b))
    state = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.X(a))
    result = cirq.sample(state + turn + cirq.measure(a, b, key="m"), repetitions=5)
    assert energy(h, turn, result) == 1 + 2 - 4
    gate = cirq.CliffordGate.from_op_list([cirq.CNOT(b, a), cirq.H(b)], [a, b])
    assert energy(h, gate, result) == energy(h, gate.clifford_tableau, result) == 1 + 2 - 4


def test_qiskit_circuits_and_results_go_in_as_they_are():
    state, turn = qiskit.QuantumCircuit(3), qiskit.QuantumCircuit(3, 4)
    state.h([0, 1])
    state.s(1)
    state.cx(0, 2)
    state.x(2)
    turn.cx(0, 2)
    turn.h(0)
    turn.sx(1)
    turn.measure([0, 1, 2], [3, 0, 1])
    h = rq.as_hamiltonian({"XIX": 1.0, "IYI": 2.0, "ZIZ": 4.0, "YYY": 8.0})
    vector = Statevector(state).reverse_qargs().data
    exact = np.vdot(vector, matrix(h) @ vector).real
    array = StatevectorSampler().run([turn.compose(state, front=True)]).result()[0].data.c
    assert energy(h, turn, array) == pytest.approx(exact)
    assert energy(h, turn, array.get_counts()) == pytest.approx(exact)


def test_stim_circuits_may_end_in_any_one_qubit_measurement():
    end = stim.Circuit("MY 0\nMX !1\nM 2")
    shots = (stim.Circuit("H 0 1\nS 0\nX 2") + end).compile_sampler().sample(4)
    assert energy({"YII": 1, "IXI": 2, "IIZ": 4}, end, shots) == 1 + 2 - 4


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (cirq.Circuit(cirq.H(Q[0]), cirq.T(Q[0])), r'"T\(q\(0\)\)" in moment 1 is not a Clifford'),
        (cirq.Circuit(cirq.rz(1e-4)(Q[0]), cirq.CZ(*Q[:2])), "moment 0 is not a Clifford"),
        (cirq.Circuit(cirq.CCX(*Q)), "is not a Clifford"),
        (cirq.Circuit(cirq.measure(Q[0]), cirq.H(Q[0])), "after the measurement of qubit 0"),
        (cirq.Circuit(cirq.H(cirq.GridQubit(0, 0))), "not one of the Hamiltonian's"),
        (stim.Circuit("R 0"), "is not a Clifford"),
        (stim.Tableau(4), "acts on qubit 3"),
        ("ZZ", "2 letters"),
        (7, "a basis is a string"),
    ],
)
def test_a_circuit_that_is_no_basis_is_refused(circuit, message):
    with pytest.raises(rq.InputError, match=f"setting 1: .*{message}"):
        rq.estimate_from_counts(FIELDS, [("ZZZ", {"000": 1}), (circuit, {"000": 1})])


def test_a_qubit_marked_i_is_never_read():
    data = [("ZZZ", {"110": 5}), ("ZII", {"100": 50}), ("IZZ", {"10": 50})]
    result = rq.estimate_from_counts(FIELDS, data)
    assert result.energy == pytest.approx(ON_110)
    assert rq.estimate_from_counts({"ZZI": 1}, result).energy == 1
    with pytest.raises(rq.InputError, match=r"IIZ, IZI\. I in a basis marks"):
        rq.estimate_from_counts(FIELDS, data[1:2])


def test_terms_that_no_basis_reads_are_listed():
    with pytest.raises(rq.InputError, match="no basis reads 2 of the 3 terms: YY, XI"):
        rq.estimate_from_counts({"ZZ": 1, "XI": 2, "YY": 3}, [("ZZ", {"00": 1}), ("XX", {})])
    with pytest.raises(rq.InputError, match="backwards"):
        energy({"XZ": 1}, "ZX", {"00": 1})


def test_a_run_that_cannot_read_another_operator_is_not_blamed_on_its_labels():
    result = rq.estimate_energy({"ZX": 1}, "00", 100)
    with pytest.raises(rq.InputError, match=r"XZ\. The run was planned for another operator"):
        rq.estimate_from_counts({"XZ": 1}, result)


def test_a_constant_needs_no_counts():
    for data in ([], [("Z", {"0": 3})]):
        result = rq.estimate_from_counts({"I": 2.5}, data, weights="covariance")
        assert (result.energy, result.std_error) == (2.5, 0)


def test_shots_pool_whatever_their_order_and_batching():
    rng = np.random.default_rng(1)
    shots = [(str(rng.choice(["XZ", "ZZ", "XX"])), f"{rng.integers(4):02b}") for _ in range(200)]
    h = {"XI": 1.0, "IZ": 0.5, "XX": 0.3}
    apart = [(basis, {outcome: 1}) for basis, outcome in shots]
    together = {b: Counter(o for basis, o in shots if basis == b) for b in ("ZZ", "XX", "XZ")}
    for weights in ("shots", "covariance"):
        one, other = (rq.estimate_from_counts(h, d, weights=weights) for d in (apart, together))
        assert (one.energy, one.std_error, one.settings) == (other.energy, other.std_error, 3)


def test_on_ch4_the_gain_over_sorted_insertion_is_as_the_exact_formula_predicts():
    h = molecule("ch4")
    grouping = rq.sorted_insertion(h)
    plan = rq.make_plan(grouping, shots=1_000_000, method="sorted-insertion")
    repacked = rq.make_plan(grouping, shots=1_000_000, method="posthoc")
    samples = rq.execute(plan, "hf", seed=0)
    data = [(s.clifford, c.to_dict()) for s, c in zip(plan.settings, samples.counts, strict=True)]
    result = rq.estimate_from_counts(h, data, grouping=grouping)
    before, after = rq.exact_variance(plan, "hf"), rq.exact_variance(repacked, "hf")
    assert result.shots == plan.shots
    assert result.original.energy == pytest.approx(rq.analyze(plan, samples).energy, abs=1e-10)
    assert result.std_error**2 == pytest.approx(after, rel=0.03)
    assert result.gain == pytest.approx(before / after, rel=0.03)
    assert result.gain > 1.2


def test_qubits_past_one_machine_word():
    h = {"Z0": 1.0, "X69": 2.0, "Z0 Z65 X69": 4.0}
    outcome = "".join("01"[k in (65, 69)] for k in range(70))
    for counts in ({outcome: 20}, {hex(int(outcome[::-1], 2)): 20}):
        for weights in ("shots", "covariance"):
            assert energy(h, "Z" * 69 + "X", counts, weights=weights) == pytest.approx(1 - 2 + 4)


@pytest.mark.parametrize(
    "basis",
    [
        cirq.X(Q[0]) * cirq.Y(Q[1]),
        cirq.DensePauliString("XYI"),
        stim.PauliString("-XY_"),
        qiskit.quantum_info.Pauli("IYX"),
    ],
)
def test_a_pauli_string_is_a_basis_and_not_a_gate(basis):
    h = {"XII": 1.0, "IYI": 2.0, "IIZ": 0.0}
    assert energy(h, basis, {"100": 5}, bit_order="left-to-right") == 1


def test_qubits_may_name_the_cirq_qubits_that_were_used():
    grid = cirq.GridQubit.rect(1, 3)
    circuit = cirq.Circuit(cirq.X.on_each(grid[1:]), cirq.measure(*grid))
    result = cirq.sample(circuit, repetitions=3)
    assert energy(FIELDS, cirq.Circuit(cirq.Z(grid[0])), result, qubits=grid[::-1]) == ON_110
