import itertools
import json

import numpy as np
import pytest
import stim

import repackq as rq
from repackq.models.families import clique_hamiltonian, random_hamiltonian
from repackq.models.lattices import heisenberg_hamiltonian, hubbard_hamiltonian, ising_hamiltonian
from repackq.models.table import build_model
from repackq.moments.exact import as_exact_state
from tests.support import matrix, molecule


def hartree_fock_energy(h):
    return h.constant + h.coefficients @ as_exact_state("hf", h).means(h.paulis)


def test_a_random_hamiltonian_holds_a_tenth_of_all_strings_with_uniform_coefficients():
    h = random_hamiltonian(8, seed=3)
    assert (len(h), h.constant) == (6554, 0)
    assert np.abs(h.coefficients).max() <= 1
    assert np.mean(h.coefficients**2) == pytest.approx(1 / 3, abs=0.015)
    assert h == random_hamiltonian(8, seed=3) != random_hamiltonian(8, seed=4)
    assert len(random_hamiltonian(3, fraction=1)) == 63


@pytest.mark.parametrize(("n", "groups"), [(4, 9), (5, 20), (6, 56), (7, 150), (8, 402)])
def test_seed_42_gives_the_published_numbers_of_groups(n, groups):
    assert len(rq.sorted_insertion(random_hamiltonian(n, seed=42))) == groups


@pytest.mark.parametrize("m", [2, 3, 4, 7])
def test_the_clique_family_has_the_commutation_graph_of_the_paper(m):
    strings = [stim.PauliString(label) for label, _ in clique_hamiltonian(m).terms()]
    inner, outer = strings[: m * m], strings[m * m :]
    assert len(outer) == m - 1
    assert all(a.commutes(b) for a, b in itertools.combinations(inner, 2))
    assert not any(a.commutes(b) for a, b in itertools.combinations(outer, 2))
    friends = np.array([[a.commutes(b) for b in inner] for a in outer])
    assert (friends.sum(axis=1) == m).all()
    assert friends.sum(axis=0).max() == 1


@pytest.mark.parametrize(
    ("width", "length", "periodic"),
    [(2, 1, True), (2, 2, True), (2, 5, True), (3, 3, True), (3, 2, False), (2, 40, True)],
)
def test_the_hubbard_model_is_openfermions(width, length, periodic):
    import openfermion as of

    model = of.fermi_hubbard(width, length, 0.7, -1.3, periodic=periodic, spinless=True)
    expected = dict(of.jordan_wigner(model).terms)
    h = hubbard_hamiltonian(length, width=width, tunneling=0.7, interaction=-1.3, periodic=periodic)
    ours = {tuple((k, p) for k, p in enumerate(label) if p != "I"): c for label, c in h.terms()}
    assert ours | {(): h.constant} == pytest.approx(expected)


def test_the_heisenberg_ring_of_four_has_its_known_ground_energy():
    for h in (heisenberg_hamiltonian(4, periodic=True), heisenberg_hamiltonian(2, width=2)):
        assert np.linalg.eigvalsh(matrix(h))[0] == pytest.approx(-8)
    pair = heisenberg_hamiltonian(2, coupling=2, anisotropy=0.25)
    assert dict(pair.terms()) == {"XX": 2, "YY": 2, "ZZ": 0.5}


def test_the_ising_model_couples_every_pair():
    assert dict(ising_hamiltonian(3).terms()) == {"ZZI": -1, "ZIZ": -1, "IZZ": -1}
    driven = ising_hamiltonian(2, coupling=2, field=0.5)
    assert dict(driven.terms()) == {"ZZ": -2, "XI": -0.5, "IX": -0.5}


def test_a_molecule_from_its_geometry_is_the_one_in_the_file():
    pytest.importorskip("pyscf")
    arguments = json.loads('{"atoms": [["Li", [0, 0, 0]], ["H", [0, 0, 0.8]]], "scale": 2}')
    h, stored = build_model("molecule", arguments), molecule("lih")
    assert h == build_model("molecule", {"atoms": "Li 0 0 0; H 0 0 1.6"})
    assert (len(h), h.hartree_fock) == (len(stored), stored.hartree_fock)
    assert h.one_norm == pytest.approx(stored.one_norm, rel=1e-5)
    assert hartree_fock_energy(h) == pytest.approx(hartree_fock_energy(stored), abs=1e-8)


def test_an_open_shell_active_space_keeps_the_hartree_fock_energy():
    pyscf = pytest.importorskip("pyscf")
    atoms = "O 0 0 0; H 0 0 0.97"
    expected = pyscf.M(atom=atoms, spin=1, verbose=0).ROHF().run().e_tot
    h = build_model("molecule", {"atoms": atoms, "spin": 1, "frozen": 2, "orbitals": 4})
    assert (h.num_qubits, h.electrons) == (8, 5)
    assert hartree_fock_energy(h) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("hubard", {}, "model must be one of 'clique'"),
        ("hubbard", {"n": 3}, "takes length, width"),
        ("hubbard", {"length": 0}, "length must be a whole number"),
        ("hubbard", {"length": 2, "periodic": "no"}, "true or false"),
        ("heisenberg", {"length": 1}, "at least two sites"),
        ("ising", {"num_qubits": 3, "field": float("nan")}, "field must be a finite"),
        ("random", {"num_qubits": 30}, "at most 14"),
        ("random", {"num_qubits": 3, "fraction": 10}, "at most 1"),
        ("clique", {"groups": 1}, "at least 2"),
        ("molecule", {"atoms": "H 0 0; H 0 0 1"}, "symbol and three coordinates"),
        ("molecule", {"atoms": "H 0 0 0; H 0 0 1+1"}, "symbol and three coordinates"),
        ("molecule", {"atoms": "H 0 0 0; H 0 0 0"}, "two atoms are at"),
        ("molecule", {"atoms": "Qq 0 0 0"}, "PySCF cannot"),
        ("molecule", {"atoms": "H 0 0 0"}, "PySCF cannot.*spin"),
        ("molecule", {"atoms": "He 0 0 0", "basis": "none-such"}, "PySCF cannot"),
        ("molecule", {"atoms": "H 0 0 0; H 0 0 1", "frozen": 2}, "at most 1"),
        ("molecule", {"atoms": "H 0 0 0; H 0 0 1", "orbitals": 3}, "from 1 to 2"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(name, arguments, message):
    if name == "molecule":
        pytest.importorskip("pyscf")
    with pytest.raises(rq.InputError, match=message):
        build_model(name, arguments)
