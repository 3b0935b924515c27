"""Every kind of state against dense linear algebra."""

import itertools

import cirq
import numpy as np
import pytest
import scipy.sparse
import stim

import repackq as rq
from repackq.moments import sparse
from repackq.moments.ancillas import ReducedState
from repackq.moments.dense import DenseState
from repackq.moments.exact import as_exact_state
from repackq.moments.mixed import MixedState
from repackq.moments.mps import MatrixProductState, from_quimb
from repackq.moments.product import ProductState
from repackq.moments.sparse import SparseState
from repackq.moments.stabilizer import StabilizerState
from repackq.paulis.table import PauliTable
from tests.support import matrix, pauli_matrix, random_terms, random_vector

N = 6
QUBITS = cirq.LineQubit.range(N)


def pure(vector):
    return np.outer(vector, np.conj(vector))


def simulated(circuit, qubits=QUBITS):
    density = cirq.final_density_matrix(circuit, qubit_order=qubits, dtype=np.complex128)
    extra = 2 ** (len(qubits) - N)
    return np.einsum("aibi->ab", density.reshape(2**N, extra, 2**N, extra))


def rotations(rng, qubits):
    return [gate(rng.uniform(0, 6)).on(q) for q in qubits for gate in (cirq.ry, cirq.rz, cirq.rx)]


def few_amplitudes(rng, count):
    vector = np.zeros(2**N, complex)
    vector[rng.choice(2**N, count, replace=False)] = random_vector(rng, N)[:count]
    return vector / np.linalg.norm(vector)


def clifford_gates(rng, width=N):
    picks = [rng.choice(width, 2, replace=False).tolist() for _ in range(6 * width)]
    return [(str(rng.choice(["H", "S", "X", "CX"])), a, b) for a, b in picks]


def stim_clifford(gates):
    return stim.Circuit("\n".join(f"CX {a} {b}" if g == "CX" else f"{g} {a}" for g, a, b in gates))


def cirq_clifford(gates):
    q = cirq.LineQubit
    return cirq.Circuit(
        cirq.CX(q(a), q(b)) if g == "CX" else getattr(cirq, g)(q(a)) for g, a, b in gates
    )


def random_mps(rng, sites, bond, levels=2, cyclic=False):
    tensor = pytest.importorskip("quimb.tensor")
    arrays = list(rng.normal(size=(sites, bond, bond, levels, 2)) @ [1, 1j])
    if not cyclic:
        arrays[0], arrays[-1] = arrays[0][0], arrays[-1][:, 0]
    norm = np.linalg.norm(tensor.MatrixProductState(arrays).to_dense())
    return tensor.MatrixProductState([arrays[0] / norm, *arrays[1:]])


def a_state(kind, rng):
    """A state as a user gives it, its density matrix, and the form that it should take."""
    if kind == "bitstring":
        index = rng.integers(2**N)
        return f"{index:0{N}b}", pure(np.eye(2**N)[index]), SparseState
    if kind == "dict":
        vector = few_amplitudes(rng, 40)
        return {f"{i:0{N}b}": a for i, a in enumerate(vector)}, pure(vector), SparseState
    if kind == "scipy":
        vector = few_amplitudes(rng, 20)
        shape = [(-1, 1), (1, -1)][rng.integers(2)]
        return scipy.sparse.csr_array(vector.reshape(shape)), pure(vector), SparseState
    if kind == "mostly zeros":
        vector = few_amplitudes(rng, 8)
        return vector, pure(vector), SparseState
    if kind == "vector":
        vector = random_vector(rng, N)
        return vector, pure(vector), DenseState
    if kind == "mixed":
        return "mixed", np.eye(2**N) / 2**N, MixedState
    if kind == "product":
        circuit = cirq.Circuit(rotations(rng, QUBITS[1:]), cirq.amplitude_damp(0.3)(QUBITS[2]))
        return circuit, simulated(circuit), ProductState
    if kind in ("stim", "cirq clifford"):
        gates = clifford_gates(rng)
        circuit = stim_clifford(gates) if kind == "stim" else cirq_clifford(gates)
        return circuit, simulated(cirq_clifford(gates)), StabilizerState
    if kind == "clifford with ancillas":
        gates = clifford_gates(rng, N + 1)
        density = simulated(cirq_clifford(gates), cirq.LineQubit.range(N + 1))
        return stim_clifford(gates), density, ReducedState
    if kind in ("circuit", "noisy circuit"):
        circuit = cirq.Circuit(rotations(rng, QUBITS), map(cirq.CZ, QUBITS, QUBITS[1:]))
        if kind == "circuit":
            return circuit, simulated(circuit), DenseState
        circuit.append(cirq.depolarize(0.2)(QUBITS[3]))
        return circuit, simulated(circuit), ReducedState
    bond = 1 if kind == "product mps" else 3
    mps = random_mps(rng, N, bond)
    density = pure(np.ravel(mps.to_dense()))
    if kind == "mps, contracted site by site":
        return from_quimb(mps)[0], density, MatrixProductState
    return mps, density, ProductState if bond == 1 else DenseState


KINDS = [
    *("bitstring", "dict", "scipy", "mostly zeros", "vector", "mixed", "product", "stim"),
    *("cirq clifford", "clifford with ancillas", "circuit", "noisy circuit"),
    *("mps", "product mps", "mps, contracted site by site"),
]


def dense_moments(density, labels):
    matrices = np.array([pauli_matrix(label) for label in labels])
    applied = matrices @ density
    means = np.trace(applied, axis1=1, axis2=2).real
    moments = matrices.reshape(len(labels), -1).conj() @ applied.reshape(len(labels), -1).T
    return means, moments.real - np.outer(means, means)


def commuting_labels(rng, count):
    tableau = stim.Tableau.from_circuit(stim_clifford(clifford_gates(rng)[: rng.integers(3, 36)]))
    tableau += stim.Tableau(N - len(tableau))
    strings = (stim.PauliString("".join(rng.choice(["I", "Z"], N))) for _ in range(count))
    return [str(tableau(string))[1:].replace("_", "I") for string in strings]


@pytest.mark.parametrize("kind", KINDS)
def test_moments_agree_with_dense_linear_algebra(kind):
    rng = np.random.default_rng(1)
    for _ in range(3):
        given, density, form = a_state(kind, rng)
        h = rq.as_hamiltonian(random_terms(rng, N, 20) | random_terms(rng, N, 20, weight=2))
        state = as_exact_state(given, h)
        assert type(state) is form
        one_mask = [
            "".join(map(rng.choice, [list("XY")] * 2 + [list("IZ")] * 4)) for _ in range(20)
        ]
        for labels in (h.paulis.labels()[::-1], commuting_labels(rng, 30), one_mask):
            labels = [*labels, "I" * N, labels[0]]
            table = PauliTable.from_dense(labels, N)
            means, covariance = dense_moments(density, labels)
            np.testing.assert_allclose(state.means(table), means, atol=1e-12)
            np.testing.assert_allclose(state.covariance(table), covariance, atol=1e-12)
            cuts = np.array([0, 1, 1, 9, len(labels)])
            blocks = [covariance[a:b, a:b].ravel() for a, b in itertools.pairwise(cuts)]
            flat = state.block_covariances(table, cuts)
            np.testing.assert_allclose(flat, np.concatenate(blocks), atol=1e-12)

            observable = rq.as_hamiltonian([(label, rng.normal()) for label in labels])
            dense = matrix(observable)
            variance = np.trace(dense @ dense @ density) - np.trace(dense @ density) ** 2
            assert state.variance(observable) == pytest.approx(variance.real, abs=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_table_has_no_moments(kind):
    h = rq.as_hamiltonian({"I" * N: 1.0})
    state = as_exact_state(a_state(kind, np.random.default_rng(2))[0], h)
    assert state.means(h.paulis).shape == (0,)
    assert state.covariance(h.paulis).shape == (0, 0)
    assert state.variance(h) == 0


@pytest.mark.parametrize("kind", ["dict", "product", "stim", "mps"])
def test_a_state_spread_over_many_words_keeps_its_moments(kind):
    rng = np.random.default_rng(3)
    width, places = 200, [0, 63, 64, 100, 130, 199]

    def spread(text, filler):
        letters = np.full(width, filler)
        letters[places] = list(text)
        return "".join(letters)

    given, density, _ = a_state(kind, rng)
    if kind == "dict":
        given = {spread(bitstring, "0"): amplitude for bitstring, amplitude in given.items()}
    elif kind == "product":
        given = given.transform_qubits(lambda q: cirq.LineQubit(places[q.x]))
    elif kind == "stim":
        gates = clifford_gates(rng)
        given = stim_clifford([(g, places[a], places[b]) for g, a, b in gates])
        density = simulated(cirq_clifford(gates))
    else:
        arrays, held = [], iter(from_quimb(given)[0].tensors)
        for site in range(width):
            bond = arrays[-1].shape[2] if arrays else 1
            arrays.append(next(held) if site in places else np.eye(bond)[:, None] * [[1], [0]])
        arrays[0], arrays[-1] = arrays[0][0], arrays[-1][..., 0]
        given = type(given)(arrays, shape="lpr")
    terms = random_terms(rng, N, 40)
    h = rq.as_hamiltonian({spread(label, "I"): c for label, c in terms.items()})
    _, covariance = dense_moments(density, ["".join(np.array([*p])[places]) for p, _ in h.terms()])
    state = as_exact_state(given, h)
    np.testing.assert_allclose(state.covariance(h.paulis), covariance, atol=1e-12)
    assert state.variance(h) == pytest.approx(h.coefficients @ covariance @ h.coefficients)


def test_summing_a_sparse_variance_in_buckets_changes_nothing(monkeypatch):
    rng = np.random.default_rng(4)
    given, density, _ = a_state("dict", rng)
    h = rq.as_hamiltonian(random_terms(rng, N, 60))
    monkeypatch.setattr(sparse, "_IMAGES_AT_ONCE", 64)
    expected = h.coefficients @ dense_moments(density, h.paulis.labels())[1] @ h.coefficients
    assert as_exact_state(given, h).variance(h) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "circuit", [stim.Circuit("X 0\nCX 0 2"), cirq.Circuit(cirq.X.on_each(QUBITS[0], QUBITS[2]))]
)
def test_a_circuit_that_makes_a_determinant_becomes_one(circuit):
    state = as_exact_state(circuit, rq.as_hamiltonian({"ZZZZ": 1.0}))
    assert state.determinants.tolist() == [[0b0101]]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"01": 1.0, "10": 1.0}, "norm 1.41421; normalise"),
        ({"01": float("nan")}, "norm nan"),
        ({}, "norm 0"),
        ({"011": 1.0}, '"011" has 3 qubits, but the Hamiltonian has 2'),
        ({1: 1.0}, "maps bitstrings"),
        ({"0X": 1.0}, "maps bitstrings"),
        ({"01": "1"}, "not a number"),
        (scipy.sparse.eye_array(4), "trace 4"),
        ("cisd", "does not know its electrons"),
        (MixedState(3), "has 3 qubits"),
    ],
)
def test_a_bad_state_is_refused_with_its_cause(state, message):
    with pytest.raises(rq.InputError, match=message):
        as_exact_state(state, rq.as_hamiltonian({"XZ": 1.0}))


def test_a_bad_matrix_product_state_is_refused_with_its_cause():
    rng, h = np.random.default_rng(6), rq.as_hamiltonian({"XZZX": 1.0})
    for mps, message in [
        (random_mps(rng, 5, 2), "has 5 qubits"),
        (random_mps(rng, 4, 2, levels=4), "has 4 levels"),
        (random_mps(rng, 4, 2, cyclic=True), "cyclic"),
        (3 * random_mps(rng, 4, 2), "norm 3"),
    ]:
        with pytest.raises(rq.InputError, match=message):
            as_exact_state(mps, h)


def test_a_matrix_product_state_may_keep_its_scale_apart():
    mps = random_mps(np.random.default_rng(5), N, 3)
    h = rq.as_hamiltonian(random_terms(np.random.default_rng(5), N, 30))
    expected = as_exact_state(mps, h).means(h.paulis)
    mps[2].modify(data=mps[2].data / 1000)
    mps.exponent += 3
    np.testing.assert_allclose(as_exact_state(mps, h).means(h.paulis), expected, atol=1e-12)


def test_a_circuit_with_a_little_noise_has_exact_moments_at_any_width():
    circuit = stim.Circuit("H 0\nCX 0 79\nDEPOLARIZE1(0.3) 0")
    h = rq.as_hamiltonian({"Z" * 80: 1.0})
    assert as_exact_state(circuit, h).means(h.paulis) == pytest.approx([0.6])
