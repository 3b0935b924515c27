"""Geometries, orbitals, and the operators in those orbitals, against PySCF and OpenFermion."""

import numpy as np
import openfermion as of
import pytest
from scipy.sparse.linalg import eigsh

import repackq as rq
from repackq.campaigns.points import expand
from repackq.campaigns.source import read_source
from repackq.paulis.mappings import MAPPINGS
from tests.formats.reference import determinant_energy
from tests.support import DATA

pyscf = pytest.importorskip("pyscf")

TILTED = "Li 0.1 -0.2 0.3; H 0.9 0.6 1.4"
XYZ = "2\nlithium hydride\nLi 0.1 -0.2 0.3\nH 0.9 0.6 1.4\n"


def matrix(h):
    return of.get_sparse_operator(rq.to_openfermion(h), h.num_qubits)


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_the_ground_state_has_pyscfs_dipole_with_a_frozen_core(mapping):
    with pyscf.lib.with_omp_threads(1):
        field = pyscf.M(atom=TILTED, basis="sto-3g", verbose=0).RHF().run(conv_tol=1e-11)
        expected = field.dip_moment(dm=field.CASCI(4, 2).run().make_rdm1(), unit="AU", verbose=0)
    h = rq.molecule_hamiltonian(TILTED, frozen=1, orbitals=4, mapping=mapping)
    ground = eigsh(matrix(h), 1, which="SA", v0=np.random.default_rng(0).normal(size=256))[1][:, 0]
    operators = [*rq.dipole_operators(h), rq.number_operator(h), rq.spin_squared_operator(h)]
    values = [np.vdot(ground, matrix(operator) @ ground).real for operator in operators]
    assert values == pytest.approx([*expected, 2, 0], abs=1e-5)


def test_the_exposed_orbitals_give_the_same_dipole_from_the_users_own_integrals():
    h = rq.molecule_hamiltonian("Li 0 0 0; H 0 0 1.6", frozen=1)
    mol, orbitals = pyscf.M(atom=h.molecule.atoms, basis=h.molecule.basis), h.molecule.orbitals
    one = np.kron(-orbitals.T @ mol.intor("int1e_r")[2] @ orbitals, np.eye(2))
    core = h.molecule.frozen_orbitals[:, 0]
    fixed = mol.atom_coords()[1, 2] - 2 * core @ mol.intor("int1e_r")[2] @ core
    own = of.InteractionOperator(fixed, one, np.zeros((10,) * 4))
    ground = eigsh(matrix(h), 1, which="SA", v0=np.eye(1, 1024, 0b11 << 8)[0])[1][:, 0]
    for dipole in (rq.as_hamiltonian(own), rq.dipole_operators(h)[2]):
        assert np.vdot(ground, matrix(dipole) @ ground).real == pytest.approx(-1.82, abs=0.005)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rq.number_operator, of.number_operator(8)),
        (rq.spin_z_operator, of.sz_operator(4)),
        (rq.spin_squared_operator, of.s_squared_operator(4)),
    ],
    ids=["number", "sz", "s2"],
)
def test_number_and_spin_are_openfermions(ours, theirs):
    h = rq.load_hamiltonian(
        DATA / "molecules" / "h4.fcidump", mapping="bravyi-kitaev", num_qubits=9
    )
    assert ours(h).num_qubits == 9
    assert rq.to_openfermion(ours(h)) == of.bravyi_kitaev(theirs, 8)


def test_bare_terms_give_what_they_show_and_no_more():
    fermions = of.reorder(of.fermi_hubbard(3, 1, 1.0, 4.0), of.up_then_down)
    terms = of.jordan_wigner(fermions)
    assert determinant_energy(rq.spin_z_operator(terms), "111100") == 1
    with pytest.raises(rq.InputError, match="restricted integrals"):
        rq.spin_squared_operator(terms)
    with pytest.raises(rq.InputError, match="needs the orbitals"):
        rq.dipole_operators(terms)


def test_an_xyz_file_is_a_geometry(tmp_path):
    expected, path = rq.molecule_hamiltonian(TILTED), tmp_path / "lih.xyz"
    path.write_bytes(XYZ.lower().replace(".", ",").replace("\n", "\r\n").encode("utf-16"))
    assert rq.molecule_hamiltonian(path) == rq.molecule_hamiltonian(XYZ) == expected
    assert rq.load_hamiltonian(path, basis="sto-3g", electrons=(2, 2)) == expected
    with pytest.warns(UserWarning, match="basis sto-3g and no charge and the least spin"):
        assert rq.load_hamiltonian(path) == expected


@pytest.mark.parametrize("comment", ["1 2", "Charge=1 Multiplicity=2"])
def test_an_xyz_comment_gives_the_charge_and_spin(tmp_path, comment):
    (path := tmp_path / "ion.xyz").write_text(f"2\n{comment}\n1 0 0 0\n1 0 0 1\n")
    expected = rq.molecule_hamiltonian("H 0 0 0; H 0 0 1", charge=1, spin=1)
    for h in (rq.molecule_hamiltonian(str(path)), rq.load_hamiltonian(path, basis="sto-3g")):
        assert (h, h.alpha_beta) == (expected, (1, 0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (XYZ * 2, "line 5: a second geometry"),
        ("3" + XYZ[1:], "line 2"),
        (XYZ[:-5], "line 4"),
        (XYZ[XYZ.index("Li 0") :], "starts with its number of atoms"),
    ],
)
def test_a_damaged_xyz_file_is_refused(tmp_path, text, cause):
    (tmp_path / "h.xyz").write_text(text)
    with pytest.raises(rq.InputError, match=cause):
        rq.load_hamiltonian(tmp_path / "h.xyz")


def test_a_crystal_is_not_taken_for_a_molecule_in_silence():
    with pytest.warns(UserWarning, match="lattice"):
        rq.molecule_hamiltonian('2\nLattice="2 0 0 0 2 0 0 0 2"\nH 0 0 0\nH 0 0 0.74\n')


def test_a_campaign_knows_an_xyz_file_by_its_content(tmp_path):
    campaign = tmp_path / "scan.toml"
    campaign.write_text(
        '[fixed]\nhamiltonian = { model = "molecule", atoms = "h.xyz" }\nstate = "hf"\nshots = 9'
    )
    names = set()
    for text in (XYZ, XYZ.replace("1.4", "1.5")):
        (tmp_path / "h.xyz").write_text(text)
        names.add(expand(read_source(campaign))[0][0].id)
    assert len(names) == 2


@pytest.mark.parametrize("state", ["cisd", "fci"])
def test_a_solved_state_is_the_molecules_whatever_property_is_measured(state, tmp_path):
    from pyscf import fci

    atoms = "He 0 0 0; H 0 0 0.9"
    field = pyscf.gto.M(atom=atoms, charge=1, verbose=0).RHF().run()
    _, vector = (solver := fci.FCI(field)).kernel()
    density = field.mo_coeff @ solver.make_rdm1(vector, 2, 2) @ field.mo_coeff.T
    dipole = field.dip_moment(dm=density, unit="au", verbose=0)[2]
    z = rq.dipole_operators(rq.molecule_hamiltonian(atoms, charge=1))[2]
    for operator in (z, rq.as_hamiltonian(z, num_qubits=70)):
        result = rq.estimate_energy(operator, state, 10**6, method="sorted-insertion", seed=1)
        assert result.energy == pytest.approx(dipole, abs=0.005)
    rq.make_plan(z, 10**6, method="sorted-insertion").save(tmp_path / "z.plan")
    result = rq.estimate_energy(rq.load_plan(tmp_path / "z.plan"), state, seed=1)
    assert result.energy == pytest.approx(dipole, abs=0.005)

    h = rq.load_hamiltonian(DATA / "molecules" / "h2.fcidump")
    spin = rq.spin_squared_operator(h)
    assert len(spin) >= len(h)
    both = rq.estimate_observables([spin, h], state, 10**6, method="sorted-insertion", seed=1)
    assert both.values[0] == pytest.approx([0, -1.13727], abs=0.005)
