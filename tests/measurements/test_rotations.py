"""Orbital rotations: their circuits, samples and moments, against OpenFermion and dense vectors."""

import cirq
import numpy as np
import openfermion as of
import pytest
import scipy.stats
import stim

import repackq as rq
from repackq.measurements.orbital import OrbitalMeasurement
from repackq.moments.exact import as_exact_state
from repackq.moments.wick import wick_variances
from repackq.paulis import bits
from repackq.paulis.orbitals import Orbitals
from repackq.simulators.determinants import determinants_in
from repackq.simulators.near_clifford import NearClifford
from repackq.simulators.rotated import RotatedSampler
from repackq.states.givens import OrbitalRotation
from tests.support import matrix, random_vector

MAPPINGS = {
    "jordan-wigner": lambda operator, _: of.jordan_wigner(operator),
    "bravyi-kitaev": of.bravyi_kitaev,
    "parity": lambda operator, n: of.binary_code_transform(operator, of.parity_code(n)),
}


def random_rotation(orbitals, rng):
    return OrbitalRotation(orbitals, np.linalg.qr(rng.normal(size=(2, *[orbitals.count] * 2)))[0])


def rotated(vector, rotation):
    qubits = cirq.LineQubit.range(len(vector).bit_length() - 1)
    return rotation.circuit().final_state_vector(initial_state=vector, qubit_order=qubits)


def determinant(bitstring):
    return np.eye(1, 2 ** len(bitstring), int(bitstring, 2), complex)[0]


@pytest.mark.parametrize("interleaved", [True, False])
@pytest.mark.parametrize("mapping", MAPPINGS)
def test_after_the_circuit_a_qubit_counts_the_electrons_in_its_new_orbital(mapping, interleaved):
    rng, orbitals = np.random.default_rng(0), Orbitals(4, mapping, interleaved, 8)
    rotation, vector = random_rotation(orbitals, rng), random_vector(rng, 8)
    chances = np.abs(rotated(vector, rotation).reshape((2,) * 8)) ** 2
    for modes, columns in zip(orbitals.modes.tolist(), rotation.matrices.mT, strict=True):
        for qubit, column in zip(modes, columns, strict=True):
            lower = sum(of.FermionOperator(f"{m}", c) for m, c in zip(modes, column, strict=True))
            after = of.get_sparse_operator(MAPPINGS[mapping](lower, 8), 8) @ vector
            assert chances.take(1, qubit).sum() == pytest.approx(np.vdot(after, after).real)


@pytest.mark.parametrize(
    ("state", "shots", "repeats"),
    [("any", 40_000, 1), ("any", 300, 30), ("1101100001", 40_000, 1), ("1101100001", 45, 200)],
    ids=["by table", "by rejection", "a determinant by table", "as a determinantal process"],
)
def test_samples_follow_the_dense_distribution(state, shots, repeats, monkeypatch):
    monkeypatch.setattr("repackq.simulators.rotated._ENTRIES_A_SHOT", 50 * (repeats == 1))
    rng, n = np.random.default_rng(1), 7 if state == "any" else 10
    mapping = "bravyi-kitaev" if state == "any" else "jordan-wigner"
    orbitals = Orbitals(n // 2, mapping, True, n)
    rotation = random_rotation(orbitals, rng)
    vector = random_vector(rng, n + 1) if state == "any" else determinant(state)  # one ancilla
    expected = (np.abs(rotated(vector, rotation)) ** 2).reshape(2**n, -1).sum(axis=1)
    sampler, seen = RotatedSampler(*determinants_in(vector), orbitals), np.zeros(2**n)
    for _ in range(repeats):
        for outcome, count in sampler.sample(rotation, shots, rng).to_dict().items():
            seen[int(outcome, 2)] += count
    common = expected * seen.sum() > 5
    assert not seen[expected < 1e-20].any()
    squares = (seen - expected * seen.sum())[common] ** 2 / (expected * seen.sum())[common]
    assert scipy.stats.chi2.sf(squares.sum(), common.sum()) > 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_clifford_times_a_sparse_vector_is_written_out(seed):
    rng, circuit = np.random.default_rng(seed), stim.Circuit("I 4")
    for gate in rng.choice(["H", "S", "CX", "CX"], 16):
        circuit.append(gate, rng.choice(5, 1 + (gate == "CX"), replace=False))
    places, amplitudes = rng.choice(32, 4, replace=False), random_vector(rng, 2)
    state = NearClifford(circuit.to_tableau(), places.astype(np.uint64)[:, None], amplitudes)
    rows, values, _ = determinants_in(state)
    expected = circuit.to_tableau().to_unitary_matrix(endian="little")[:, places] @ amplitudes
    assert abs(np.vdot(expected[rows[:, 0]], values)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kind", ["vector", "determinant", "stabilizer", "product", "mixed"])
def test_moments_after_a_rotation_are_those_of_the_dense_state(kind):
    rng, qubits = np.random.default_rng(2), cirq.LineQubit.range(6)
    rotation = random_rotation(Orbitals(3, "parity", True, 6), rng)
    pairs = [{k, m} for k in range(6) for m in range(k + 1)]
    terms = {"".join("IZ"[q in pair] for q in range(6)): rng.normal() for pair in pairs}
    observable = rq.as_hamiltonian(terms)
    entangled = cirq.Circuit(cirq.H.on_each(qubits[:3]), map(cirq.CNOT, qubits[:3], qubits[3:]))
    product = cirq.Circuit(cirq.rx(rng.normal()).on(qubit) for qubit in qubits)
    state, vector = {
        "vector": (vector := random_vector(rng, 6), vector),
        "determinant": ("101100", determinant("101100")),
        "stabilizer": (entangled, entangled.final_state_vector()),
        "product": (product, product.final_state_vector()),
        "mixed": ("mixed", None),
    }[kind]
    chances = np.full(64, 1 / 64) if vector is None else np.abs(rotated(vector, rotation)) ** 2
    values = matrix(observable).diagonal().real
    moments = OrbitalMeasurement(stim.Circuit(), rotation).moments(
        as_exact_state(state, observable)
    )
    outcomes = np.arange(64)[:, None] >> np.arange(6)[::-1] & 1
    signs = 1 - 2 * (outcomes @ bits.unpack(observable.paulis.z, 6).T % 2)
    assert moments.means(observable.paulis) == pytest.approx(chances @ signs, abs=1e-9)
    assert moments.variance(observable) == pytest.approx(
        chances @ values**2 - (chances @ values) ** 2
    )


def test_wicks_derivatives_are_those_of_its_variance():
    rng = np.random.default_rng(3)
    point, step = (
        [rng.normal(size=(1, 4)), *(m + m.mT for m in (one[0], one[1:]))]
        for one in rng.normal(size=(2, 3, 1, 4, 4)) / 4
    )
    low, high = (
        wick_variances(*(p + size * s for p, s in zip(point, step, strict=True))).values[0]
        for size in (-1e-6, 1e-6)
    )
    slope = sum(map(np.vdot, wick_variances(*point)[1:], step))
    assert slope == pytest.approx((high - low) / 2e-6, rel=1e-6)
