"""Exported settings run elsewhere, and come back as counts."""

import json
from collections import Counter

import cirq
import numpy as np
import pytest
import qiskit.qasm2
import stim
from qiskit.quantum_info import Operator, Statevector

import repackq as rq
from repackq.interop.checks import check_circuits
from repackq.interop.export import export_circuits, export_plan
from tests.support import matrix, molecule, random_terms, random_vector

RNG = np.random.default_rng(0)
H, VECTOR = rq.as_hamiltonian(random_terms(RNG, 3, 25)), random_vector(RNG, 3)


@pytest.fixture(scope="module")
def plan():
    return rq.make_plan(H, shots=20_000, prior=VECTOR)


def exact(vector):
    return np.vdot(vector, matrix(H) @ vector).real


def fill(path, run, **fields):
    content = json.loads(path.read_text())
    for setting in content["settings"]:
        setting["counts"] = run(path.parent / setting["name"], setting["shots"])
    path.write_text(json.dumps(content | fields))


def test_a_round_trip_through_qiskit_keeps_the_plans_shares(plan, tmp_path):
    def run(file, shots):
        state = Statevector(qiskit.qasm2.load(file).remove_final_measurements(inplace=False))
        state.seed(int(file.stem[-3:]))
        return {str(key): int(count) for key, count in state.sample_counts(shots).items()}

    path = export_plan(plan, tmp_path / "out", state=VECTOR)
    fill(path, run)
    with pytest.raises(rq.InputError, match="give bit_order"):
        rq.estimate_from_counts(plan, path)
    assert rq.estimate_from_counts(plan, path, bit_order="right-to-left").shots == plan.shots
    fill(path, run, bit_order="right-to-left")
    result = rq.estimate_from_counts(plan, path)
    assert abs(result.energy - exact(VECTOR)) < 4 * result.std_error
    assert result.std_error**2 == pytest.approx(rq.exact_variance(plan, VECTOR), rel=0.1)
    assert result.std_error < rq.estimate_from_counts(H, path).std_error


def test_a_round_trip_through_stim(plan, tmp_path):
    def run(file, shots):
        rows = stim.Circuit.from_file(file).compile_sampler(seed=shots).sample(shots)
        return Counter("".join(map(str, row.astype(int))) for row in rows)

    state = stim.Circuit("H 0\nS 0\nCX 0 2\nSQRT_X 1")
    fill(path := export_plan(plan, tmp_path, "stim", state=state), run)
    result = rq.estimate_from_counts(plan, path)
    vector = state.to_tableau().to_state_vector(endian="big")
    assert abs(result.energy - exact(vector)) < 4 * result.std_error
    with pytest.raises(rq.InputError, match="not empty"):
        export_plan(plan, tmp_path, "stim")


def test_a_round_trip_through_cirq(plan):
    circuits, sampler = export_circuits(plan, state=VECTOR), cirq.Simulator(seed=0)
    pairs = zip(circuits, plan.settings, strict=True)
    result = rq.estimate_from_counts(plan, [sampler.run(c, repetitions=s.shots) for c, s in pairs])
    assert abs(result.energy - exact(VECTOR)) < 4 * result.std_error


@pytest.mark.parametrize("format", ["qasm", "qasm3", "stim", "cirq"])
def test_exported_files_verify_against_their_plan(plan, tmp_path, format):
    export_plan(plan, tmp_path, format)
    files = sorted(tmp_path.glob("setting-*"))
    assert not check_circuits(plan, files).failures
    assert check_circuits(plan, files[::-1]).failures


def test_every_stim_gate_has_its_unitary_in_qasm():
    for name, data in stim.gate_data().items():
        if data.is_unitary and not data.takes_pauli_targets:
            clifford = stim.Circuit(f"{name} 1 0\nI 1")
            measured = str(clifford.to_tableau().inverse().z_output(0))[1:].replace("_", "I")
            h = rq.as_hamiltonian({measured: 1.0})
            (text,) = export_circuits(rq.Plan(h, (rq.Setting(h, clifford, 1),)), "qasm")
            circuit = qiskit.qasm2.loads(text).remove_final_measurements(inplace=False)
            wanted = clifford.to_tableau().to_unitary_matrix(endian="little")
            assert Operator(circuit).equiv(wanted, atol=1e-6), name


def test_a_state_of_any_unitary_gates_reaches_qasm(plan):
    a, b, c = cirq.LineQubit.range(3)
    matrix_gate = cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=0))
    state = cirq.Circuit(
        cirq.H(a), cirq.FSimGate(0.3, 0.2)(a, c), matrix_gate(c, b), cirq.CCX(b, c, a)
    )
    text = export_circuits(plan, "qasm", state=state)[0]
    made = Statevector(qiskit.qasm2.loads(text).remove_final_measurements(inplace=False))
    turned = plan.settings[0].tableau.to_unitary_matrix(endian="big") @ cirq.unitary(state)[:, 0]
    assert made.reverse_qargs().equiv(turned, atol=1e-6)
    with pytest.raises(rq.InputError, match="only Clifford states"):
        export_circuits(plan, "stim", state=state)


def test_counts_are_matched_to_a_plans_settings_by_what_they_measure(plan):
    samples = rq.execute(plan, VECTOR, seed=0)
    data = [(s.clifford, c.to_dict()) for s, c in zip(plan.settings, samples.counts, strict=True)]
    wanted = rq.analyze(plan, samples).energy
    assert rq.estimate_from_counts(plan, data[::-1]).energy == pytest.approx(wanted)
    assert rq.estimate_from_counts(plan, data * 2).energy == pytest.approx(wanted)
    with pytest.raises(rq.InputError, match="no counts for setting 0"):
        rq.estimate_from_counts(plan, data[1:])
    with pytest.raises(rq.InputError, match="setting 0: its circuit is none of the plan's"):
        rq.estimate_from_counts(plan, [(data[0][0] + stim.Circuit("X 0"), data[0][1]), *data[1:]])


def test_settings_with_one_circuit_pool_their_shares_and_shots():
    h, half = rq.as_hamiltonian({"Z": 1.0}), rq.as_hamiltonian({"Z": 0.5})
    twice = rq.Plan(h, (rq.Setting(half, stim.Circuit(), 4),) * 2)
    assert rq.estimate_from_counts(twice, [{"0": 6}, {"1": 2}]).energy == 0.5


def test_a_device_plan_comes_back_raw_and_says_so(tmp_path):
    h = molecule("h2")
    placed = rq.make_plan(h, shots=50_000, method="adhoc", device="willow_pink")
    with pytest.warns(UserWarning, match="raw"):
        path = export_plan(placed, tmp_path, "stim", state="hf")
    assert "willow_pink" in json.loads(path.read_text())["note"]
    files = sorted(tmp_path.glob("setting-*"))
    shots = [stim.Circuit.from_file(file).compile_sampler(seed=0).sample(2000) for file in files]
    with pytest.warns(UserWarning, match="raw"):
        result = rq.estimate_from_counts(placed, shots)
    k = int(h.hartree_fock, 2)
    assert abs(result.energy - matrix(h)[k, k].real) < 4 * result.std_error
