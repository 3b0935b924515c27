"""Density matrices against OpenFermion's operators and PySCF's conventions."""

import itertools

import cirq
import numpy as np
import openfermion as of
import pytest

import repackq as rq
from repackq.states.preparation import as_preparation
from repackq.states.realness import is_real
from tests.support import DATA, molecule, random_vector

MAPPINGS = {
    "jordan-wigner": of.jordan_wigner,
    "bravyi-kitaev": lambda operator: of.bravyi_kitaev(operator, 4),
    "parity": lambda operator: of.binary_code_transform(operator, of.parity_code(4)),
}


def exact(vector, mapping):
    a = [of.get_sparse_operator(MAPPINGS[mapping](of.FermionOperator(f"{p}")), 4) for p in range(4)]
    once = np.array([one @ vector for one in a])
    twice = np.array([[one @ lowered for lowered in once] for one in a])
    return once.conj() @ once.T, np.einsum("qpx,rsx->pqrs", twice.conj(), twice)


@pytest.mark.parametrize(
    ("mapping", "real"), [*zip(MAPPINGS, itertools.repeat(False)), ("parity", True)]
)
def test_every_element_is_right_under_every_mapping(mapping, real):
    h = rq.load_hamiltonian(DATA / "molecules" / "h2.fcidump", mapping=mapping)
    vector = random_vector(np.random.default_rng(1), 4)
    vector = 1j * vector.real / np.linalg.norm(vector.real) if real else vector
    result, *more = (rq.estimate_rdms(h, vector, 30_000, rounds=1, seed=k) for k in range(5))
    one, two = exact(vector, mapping)
    assert np.isrealobj(result.two_body) == real and result.two_body_errors.max() < 0.012
    assert (np.abs(result.one_body - one) <= 4 * result.one_body_errors + 1e-12).all()
    assert (np.abs(result.two_body - two) <= 4 * result.two_body_errors + 1e-12).all()
    ratios = [(np.abs(r.two_body - two) ** 2).sum() / (r.two_body_errors**2).sum() for r in more]
    assert 0.5 < np.mean(ratios) < 1.6


def test_they_are_ready_for_pyscf_and_openfermion():
    pyscf = pytest.importorskip("pyscf")
    geometry = "He 0 0 0; H 0 0 0.9"
    h = rq.molecule_hamiltonian(geometry, charge=1)
    result = rq.estimate_rdms(h, "fci", precision=0.002, seed=1)
    assert max(result.one_body_errors.max(), result.two_body_errors.max()) <= 0.002
    solver = pyscf.fci.FCI(pyscf.M(atom=geometry, charge=1, verbose=0), h.molecule.orbitals)
    energy, vector = solver.kernel()
    for ours, theirs in zip(result.to_pyscf(), solver.make_rdm12(vector, 2, 2), strict=True):
        assert ours == pytest.approx(theirs, abs=0.012)
    fermions = of.get_interaction_operator(
        of.normal_ordered(of.reverse_jordan_wigner(rq.to_openfermion(h)))
    )
    assert result.to_openfermion().expectation(fermions) == pytest.approx(energy, abs=0.02)


def test_the_one_body_matrix_alone():
    result = rq.estimate_rdms(molecule("h2"), "hf", 2000, order=1, seed=1)
    assert result.one_body == pytest.approx(np.diag([1, 1, 0, 0]), abs=0.06)
    assert result.two_body.size == 0


def test_a_circuit_is_proved_real_only_if_it_is():
    gates = [
        cirq.H,
        cirq.S,
        cirq.X,
        cirq.ry(0.3),
        cirq.rx(0.4),
        cirq.CNOT,
        cirq.CZ,
        cirq.givens(0.2),
    ]
    proved = 0
    for seed in range(60):
        domain = {gate: cirq.num_qubits(gate) for gate in gates}
        circuit = cirq.testing.random_circuit(cirq.LineQubit.range(3), 4, 1, domain, seed)
        if is_real(as_preparation(circuit, rq.as_hamiltonian({"ZZZ": 1}))):
            vector = circuit.final_state_vector(dtype=complex)
            assert np.outer(vector, vector.conj()).imag == pytest.approx(0, abs=1e-9)
            proved += 1
    assert 10 < proved < 50
