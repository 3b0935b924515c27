import dataclasses

import cirq
import numpy as np
import pytest
import stim

import repackq as rq
from repackq.api.variance import variance_parts
from tests.support import ground_state, matrix, molecule, pauli_matrix, random_terms, random_vector


def dense_variance(operator, vector):
    applied = operator @ vector
    return np.vdot(applied, applied).real - np.vdot(vector, applied).real ** 2


@pytest.mark.parametrize("method", ["sorted-insertion", "posthoc", "adhoc", "auto"])
def test_the_variance_and_its_parts_agree_with_dense_matrices(method):
    rng = np.random.default_rng(0)
    plan = rq.make_plan(random_terms(rng, 4, 40), 1000, method=method)
    vector = random_vector(rng, 4)
    total = sum(dense_variance(matrix(s.observable), vector) / s.shots for s in plan.settings)
    diagonal = sum(
        share**2 * dense_variance(pauli_matrix(label), vector) / setting.shots
        for setting in plan.settings
        for label, share in setting.observable.terms()
    )
    assert rq.exact_variance(plan, vector) == pytest.approx(total, rel=1e-11)
    parts = dataclasses.astuple(variance_parts(plan, vector))
    assert parts == pytest.approx((diagonal, total - diagonal, total), rel=1e-9)


def test_paulis_outside_the_hamiltonian_count_in_both_parts():
    settings = (
        rq.Setting(rq.as_hamiltonian({"ZI": 1.0, "IZ": 0.5}), stim.Circuit(), 10),
        rq.Setting(rq.as_hamiltonian({"XI": 1.0, "IZ": -0.5}), stim.Circuit("H 0"), 20),
    )
    plan = rq.Plan(rq.as_hamiltonian({"ZI": 1.0, "XI": 1.0}), settings)
    parts = variance_parts(plan, stim.Circuit("H 0\nCX 0 1"))
    assert (parts.variance, parts.covariance) == pytest.approx((1.25 / 10 + 1.25 / 20, 1 / 10))


@pytest.mark.parametrize(("name", "cost"), [("lih", 2.512), ("beh2", 5.301), ("h2o", 56.69)])
def test_sorted_insertion_on_hartree_fock_costs_what_the_authors_found(name, cost):
    plan = rq.make_plan(molecule(name), 10**9, method="sorted-insertion")
    assert plan.shots * rq.exact_variance(plan, "hf") == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("kind", ["determinant", "vector", "stabilizer", "product"])
def test_sampled_energies_spread_as_the_exact_variance_says(kind):
    state = {
        "determinant": "hf",
        "vector": ground_state("h2")[1],
        "stabilizer": stim.Circuit("H 0 2\nCX 0 1 2 3\nS 3"),
        "product": cirq.Circuit(cirq.ry(1 + q.x)(q) for q in cirq.LineQubit.range(4)),
    }[kind]
    plan, runs = rq.make_plan(molecule("h2"), 200, method="adhoc"), 400
    energies = [rq.analyze(plan, rq.execute(plan, state, seed=k)).energy for k in range(runs)]
    ratio = np.var(energies, ddof=1) / rq.exact_variance(plan, state)
    assert ratio == pytest.approx(1, abs=3.5 * np.sqrt(2 / runs))


def test_an_eigenstate_has_no_variance_however_large_its_energy():
    plan = rq.make_plan({"ZI": 1e8, "IZ": 1e8, "ZZ": 0.3}, 10, method="sorted-insertion")
    assert rq.exact_variance(plan, {"01": 0.6, "10": 0.8}) < 1e-12


def test_a_ghz_state_of_a_thousand_qubits_is_all_covariance():
    n = 1000
    plan = rq.make_plan({f"Z{k}": 1.0 for k in range(n)}, 100, method="sorted-insertion")
    ghz = stim.Circuit("H 0\nCX " + " ".join(f"0 {k}" for k in range(1, n)))
    for state in (ghz, {"0" * n: 0.5**0.5, "1" * n: 0.5**0.5}):
        parts = variance_parts(plan, state)
        assert (parts.variance, parts.total) == pytest.approx((n / 100, n**2 / 100))
    turned = cirq.Circuit(cirq.ry(0.3).on_each(cirq.LineQubit.range(n)))
    assert rq.exact_variance(plan, turned) == pytest.approx(n * np.sin(0.3) ** 2 / 100)


def test_qubits_names_the_circuits_qubits():
    a, b = cirq.GridQubit.rect(1, 2)
    plan = rq.make_plan({"ZI": 1.0, "IZ": 3.0}, 1, method="sorted-insertion")
    circuit = cirq.Circuit(cirq.H(a), cirq.X(b))
    assert rq.exact_variance(plan, circuit, qubits=[a, b]) == pytest.approx(1)
    assert rq.exact_variance(plan, circuit, qubits=[b, a]) == pytest.approx(9)


def test_a_constant_has_no_variance():
    assert rq.exact_variance(rq.make_plan({"II": 2.0}, 10), "01") == 0


def test_a_hamiltonian_in_the_place_of_a_plan_is_refused():
    with pytest.raises(rq.InputError, match="expected a plan"):
        rq.exact_variance(molecule("h2"), "hf")
