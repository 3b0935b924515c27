import numpy as np
import openfermion as of
import pytest

import repackq as rq
from repackq.paulis import mappings
from tests.formats.reference import assert_same, random_integrals, spin_orbital_operator

REFERENCES = {
    "jordan-wigner": lambda operator, n: of.jordan_wigner(operator),
    "bravyi-kitaev": lambda operator, n: of.bravyi_kitaev(operator, n),
    "parity": lambda operator, n: of.binary_code_transform(operator, of.parity_code(n)),
}


def random_hermitian(rng, modes, count):
    operator = of.FermionOperator()
    for _ in range(count):
        factors = [(int(rng.choice(modes)), int(rng.integers(2))) for _ in range(rng.integers(7))]
        operator += of.FermionOperator(tuple(factors), complex(*rng.normal(size=2)))
    return operator + of.hermitian_conjugated(operator)


@pytest.mark.parametrize("mapping", mappings.MAPPINGS)
@pytest.mark.parametrize("n", [2, 5, 8, 11])
def test_any_products_map_as_in_openfermion(mapping, n):
    operator = random_hermitian(np.random.default_rng(n), range(n), 25)
    h = rq.as_hamiltonian(operator, mapping=mapping, num_qubits=n)
    assert_same(h, REFERENCES[mapping](operator, n))


@pytest.mark.parametrize("mapping", ["jordan-wigner", "bravyi-kitaev"])
def test_strings_cross_word_boundaries(mapping):
    operator = random_hermitian(np.random.default_rng(0), [0, 31, 63, 64, 65, 127, 128, 199], 25)
    h = rq.as_hamiltonian(operator, mapping=mapping, num_qubits=200)
    assert_same(h, REFERENCES[mapping](operator, 200))


@pytest.mark.parametrize("kind", ["eightfold", "fourfold", "complex"])
def test_integrals_need_no_eightfold_symmetry(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(mappings, "_CHUNK", 64)
    one, two = random_integrals(3, kind)
    np.savez(tmp_path / "h.npz", H1=one, H2=two, ECORE=0.25)
    operator = spin_orbital_operator(0.25, [one] * 2, [[two] * 2] * 2)
    assert_same(rq.load_hamiltonian(tmp_path / "h.npz"), of.jordan_wigner(operator))


@pytest.mark.parametrize("mapping", mappings.MAPPINGS)
def test_an_encoded_determinant_has_its_occupations(mapping):
    occupations = "1101000110"
    state = mappings.encode(occupations, mapping)
    for mode, occupied in enumerate(occupations):
        number = REFERENCES[mapping](of.number_operator(10, mode), 10)
        value = sum(c * (-1) ** sum(int(state[k]) for k, _ in t) for t, c in number.terms.items())
        assert value == int(occupied)


def test_the_cutoff_drops_small_terms_but_never_all_of_them():
    operator = of.FermionOperator("0^ 0", 1.0)
    operator.terms[(1, 1), (1, 0)] = 1e-9
    assert [len(rq.as_hamiltonian(operator, cutoff=c)) for c in (1e-8, 0)] == [1, 2]
    operator.terms = {((0, 1), (0, 0)): 4e-18}
    with pytest.raises(rq.InputError, match="under the cutoff"):
        rq.as_hamiltonian(operator)
    assert rq.as_hamiltonian(operator, cutoff=0).terms() == [("Z", -2e-18)]


def test_hopping_one_way_is_not_hermitian():
    with pytest.raises(rq.InputError, match="not Hermitian"):
        rq.as_hamiltonian(of.FermionOperator("1^ 0"))
