"""Cross-fitted weights are unbiased, have an honest error bar, and pay."""

import numpy as np
import pytest

import repackq as rq
from tests.support import ground_state, molecule


def test_fitting_on_few_skewed_shots_is_unbiased_and_the_error_bar_covers():
    # Many skewed terms and few shots: fitting on the shots that are weighed fails both claims.
    n, shots, rate, trials = 6, 60, 0.15, 250
    h = rq.as_hamiltonian({f"Z{k}": 1.0 for k in range(n)} | {f"X{n}": 1.0, f"Z{n}": 1.0})
    rng, errors, bars = np.random.default_rng(0), [], []
    for _ in range(trials):
        along_z, along_x = rng.random((2, shots, n + 1)) < rate
        along_z[:, n], along_x[:, n] = along_z[:, 0], rng.random(shots) < 0.5
        data = [("Z" * (n + 1), along_z), ("Z" * n + "X", along_x)]
        result = rq.estimate_from_counts(h, data, weights="covariance")
        errors.append(result.energy - (n + 1) * (1 - 2 * rate))
        bars.append(result.std_error)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(trials)
    assert 0.8 < np.mean(np.square(bars)) / np.var(errors) < 1.35
    assert np.mean(np.abs(errors) < 1.96 * np.array(bars)) > 0.92


def test_two_readings_of_a_term_get_the_weights_of_the_formula():
    # Z0 + Z1 + X1, where Z1 = −Z0. With a share w of Z0 in ZZ, the cost is (w − 1)² + (1 − w)² + 1.
    rng = np.random.default_rng(1)
    first = rng.random(20_000) < 0.5
    data = [("ZZ", np.stack([first, ~first], axis=1)), ("ZX", rng.random((20_000, 2)) < 0.5)]
    h = {"ZI": 1.0, "IZ": 1.0, "IX": 1.0}
    for weights, cost in (("shots", 1.5), ("covariance", 1.0)):
        result = rq.estimate_from_counts(h, data, weights=weights)
        assert result.std_error**2 * 20_000 == pytest.approx(cost, rel=0.03)


@pytest.fixture(scope="module")
def lih():
    plan = rq.make_plan(molecule("lih"), shots=100_000, method="sorted-insertion")
    return plan, rq.execute(plan, ground_state("lih")[1], seed=0)


def test_on_lih_fitted_weights_beat_the_papers(lih):
    exact, vector = ground_state("lih")
    plain = rq.estimate_from_counts(molecule("lih"), lih)
    fitted = rq.estimate_from_counts(molecule("lih"), lih, weights="covariance")
    rq.verify(fitted.plan)
    variance = rq.exact_variance(fitted.plan, vector)
    assert variance < 0.6 * rq.exact_variance(plain.plan, vector)
    assert fitted.std_error**2 == pytest.approx(variance, rel=0.2)
    assert abs(fitted.energy - exact) < 4 * fitted.std_error
    assert (fitted.shots, fitted.settings) == (plain.shots, plain.settings)


def test_the_fit_is_repeatable_and_free_of_the_unit(lih):
    h = molecule("lih")
    joules = {label: 4.36e-18 * c for label, c in h.terms()}
    one, again, tiny = (
        rq.estimate_from_counts(o, lih, weights="covariance") for o in (h, h, joules)
    )
    assert one.energy == again.energy
    assert tiny.std_error / 4.36e-18 == pytest.approx(one.std_error, rel=1e-3)


def test_a_prior_serves_where_the_shots_are_too_few_to_learn_from():
    h = molecule("lih")
    grouping = rq.sorted_insertion(h)
    plan = rq.make_plan(grouping, 9 * len(grouping), method="posthoc", allocation="uniform")
    shots = plan, rq.execute(plan, "hf", seed=0)
    fitted = rq.estimate_from_counts(h, shots, weights="covariance", prior="hf")
    assert rq.exact_variance(fitted.plan, "hf") < 0.9 * rq.exact_variance(plan, "hf")
    with pytest.raises(rq.InputError, match="covariance"):
        rq.estimate_from_counts(h, shots, prior="hf")


def test_more_shots_than_numpy_can_deal():
    data = [("Z", {"0": 3 * 10**12, "1": 10**12})]
    result = rq.estimate_from_counts({"Z": 1.0}, data, weights="covariance")
    assert (result.energy, result.shots) == (pytest.approx(0.5, abs=1e-9), 4 * 10**12)
