from functools import cache

import numpy as np
import openfermion as of
import pytest

import repackq as rq
from tests.formats.reference import determinant_energy
from tests.support import DATA, molecule

WATER = "O 0 0 0; H .757 .586 0; H -.757 .586 0"
CASES = {
    "water": (WATER, 0),
    "stretched H4": ("H 0 0 0; H 0 0 2.5; H 0 0 5; H 0 0 7.5", 0),
    "stretched H2": ("H 0 0 0; H 0 0 3", 0),
    "stretched N2": ("N 0 0 0; N 0 0 1.8", 0),
    "doublet BeH": ("Be 0 0 0; H 0 0 1.34", 1),
    "triplet CH2": ("C 0 0 0; H .99 .42 0; H -.99 .42 0", 2),
}


@cache
def solved(name):
    """PySCF's energy, and its integrals with the orbitals in a shuffled order."""
    pyscf = pytest.importorskip("pyscf")
    atoms, spin = CASES[name]
    with pyscf.lib.with_omp_threads(1):
        mol = pyscf.M(atom=atoms, basis="sto-3g", spin=spin, symmetry="N2" in name, verbose=0)
        field = mol.RHF().run(conv_tol=1e-11, chkfile=None)
    orbitals = field.mo_coeff[:, ::-1][:, np.random.default_rng(0).permutation(mol.nao)]
    one = orbitals.T @ field.get_hcore() @ orbitals
    two = pyscf.ao2mo.full(mol, orbitals)
    return field.e_tot, {"H1": one, "H2": two, "ECORE": mol.energy_nuc(), "NELEC": mol.nelec}


@pytest.mark.parametrize("mapping", ["jordan-wigner", "bravyi-kitaev", "parity"])
@pytest.mark.parametrize("name", CASES)
def test_shuffled_orbitals_give_the_scf_energy(tmp_path, name, mapping):
    energy, arrays = solved(name)
    np.savez(tmp_path / "h.npz", **arrays)
    h = rq.load_hamiltonian(tmp_path / "h.npz", mapping=mapping)
    assert determinant_energy(h, h.hartree_fock) == pytest.approx(energy, abs=1e-6)
    # The bare terms are enough to find the mapping, the spin and the determinant again.
    bare = rq.as_hamiltonian(h.terms(), electrons=h.electrons)
    assert determinant_energy(h, bare.hartree_fock) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize("symmetry", [False, True])
def test_an_active_space_keeps_its_scf_determinant_although_another_is_lower(tmp_path, symmetry):
    pyscf = pytest.importorskip("pyscf")
    with pyscf.lib.with_omp_threads(1):
        mol = pyscf.M(atom="N 0 0 0; N 0 0 2", basis="sto-3g", symmetry=symmetry, verbose=0)
        field = mol.RHF().run(conv_tol=1e-11, chkfile=None)
        active = field.CASCI(6, 6)
        (one, core), two = active.get_h1eff(), active.get_h2eff()
    np.savez(tmp_path / "h.npz", H1=one, H2=two, ECORE=core, NELEC=6)
    h = rq.load_hamiltonian(tmp_path / "h.npz")
    assert determinant_energy(h, h.hartree_fock) == pytest.approx(field.e_tot, abs=1e-6)


@pytest.mark.parametrize("name", ["h2", "lih", "h2o"])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_order_of_spins_is_read_from_the_terms(name, reverse):
    def halves(text):
        return (text[::2] + text[1::2])[:: -1 if reverse else 1]

    h = molecule(name)
    fermions = of.get_fermion_operator(interaction_operator(name))
    blocked = rq.as_hamiltonian(of.reorder(fermions, of.up_then_down))
    terms = [(label[::-1] if reverse else label, c) for label, c in blocked.terms()]
    assert rq.as_hamiltonian(terms, electrons=h.electrons).hartree_fock == halves(h.hartree_fock)


@cache
def interaction_operator(name):
    pyscf = pytest.importorskip("pyscf")
    from pyscf.tools import fcidump

    data = fcidump.read(str(DATA / "molecules" / f"{name}.fcidump"), verbose=False)
    two = pyscf.ao2mo.restore(1, data["H2"], data["NORB"]).transpose(0, 2, 3, 1)
    one, two = of.chem.molecular_data.spinorb_from_spatial(data["H1"], two)
    return of.InteractionOperator(data["ECORE"], one, two / 2)


def test_units_and_rounding_do_not_change_the_determinant():
    terms = molecule("lih").terms()
    for changed in ([(p, c * 4.36e-18) for p, c in terms], [(p, round(c, 4)) for p, c in terms]):
        assert rq.as_hamiltonian(changed, electrons=4).hartree_fock == "111100000000"


def test_electrons_override_the_file():
    h = rq.load_hamiltonian(DATA / "molecules" / "lih.fcidump", electrons=3)
    assert (h.electrons, h.hartree_fock) == (3, "111000000000")


def test_orbitals_that_solve_nothing_bring_a_warning():
    sites = of.jordan_wigner(of.fermi_hubbard(2, 1, 1.0, 4.0))
    h = rq.as_hamiltonian(sites, electrons=2)
    with pytest.warns(UserWarning, match='"hf" is 1100.* does not solve the Hartree-Fock'):
        rq.estimate_energy(h, "hf", 100)


def test_a_tapered_operator_has_no_determinant_to_find():
    tapered = {"II": -1.05, "IZ": 0.4, "ZI": -0.4, "ZZ": -0.01, "XX": 0.18}
    with pytest.raises(rq.InputError, match="do not conserve electrons"):
        rq.as_hamiltonian(tapered, electrons=2)


def test_more_electrons_than_spin_orbitals_are_refused():
    with pytest.raises(rq.InputError, match="5 electrons do not fit 4"):
        rq.as_hamiltonian(molecule("h2"), electrons=5)


def test_what_is_known_of_the_molecule_survives_the_plan_file(tmp_path):
    h = rq.load_hamiltonian(DATA / "molecules" / "h2.fcidump", mapping="parity")
    rq.make_plan(h, shots=100).save(tmp_path / "plan.npz")
    for one in (h, rq.load_plan(tmp_path / "plan.npz").hamiltonian):
        facts = one.mapping, one.num_modes, one.spin_order, one.alpha_beta, one.self_consistent
        assert facts == ("parity", 4, "interleaved", (1, 1), True)
