import numpy as np
import pytest

import repackq as rq
from repackq.api.diagnostics import covariance_diagnostic, insertion_gain
from repackq.models.lattices import heisenberg_hamiltonian, ising_hamiltonian
from repackq.moments import spectrum
from tests.support import matrix, molecule, random_terms, sparse_matrix


@pytest.mark.parametrize("n", [1, 4, 9])
def test_the_width_of_a_small_hamiltonian_is_exact(n):
    h = rq.as_hamiltonian(random_terms(np.random.default_rng(n), n, 30))
    width = np.ptp(np.linalg.eigvalsh(sparse_matrix(h).toarray()))
    found = covariance_diagnostic(h)
    assert found.width == pytest.approx((width, width), rel=1e-9)
    assert found.ratio == pytest.approx([np.sum(h.coefficients**2) / width**2] * 2, rel=1e-9)


def test_the_bounds_hold_the_true_width(monkeypatch):
    monkeypatch.setattr(spectrum, "_MOST_ELEMENTS", 0)
    rng = np.random.default_rng(0)
    randoms = [rq.as_hamiltonian(random_terms(rng, 5, count)) for count in (1, 3, 30, 300)]
    for h in [*randoms, molecule("h2"), heisenberg_hamiltonian(6)]:
        low, high = covariance_diagnostic(h).width
        width = np.ptp(np.linalg.eigvalsh(matrix(h)))
        assert 0.3 * width < low <= width * (1 + 1e-12)
        assert high >= width * (1 - 1e-12)


@pytest.mark.parametrize("n", [10, 100])
def test_the_ising_ratio_is_the_papers(n):
    assert covariance_diagnostic(ising_hamiltonian(n)).ratio[1] == pytest.approx(
        2 * (n - 1) / n**3, rel=0.01
    )


def test_the_ratio_does_not_depend_on_the_unit():
    terms = molecule("h2").terms()
    joules = covariance_diagnostic([(label, c * 4e-18) for label, c in terms])
    assert joules.ratio == pytest.approx(covariance_diagnostic(terms).ratio)


def test_a_constant_has_no_ratio():
    with pytest.raises(rq.InputError, match="constant"):
        covariance_diagnostic({"II": 1.0})


@pytest.mark.parametrize(
    ("shots", "term", "group", "message"),
    [
        ([5, 5], 0, 0, "already holds"),
        ([5, 5], 0, 1, "do not commute"),
        ([5, 5], 3, 1, "term must be from 0 to 2"),
        ([5, 5], 1, 2, "group must be from 0 to 1"),
        ([5, 0], 1, 1, "above zero for each of the 2 groups"),
        (10, 1, 1, "above zero for each of the 2 groups"),
    ],
)
def test_an_insertion_that_cannot_be_made_is_refused(shots, term, group, message):
    grouping = rq.Grouping({"ZI": 1.0, "ZZ": 1.0, "XX": 1.0}, [[0, 1], [2]])
    with pytest.raises(rq.InputError, match=message):
        insertion_gain(grouping, shots, "00", term=term, group=group)
