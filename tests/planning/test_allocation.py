import numpy as np
import pytest
import scipy.optimize

import repackq as rq
from repackq.planning.allocation import optimal_fractions
from repackq.plans.shots import whole_shots
from tests.support import molecule, random_terms


def shots_of(plan):
    return [setting.shots for setting in plan.settings]


@pytest.mark.parametrize("method", ["sorted-insertion", "posthoc", "adhoc"])
@pytest.mark.parametrize(
    ("allocation", "weights"), [("uniform", [1, 1]), ("l1", [7, 1]), ("l2", [5, 1])]
)
def test_closed_forms_use_the_disjoint_groups(method, allocation, weights):
    h = {"ZI": 4.0, "ZZ": -3.0, "XX": 1.0}
    plan = rq.make_plan(h, shots=2400, method=method, allocation=allocation)
    assert shots_of(plan) == [2400 * w // sum(weights) for w in weights]


def test_shares_follow_shots():
    plan = rq.make_plan({"ZI": 4.0, "ZZ": -3.0, "XX": 1.0}, 600, method="adhoc", allocation="l2")
    assert dict(plan.settings[0].observable.terms()) == pytest.approx({"ZI": 4, "ZZ": -2.5})
    assert dict(plan.settings[1].observable.terms()) == pytest.approx({"XX": 1, "ZZ": -0.5})


@pytest.mark.parametrize("seed", range(3))
def test_the_certificate_brackets_scipys_optimum(seed):
    h = rq.as_hamiltonian(random_terms(np.random.default_rng(seed), 4, 40))
    grouping = rq.repack_adhoc(rq.sorted_insertion(h))
    holds = np.array([np.isin(np.arange(len(h)), group) for group in grouping.groups])

    def cost(logs):
        return (h.coefficients**2 / (scipy.special.softmax(logs) @ holds)).sum()

    reference = scipy.optimize.minimize(cost, np.zeros(len(holds))).fun
    found = optimal_fractions(grouping)
    assert found.cost == pytest.approx(cost(np.log(found.fractions)))
    assert found.lower_bound <= reference * (1 + 1e-9)
    assert found.cost <= 1.0011 * found.lower_bound


def test_whole_shots_add_up_and_leave_no_setting_out():
    rng = np.random.default_rng(0)
    for _ in range(300):
        weights = np.exp(rng.normal(size=rng.integers(1, 40)) * rng.choice([0.1, 3, 30]))
        shots = len(weights) + int(10 ** rng.uniform(-1, 14))
        whole = whole_shots(weights, shots)
        assert whole.sum() == shots
        assert whole.min() >= 1
        assert np.abs(whole - shots * weights / weights.sum()).max() <= len(weights) + 1


@pytest.mark.parametrize("method", ["sorted-insertion", "posthoc", "adhoc", "auto"])
def test_a_small_budget_is_refused_with_the_least_that_would_do(method):
    with pytest.raises(rq.InputError, match="at least 43 shots"):
        rq.make_plan(molecule("lih"), shots=20, method=method)
    assert rq.make_plan(molecule("lih"), shots=43, method=method).shots == 43


@pytest.mark.parametrize(
    ("name", "cost"), [("lih", 2.512), ("beh2", 5.301), ("h6", 5.866), ("h2o", 56.69)]
)
def test_sorted_insertion_costs_what_the_authors_found(name, cost):
    plan = rq.make_plan(molecule(name), shots=10**6, method="sorted-insertion")
    assert 10**6 * rq.exact_variance(plan, "hf") == pytest.approx(cost, rel=0.01)


@pytest.mark.parametrize("method", ["sorted-insertion", "adhoc", "auto"])
def test_a_plan_for_a_precision_just_meets_it(method):
    plan = rq.make_plan(molecule("h4"), precision=2e-3, method=method)
    assert 0.97 * 2e-3 <= np.sqrt(rq.exact_variance(plan, "mixed")) <= 2e-3
