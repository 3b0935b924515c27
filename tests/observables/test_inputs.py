"""What a list of observables and a prior may be, and what they are told when they may not."""

import json

import numpy as np
import openfermion
import pytest

import repackq as rq
from tests.observables.test_commands import ansatz, run  # noqa: F401
from tests.observables.test_observables import H2, SWEEP, exact, is_right
from tests.support import DATA, molecule

FILE = DATA / "molecules" / "h2.fcidump"


@pytest.mark.parametrize("mapping", ["jordan-wigner", "bravyi-kitaev", "parity"])
def test_fermion_operators_get_the_molecules_mapping(mapping):
    h = rq.load_hamiltonian(FILE, mapping=mapping)
    occupations = [openfermion.FermionOperator(f"{k}^ {k}") for k in range(4)]
    found = rq.estimate_observables([*occupations, h], "hf", shots=500, seed=1)
    assert found.values[0, :4] == pytest.approx([1, 1, 0, 0], abs=1e-9)


def test_operators_that_were_mapped_otherwise_are_refused(tmp_path):
    h, number = rq.load_hamiltonian(FILE, mapping="parity"), openfermion.number_operator(4)
    with pytest.raises(rq.InputError, match="differ in mapping"):
        rq.estimate_observables([h, rq.as_hamiltonian(number)], "hf", shots=500)
    fixed = {"hamiltonian": h, "state": "hf", "shots": 500, "observables": {"n": number}}
    with pytest.raises(rq.InputError, match=r"none was started.*differ in mapping"):
        rq.run_campaign({"fixed": fixed}, tmp_path)


def test_a_campaign_refuses_observables_by_orbital_rotations_at_once(tmp_path):
    fixed = {"hamiltonian": str(FILE), "state": "hf", "shots": 500, "observables": ["number"]}
    with pytest.raises(rq.InputError, match=r"none was started.*no other observable"):
        rq.run_campaign({"grid": {"method": ["auto", "orbital"]}, "fixed": fixed}, tmp_path)


def test_a_priors_symbols_get_the_values_of_params():
    h, prior = molecule("h2"), H2
    plan = rq.make_plan(h, 10_000, prior=prior, params=[0.8])
    variance = rq.exact_variance(plan, H2, params=[0.8])
    assert plan.prediction.std_error**2 == pytest.approx(variance, rel=0.05)
    found = rq.estimate_observables([h], H2, 9000, params=SWEEP, prior=prior, seed=1)
    assert is_right(found, exact([h]))
    f = rq.Objective(h, H2, 10_000, prior=prior, params=[0.8], rounds=1, seed=1)
    assert f.estimate([0.8]).std_error ** 2 == pytest.approx(variance, rel=0.2)


def test_both_kinds_of_plan_are_compared_on_a_circuit_with_symbols(ansatz):  # noqa: F811
    words = ("plan", FILE, "--compare", "--state", ansatz, "--params", "theta=0.2", "--json")
    assert json.loads(run(*words).stdout).keys() >= {"auto", "orbital"}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda h: rq.estimate_observables([h, (h, h)], "hf", 500), "observable 1: .* unpack"),
        (lambda h: rq.estimate_observables({"energy": h}, "hf", 500), "in a list"),
        (lambda h: rq.estimate_observables([h], H2, 500, params={0.1, 0.2}), "a list of points"),
        (lambda h: rq.make_plan(h, 500, params=[0.1]), "only for a prior"),
        (
            lambda h: rq.estimate_energy(h, "hf", 500, prior=rq.estimate_observables(h, "hf", 500)),
            "only a result of estimate_energy",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(rq.InputError, match=cause):
        call(molecule("h2"))


def test_a_run_directory_says_that_the_observables_differ(tmp_path):
    first = rq.estimate_observables(["ZI", "IZ"], "01", 100, run_dir=tmp_path)
    assert np.array_equal(first.values, [[1, -1]])
    with pytest.raises(rq.InputError, match="other observables"):
        rq.estimate_observables(["IZ", "ZI"], "01", 100, run_dir=tmp_path)


def test_a_campaigns_prior_follows_its_scan(tmp_path):
    h = molecule("h2")
    fixed = {"hamiltonian": h, "state": H2, "params": SWEEP, "exact": True, "shots": 2000}
    result = rq.run_campaign({"grid": {"prior": [H2, "hf"]}, "fixed": fixed}, tmp_path)
    energies = sorted(row["energy"] for row in result.rows)
    assert energies == pytest.approx(np.sort(exact([h])[:, 0]).repeat(2))


def test_a_sum_over_spin_in_unlike_orbitals_brings_a_warning(recwarn):
    h, field = molecule("h2"), openfermion.QubitOperator("Z0", 0.01)
    terms = rq.as_hamiltonian(rq.to_openfermion(h), electrons=(1, 1))
    rq.estimate_rdms(terms, "hf", 200, order=1).to_pyscf()
    assert not recwarn
    unlike = rq.as_hamiltonian(rq.to_openfermion(h) + field, electrons=(1, 1))
    found = rq.estimate_rdms(unlike, "hf", 200, order=1)
    with pytest.warns(UserWarning, match="orbitals of their own"):
        found.to_pyscf()
