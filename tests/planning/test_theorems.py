"""The results of Rowland et al., arXiv:2604.07156, and the places where arithmetic corrects it."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import stim

import repackq as rq
from repackq.api.diagnostics import covariance_diagnostic, insertion_gain
from repackq.api.variance import variance_parts
from repackq.models.families import clique_hamiltonian
from repackq.models.lattices import ising_hamiltonian
from tests.support import pauli_matrix, random_terms, random_vector

BELL = stim.Circuit("H 0\nCX 0 1")


def plan_of(grouping, shots):
    """The given groups with the given shots, and the paper's shot-weighted shares."""
    return rq.make_plan(grouping, sum(shots), method="sorted-insertion", allocation=list(shots))


def variance(grouping, shots, state):
    return rq.exact_variance(plan_of(grouping, shots), state)


def cost(source, method, allocation):
    plan = rq.make_plan(source, 10**9, method=method, allocation=allocation)
    return plan.shots * rq.exact_variance(plan, "mixed")


def grouping_of(terms, groups):
    h = rq.as_hamiltonian(terms)
    labels = h.paulis.labels()
    return rq.Grouping(h, [[labels.index(label) for label in group] for group in groups])


def as_sets(grouping):
    labels = grouping.hamiltonian.paulis.labels()
    return tuple(frozenset(labels[i] for i in group) for group in grouping.groups)


def insertions(grouping):
    """Each (term, group, grouping after it) that adds one term to one group, found by Stim."""
    strings = [stim.PauliString(label) for label, _ in grouping.hamiltonian.terms()]
    for term, (j, group) in itertools.product(range(len(strings)), enumerate(grouping.groups)):
        if term not in group and all(strings[term].commutes(strings[i]) for i in group):
            groups = [[*g, term] if k == j else g for k, g in enumerate(grouping.groups)]
            yield term, j, rq.Grouping(grouping.hamiltonian, groups)


def random_chain(seed):
    """Shots, and groupings from sorted insertion to a maximal one, an insertion at a time."""
    rng = np.random.default_rng(seed)
    chain = [rq.sorted_insertion(random_terms(rng, 3, 14))]
    while options := list(insertions(chain[-1])):
        chain.append(options[rng.integers(len(options))][2])
    assert len(chain) > 1
    return rng.integers(1, 100, len(chain[0])).tolist(), chain


def least_variance(grouping, shots, vector):
    """Var*: the minimum over all shares, by dense algebra. No vector means no covariance."""
    h, members = grouping.hamiltonian, grouping.members
    covariance = np.eye(len(h))
    if vector is not None:
        images = np.array([pauli_matrix(label) @ vector for label, _ in h.terms()])
        means = (images @ vector.conj()).real
        covariance = (images.conj() @ images.T).real - np.outer(means, means)
    blocks = [covariance[np.ix_(g, g)] / m for g, m in zip(grouping.groups, shots, strict=True)]
    adds_up = 1.0 * (np.arange(len(h))[:, None] == members)
    information = adds_up @ np.linalg.solve(scipy.linalg.block_diag(*blocks), adds_up.T)
    return h.coefficients @ np.linalg.solve(information, h.coefficients)


def other_clique_grouping(m):
    """G′: all the cliques in one group, and each outer term alone."""
    return rq.Grouping(clique_hamiltonian(m), [range(m * m), *([m * m + k] for k in range(m - 1))])


@pytest.mark.parametrize("m", [4, 8, 16, 32])
def test_repacking_the_clique_family_gains_a_factor_linear_in_the_groups(m):
    h = clique_hamiltonian(m)
    assert sorted(map(len, rq.sorted_insertion(h).groups)) == [m] + [m + 1] * (m - 1)
    disjoint = cost(h, "sorted-insertion", "l2")
    assert disjoint == pytest.approx(((m - 1) * (m + 1) ** 0.5 + m**0.5) ** 2, rel=1 / m**2)
    other = cost(other_clique_grouping(m), "sorted-insertion", "l2")
    assert other == pytest.approx((2 * m - 1) ** 2, rel=1 / m**2)
    repacked = cost(h, "adhoc", "optimal")
    assert repacked < other
    assert m / 4 < disjoint / repacked < m


def test_both_groupings_of_the_clique_family_repack_to_the_same_one():
    sorted_groups = rq.sorted_insertion(clique_hamiltonian(5))
    first, second = (rq.repack_adhoc(g) for g in (sorted_groups, other_clique_grouping(5)))
    assert set(as_sets(first)) == set(as_sets(second))


@pytest.mark.parametrize("m", [4, 16, 32])
def test_the_linear_gain_needs_the_shots_to_be_allocated_again(m):
    h = clique_hamiltonian(m)
    assert 1 < cost(h, "sorted-insertion", "l2") / cost(h, "adhoc", "l2") < 2


@pytest.mark.parametrize("m", [4, 16, 32])
def test_uniform_allocation_takes_the_linear_advantage_away_and_does_not_hand_it_over(m):
    """The paper says that G and G′ change places. They tie, and repacking gains less than 2."""
    other = other_clique_grouping(m)
    h, uniform = other.hamiltonian, cost(other, "sorted-insertion", "uniform")
    assert uniform / cost(other, "sorted-insertion", "l2") > m / 4
    assert uniform / cost(other, "adhoc", "optimal") > m / 4
    assert uniform == pytest.approx(cost(h, "sorted-insertion", "uniform"), rel=1e-6)
    assert uniform == pytest.approx(m * np.sum(h.coefficients**2), rel=1e-6)
    assert 2 - 6 / m < uniform / cost(other, "adhoc", "uniform") < 2


@pytest.mark.parametrize("seed", range(4))
def test_at_zero_covariance_no_repacking_gains_more_than_the_number_of_groups(seed):
    grouping = rq.sorted_insertion(random_terms(np.random.default_rng(seed), 4, 12, weight=2))
    gain = cost(grouping, "sorted-insertion", "l2") / cost(grouping, "adhoc", "optimal")
    assert 1 <= gain <= len(grouping)


@pytest.mark.parametrize("seed", range(4))
def test_at_zero_covariance_every_insertion_strictly_lowers_the_variance(seed):
    shots, chain = random_chain(seed)
    assert (np.diff([variance(grouping, shots, "mixed") for grouping in chain]) < -1e-12).all()


def test_inserting_a_term_with_no_variance_changes_nothing():
    terms = {"ZI": 1.0, "IZ": 0.7, "IX": 0.5}
    before = grouping_of(terms, [["ZI", "IZ"], ["IX"]])
    after = grouping_of(terms, [["ZI", "IZ"], ["IX", "ZI"]])
    assert variance(after, [3, 4], "00") == variance(before, [3, 4], "00") == 0.25 / 4


@pytest.mark.parametrize("seed", range(4))
def test_with_the_best_shares_repacking_never_raises_the_variance(seed):
    shots, chain = random_chain(seed)
    vector = random_vector(np.random.default_rng(seed), 3)
    least = np.array([least_variance(grouping, shots, vector) for grouping in chain])
    weighted = np.array([variance(grouping, shots, vector) for grouping in chain])
    assert (np.diff(least) <= 1e-12).all()
    assert least[0] == pytest.approx(weighted[0])
    assert (least[1:] < weighted[1:]).all()


@pytest.mark.parametrize("seed", range(4))
def test_at_zero_covariance_shot_weights_are_the_best_shares(seed):
    shots, chain = random_chain(seed)
    best = least_variance(chain[-1], shots, None)
    assert variance(chain[-1], shots, "mixed") == pytest.approx(best, rel=1e-12)


def test_the_one_step_lemma_agrees_with_brute_force():
    gains = []
    for seed in range(4):
        shots, chain = random_chain(seed)
        vector = random_vector(np.random.default_rng(seed), 3)
        for grouping in chain[::2]:
            before = variance(grouping, shots, vector)
            for term, group, after in insertions(grouping):
                gains.append(insertion_gain(grouping, shots, vector, term=term, group=group))
                assert gains[-1] == pytest.approx(
                    before - variance(after, shots, vector), abs=1e-12
                )
    assert min(gains) < 0 < max(gains)


def test_the_papers_example_has_two_maximal_repackings():
    """The two that it prints are each one step short: XII also fits in the second group."""
    first, second = ["IZI", "YZX"], ["IXX", "IYY"]
    terms = dict.fromkeys([*first, *second, "XII"], 1.0)

    def maximal(grouping):
        reached = [maximal(after) for _, _, after in insertions(grouping)]
        return set().union(*reached) or {as_sets(grouping)}

    start, ends = grouping_of(terms, [first, second, ["XII"]]), set()
    for third in (["XII", "IZI"], ["XII", "IXX", "IYY"]):
        end = as_sets(grouping_of(terms, [first, [*second, "XII"], third]))
        assert maximal(grouping_of(terms, [first, second, third])) == {end}
        ends.add(end)
    assert maximal(start) == ends
    assert as_sets(rq.repack_adhoc(start)) in ends


@pytest.mark.parametrize("n", [4, 12, 80])
def test_covariance_dominates_on_the_ising_state(n):
    """The parts grow as n² and n⁴, where the paper's discussion says n and n³."""
    h = ising_hamiltonian(n)
    state = {"0" * n: 0.5**0.5, "01" * (n // 2): 0.5**0.5}
    parts = variance_parts(rq.make_plan(h, 1, method="sorted-insertion"), state)
    width = n**2 / 2
    assert (parts.variance, parts.total) == pytest.approx((n**2 / 4, width**2 / 4))
    assert parts.variance / parts.total <= 4 * covariance_diagnostic(h).ratio[1]


RISING = {"ZI": 1.0, "IX": 0.95, "IZ": 0.9}
"""The appendix's A, C and B. On a Bell pair σ_AB = 1 and σ_AC = 0."""


@pytest.mark.parametrize("shots", [(100, 100), (300, 100), (100, 170), (100, 190), (100, 400)])
def test_repacking_raises_the_variance_just_when_the_appendix_says(shots):
    """It rises if 2 M₁ / M₂ > c_A / c_B. So M₁ > M₂ invites the rise, and does not prevent it."""
    before = rq.sorted_insertion(RISING)
    after = rq.repack_adhoc(before)
    assert as_sets(after) == ({"ZI", "IX"}, {"ZI", "IZ"})
    (m1, m2), a, b = shots, RISING["ZI"], RISING["IZ"]
    rise = variance(after, shots, BELL) - variance(before, shots, BELL)
    assert rise == pytest.approx((2 * a * b - m2 / m1 * a**2) / (m1 + m2))
    assert (rise > 0) == (2 * m1 / m2 > a / b)


def test_auto_escapes_the_repacking_that_raises_the_variance():
    disjoint, repacked, auto = (
        rq.exact_variance(rq.make_plan(RISING, 10_000, **options), BELL)
        for options in ({"method": "sorted-insertion"}, {"method": "adhoc"}, {"prior": BELL})
    )
    assert auto < disjoint < repacked


def test_measuring_two_terms_together_never_loses_to_an_even_split():
    """The appendix needs 2 σ_AB > c_A / c_B + c_B / c_A, so σ_AB > 1. A Bell pair only ties."""
    rng = np.random.default_rng(0)

    def ratio(a, b, state):
        h = rq.as_hamiltonian({"ZI": a, "IZ": b})
        together, apart = rq.Grouping(h, [[0, 1]]), rq.Grouping(h, [[0], [1]])
        return variance(together, [100], state) / variance(apart, [50, 50], state)

    for _ in range(50):
        correlated = random_vector(rng, 2) * [1, 0.1, 0.1, 1]
        assert ratio(*rng.normal(size=2), correlated / np.linalg.norm(correlated)) < 1
    assert ratio(1.0, 1.0, BELL) == pytest.approx(1)
