"""What a file states is used and checked, and a guess is never passed off as a fact."""

import itertools
import json
from functools import cache

import numpy as np
import openfermion as of
import pytest
from click.testing import CliRunner

import repackq as rq
from repackq import notices
from repackq.campaigns.points import expand
from repackq.campaigns.source import read_source
from repackq.cli.main import main
from repackq.paulis.mappings import MAPPINGS
from tests.formats.reference import determinant_energy
from tests.support import molecule

OPEN_SHELLS = {"O 0 0 0": 2, "N 0 0 0": 3, "N 0 0 0; H 0 0 1.04": 2, "O 0 0 0; O 0 0 1.21": 2}


def noted(function, *arguments, **options):
    with notices.collected() as messages:
        return function(*arguments, **options), " ".join(messages)


def hf_energy(h):
    return determinant_energy(h, h.hartree_fock)


@cache
def scf(atoms, spin=0):
    pyscf = pytest.importorskip("pyscf")
    with pyscf.lib.with_omp_threads(1):
        mol = pyscf.M(atom=atoms, basis="sto-3g", spin=spin, symmetry=True, verbose=0)
        return mol.RHF().run(conv_tol=1e-11, chkfile=None)


@cache
def built(atoms, spin=0, mapping="jordan-wigner"):
    pytest.importorskip("pyscf")
    return rq.molecule_hamiltonian(atoms, spin=spin, mapping=mapping)


def bare(h):
    return [*h.terms(), ("I" * h.num_qubits, h.constant)]


@pytest.mark.parametrize(("atoms", "spin"), OPEN_SHELLS.items())
def test_a_spin_that_is_not_given_follows_hunds_rule_with_a_warning(atoms, spin):
    field, terms = scf(atoms, spin), bare(built(atoms, spin))
    guessed, warning = noted(rq.as_hamiltonian, terms, electrons=field.mol.nelectron)
    given, silence = noted(rq.as_hamiltonian, terms, electrons=field.mol.nelec)
    assert f"electrons={field.mol.nelec}" in warning
    assert not silence
    assert [hf_energy(guessed), hf_energy(given)] == pytest.approx([field.e_tot] * 2, abs=1e-6)


def test_alpha_and_beta_are_taken_in_python_commands_and_campaigns(saved):
    terms = bare(built("O 0 0 0", 2, "parity"))
    path = saved(json.dumps(terms))
    assert hf_energy(rq.load_hamiltonian(path, electrons=(5, 3))) == pytest.approx(-73.804150)
    shown = CliRunner().invoke(main, ["info", str(path), "--electrons", "3,5", "--json"])
    assert json.loads(shown.stdout)["alpha_beta"] == [3, 5]
    fixed = {"hamiltonian": str(path), "state": "hf", "shots": 100}
    for campaign in (
        {"fixed": fixed | {"electrons": [5, 3]}},
        {"fixed": fixed, "grid": {"electrons": [[5, 3]]}},
        {"fixed": fixed, "grid": {"electrons": "5, 3"}},
    ):
        (point,), _ = expand(read_source(campaign))
        assert rq.load_hamiltonian(path, electrons=point.options["electrons"]).alpha_beta == (5, 3)


@pytest.mark.parametrize("electrons", [(3, 0), (1, 1, 0), (1, -1), "two", 1.5])
def test_impossible_electrons_are_refused(electrons):
    with pytest.raises(rq.InputError, match="electrons"):
        rq.as_hamiltonian(molecule("h2"), electrons=electrons)


def test_electrons_do_not_move_into_idle_qubits():
    wide = rq.as_hamiltonian(molecule("h2"), num_qubits=7)
    assert rq.as_hamiltonian(wide, electrons=(2, 1)).hartree_fock == "1110000"


def test_tapered_terms_that_happen_to_conserve_a_count():
    tapered = {"II": -0.32, "ZI": 0.4, "IZ": -0.4, "XX": 0.09, "YY": 0.09}
    with pytest.raises(rq.InputError, match=r"tapered.*bitstring"):
        rq.as_hamiltonian(tapered, electrons=2)
    h, warning = noted(rq.as_hamiltonian, tapered, electrons=1)
    assert hf_energy(h) == pytest.approx(-1.12)
    assert "tapered" in warning


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_terms_that_fit_every_mapping_are_read_under_the_restricted_one(mapping):
    h, warning = noted(rq.as_hamiltonian, bare(built("He 0 0 0", 0, mapping)), electrons=2)
    assert (hf_energy(h), warning) == (pytest.approx(scf("He 0 0 0").e_tot), "")


def test_mappings_that_fit_equally_well_bring_a_warning():
    assert "also fit" in noted(rq.as_hamiltonian, {"ZI": 0.4, "IZ": -0.3}, electrons=2)[1]


@pytest.mark.parametrize(
    ("name", "energy", "electrons"),
    [("symmer_c_triplet.json", -37.198393, 6), ("symmer_n_quartet_bk.json", -53.719010, 7)],
)
def test_symmers_own_open_shells(shared_data, name, energy, electrons):
    h, warning = noted(rq.load_hamiltonian, shared_data / "public" / name)
    assert (hf_energy(h), h.electrons) == (pytest.approx(energy, abs=1e-6), electrons)
    assert "contradicts" in warning


@pytest.mark.parametrize(
    ("state", "shift", "complaint"),
    [
        (None, 0, ""),
        ("1010101000", 0, "contradicts"),  # eight electrons
        ("1010100000", 0, "contradicts"),  # six
        ("1111111000", 0, "contradicts"),  # not mapped
        (None, 0.5, "energy is given as"),
    ],
)
def test_a_stored_state_is_checked_against_the_facts_beside_it(saved, state, shift, complaint):
    h, energy = built("N 0 0 0", 3, "bravyi-kitaev"), scf("N 0 0 0", 3).e_tot
    data = {"hf_array": [int(bit) for bit in state or h.hartree_fock], "n_particles": 7, "spin": 3}
    data["calculated_properties"] = {"HF": {"energy": energy + shift}}
    path = saved(json.dumps({"hamiltonian": dict(bare(h)), "data": data}))
    read, warning = noted(rq.load_hamiltonian, path)
    assert hf_energy(read) == pytest.approx(energy)
    assert complaint in warning if complaint else not warning


@cache
def lz_integrals():
    """LiH with its π pair turned into (x ± iy)/√2."""
    field = scf("Li 0 0 0; H 0 0 1.6")
    turn = np.eye(6, dtype=complex)
    turn[3:5, 3:5] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    c = field.mo_coeff @ turn
    one = c.conj().T @ field.get_hcore() @ c
    eri = field.mol.intor("int2e")
    two = np.einsum("abcd,ap,bq,cr,ds->pqrs", eri, c.conj(), c, c.conj(), c, optimize=True)
    assert np.abs(two.imag).max() < 1e-9
    return one.real, np.where(np.abs(two) > 1e-9, two.real, 0)


def fcidump(header, keep):
    one, two = lz_integrals()
    lines = [f"&FCI NORB=6, NELEC=4, {header} &END"]
    for index in itertools.product(range(6), repeat=4):
        if two[index] and keep(*index):
            lines.append(f"{two[index]:.15f} " + " ".join(str(k + 1) for k in index))
    lines += [f"{one[p, q]:.15f} {p + 1} {q + 1} 0 0" for p in range(6) for q in range(p + 1)]
    return "\n".join([*lines, "0.0 0 0 0 0"])


@pytest.mark.parametrize(
    "keep",
    [
        lambda p, q, r, s: (p, q) <= (r, s),
        lambda p, q, r, s: (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p)),
    ],
)
@pytest.mark.parametrize("header", ["SYMLZ=3*0, 1,-1,0,", "IGENERAL=1,", "", "SYMLZ=1,5*0"])
def test_complex_orbitals_with_real_integrals_have_fourfold_symmetry(saved, tmp_path, header, keep):
    one, two = lz_integrals()
    np.savez(tmp_path / "whole.npz", H1=one, H2=two, ECORE=0.0)
    expected = dict(rq.load_hamiltonian(tmp_path / "whole.npz").terms())
    h, warning = noted(rq.load_hamiltonian, saved(fcidump(header, keep)))
    assert dict(h.terms()) == pytest.approx(expected, abs=1e-9)
    assert ("IGENERAL" in warning) == (header in ("", "SYMLZ=1,5*0"))


def test_the_order_of_complex_orbitals_integrals_is_questioned(tmp_path):
    one, two = lz_integrals()
    np.savez(tmp_path / "h.npz", H1=one, H2=two.transpose(0, 2, 1, 3), ECORE=0.0)
    assert "physicists'" in noted(rq.load_hamiltonian, tmp_path / "h.npz")[1]


def test_integrals_over_spin_orbitals_are_questioned(tmp_path):
    (one, two), spins = lz_integrals(), np.eye(2)
    two = np.kron(two[:2, :2, :2, :2], np.multiply.outer(spins, spins))
    np.savez(tmp_path / "h.npz", H1=np.kron(one[:2, :2], spins), H2=two, ECORE=0.0)
    assert "spin orbitals" in noted(rq.load_hamiltonian, tmp_path / "h.npz")[1]


def test_handes_h2_has_its_published_ground_energy(shared_data):
    h = rq.load_hamiltonian(shared_data / "public" / "hande_h2_lz.FCIDUMP")
    x, z = h.paulis.x[:, 0].astype(np.int64), h.paulis.z[:, 0].astype(np.int64)
    values = (h.coefficients * 1j ** np.bitwise_count(x & z)).real
    states = np.sort([(1 << a) + (2 << b) for a in range(0, 56, 2) for b in range(0, 56, 2)])
    matrix = h.constant * np.eye(len(states))
    for column, state in enumerate(states):
        kept = np.flatnonzero(np.bitwise_count(x ^ state) == 2)
        kept = kept[np.isin(x[kept] ^ state, states)]
        signs = (-1.0) ** np.bitwise_count(z[kept] & state)
        np.add.at(matrix[column], np.searchsorted(states, x[kept] ^ state), signs * values[kept])
    assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(-1.145759, abs=1e-6)


def test_an_fcidump_with_no_core_line_is_read_with_a_warning(saved):
    text = "&FCI NORB=1, NELEC=2 &END\n(0.6,0.0) 1 1 1 1\n(-1.2,0.0) 1 1 0 0\n"
    h, warning = noted(rq.load_hamiltonian, saved(text))
    assert hf_energy(h) == pytest.approx(-1.8)
    assert "no core energy" in warning


def test_a_spin_that_the_electrons_cannot_have_is_named(saved):
    text = "&FCI NORB=1, NELEC=1, MS2=0 &END\n0.6 1 1 1 1\n-1.2 1 1 0 0\n0.0 0 0 0 0"
    assert "2Sz = 0" in noted(rq.load_hamiltonian, saved(text))[1]
    assert not noted(rq.load_hamiltonian, saved(text), electrons=(1, 0))[1]


@pytest.mark.parametrize(
    ("beside", "key", "complaint"),
    [
        ('"constant": null', None, '"constant" is null'),
        ('"Offset": null', None, '"offset" is null'),
        ('"nuclear_repulsion": "0.7"', None, "was not added"),
        ('"nuclear_repulsion": [0.7, 0]', None, "was not added"),
        ('"constant": 0.7', "terms", "was not added"),
        ('"constant": -1.5', None, "equal constant"),
        ('"n_qubits": 3', None, "declares 3 qubits"),
    ],
)
def test_json_fields_that_leave_the_operator_in_doubt(saved, beside, key, complaint):
    path = saved(f'{{"terms": {{"II": -1.5, "XX": 0.5}}, {beside}}}')
    assert complaint in noted(rq.load_hamiltonian, path, key=key)[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"terms": {"XX": 0.5}, "constant": NaN}', 'the field "constant".* nan'),
        ('{"XX": 0.5, "Constant": null}', 'the field "Constant".* missing'),
        ('{"XX": {"imag": 0.0}}', "not a number"),
    ],
)
def test_a_missing_value_is_not_zero(saved, text, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.load_hamiltonian(saved(text))


def test_a_constant_that_is_no_number_is_called_the_constant():
    operator = of.InteractionOperator(np.nan, np.eye(2), np.zeros((2,) * 4))
    with pytest.raises(rq.InputError, match="the constant is nan"):
        rq.as_hamiltonian(operator)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[{"label": "", "coeff": 0.4}, {"label": "XX", "coeff": 1}]', "entry 1: an empty label"),
        ("pauli\tvalue\nall ones\t-1.25\nZI\t0.4\n", 'line 2: "all ones -1.25" has a number'),
        ('{"": 0.4, "X0 X1": 1}', ""),
    ],
)
def test_a_lost_label_is_not_passed_over(saved, text, complaint):
    warning = noted(rq.load_hamiltonian, saved(text))[1]
    assert complaint in warning if complaint else not warning


def test_a_triplet_that_its_file_calls_a_singlet_is_questioned(tmp_path):
    writer = pytest.importorskip("pyscf.tools.fcidump")
    field, path = scf("O 0 0 0; O 0 0 1.21", 2), tmp_path / "o2.fcidump"
    writer.from_scf(field, str(path))
    path.write_text(path.read_text().replace("MS2=2", "MS2=0"))
    assert "(9, 7) alpha and beta" in noted(rq.load_hamiltonian, path)[1]
    assert hf_energy(rq.load_hamiltonian(path, electrons=(9, 7))) == pytest.approx(field.e_tot)
