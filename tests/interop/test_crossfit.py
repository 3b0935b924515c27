"""Cross-fitted weights are unbiased, have an honest error bar, and pay."""

import numpy as np
import pytest

import repackq as rq
from repackq.interop import crossfit
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from tests.support import ground_state, molecule


def skewed_case(rng, n=6, shots=100):
    """Every Z string on n qubits, alone and with one more Z, and a sampler of lopsided shots."""
    rows = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    chances, signs = rng.dirichlet(np.full(2**n, 0.3)), 1 - 2 * (rows @ rows[1:].T % 2)
    shared = rng.normal(size=2**n - 1)
    own = signs.T @ (3 * np.exp(1.5 * signs @ shared / np.std(signs @ shared))) / 2**n
    labels = ["".join("IZ"[bit] for bit in row) for row in rows[1:]]
    terms = zip([label + last for last in "IZ" for label in labels], [*shared, *own], strict=True)

    def draw():
        lasts = {"Z": np.zeros(shots), "X": rng.integers(2, size=shots)}
        return [
            ("Z" * n + letter, np.c_[rows[rng.choice(2**n, shots, p=chances)], last])
            for letter, last in lasts.items()
        ]

    return rq.as_hamiltonian(dict(terms)), chances @ signs @ (shared + own), draw


def test_with_as_many_terms_as_shots_the_fit_is_unbiased_and_its_error_bar_holds():
    # Fitting on the shots that are weighed fails each of these claims here.
    h, exact, draw = skewed_case(np.random.default_rng(0))
    results = [rq.estimate_from_counts(h, draw(), weights="covariance") for _ in range(200)]
    errors, bars = np.array([(r.energy - exact, r.std_error) for r in results]).T
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))
    assert 0.75 < np.mean(bars**2) / errors.var() < 1.4
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.9


def test_no_fold_has_a_part_in_its_own_shares_and_no_two_in_each_others(monkeypatch):
    h, _, draw = skewed_case(np.random.default_rng(0))
    data, fresh = draw(), draw()

    def shares(redrawn):
        hands = (
            [Counts.tally(bits.pack((new if k == redrawn else old)[k::5] > 0), 7) for k in range(5)]
            for (_, old), (_, new) in zip(data, fresh, strict=True)
        )
        monkeypatch.setattr(crossfit, "_deal", lambda *_: next(hands))
        settings = rq.estimate_from_counts(h, data, weights="covariance").plan.settings
        return np.array([setting.observable.coefficients for setting in settings[:5]])

    moves = np.array([(shares(k) != shares(None)).any(axis=1) for k in range(5)])
    assert moves.any(axis=0).all()
    assert not (moves & moves.T).any()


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
