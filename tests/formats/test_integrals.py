import contextlib
import gzip
import io

import h5py
import numpy as np
import openfermion as of
import pytest

import repackq as rq
from repackq import notices
from tests.formats.reference import (
    assert_same,
    integral_lines,
    lower,
    random_integrals,
    spin_orbital_operator,
    unique,
)
from tests.support import DATA, molecule

H2 = (DATA / "molecules" / "h2.fcidump").read_text()
BODY = H2.partition("&END")[2]
ZERO, CORE = "0.0 0 0 0 0\n", "0.25 0 0 0 0\n"


def restricted(one, two):
    return of.jordan_wigner(spin_orbital_operator(0.25, [one] * 2, [[two] * 2] * 2))


@pytest.mark.parametrize(
    "text",
    [
        "&fci norb=2 nelec=2 ms2=0 orbsym=2*1 /" + BODY,
        "Title\n$FCI\nNORB = 2,\nNELEC = 2,\nUHF=.FALSE.,\nPNTGRP=D2H,\n$END" + BODY,
        H2.replace("0.6744887663568377", "6.744887663568377D-01").replace(" -", " − "),
        H2.replace("\n", " ! note\r\n\r\n") + "1.0-100 1 0 0 0\n",
    ],
)
def test_fcidump_dialects_agree(saved, text):
    h = rq.load_hamiltonian(saved(gzip.compress(text.encode())))
    assert (h, h.hartree_fock) == (molecule("h2"), "1100")


@pytest.mark.parametrize(
    ("kind", "keep"),
    [
        ("eightfold", unique),
        ("eightfold", lower),
        ("eightfold", lambda *index: True),
        ("fourfold", lambda *index: True),
        (
            "fourfold",
            lambda p, q, r, s: (p, q, r, s) >= max((q, p, s, r), (r, s, p, q), (s, r, q, p)),
        ),
        (
            "complex",
            lambda p, q, r, s: (p, q, r, s) >= max((q, p, s, r), (r, s, p, q), (s, r, q, p)),
        ),
    ],
)
def test_integrals_left_out_follow_from_the_symmetry_that_holds(saved, kind, keep):
    one, two = random_integrals(3, kind)
    text = "&FCI NORB=3,NELEC=2 /\n" + integral_lines(two, keep) + integral_lines(one, lower) + CORE
    assert_same(rq.load_hamiltonian(saved(text)), restricted(one, two))


def test_a_full_listing_keeps_the_zeros_of_momentum_conservation(saved):
    p, q, r, s = np.indices((3,) * 4)
    one, two = np.diag([-2.0, 1.0, 1.0]), 0.5 * ((p - q + r - s) % 3 == 0)
    text = "&FCI NORB=3,NELEC=2 /\n" + integral_lines(two) + integral_lines(one) + CORE
    assert_same(rq.load_hamiltonian(saved(text)), restricted(one, two))


def unrestricted(layout):
    (one_a, aa), (one_b, bb) = random_integrals(2, seed=1), random_integrals(2, seed=2)
    ab = random_integrals(4, seed=3)[1][:2, :2, 2:, 2:]
    header, a, b, gap = {
        "molpro": ("NORB=2,IUHF=1", None, None, ZERO),
        "psi4": ("NORB=4,UHF=.TRUE.", lambda p: 2 * p + 1, lambda p: 2 * p + 2, ""),
        "qiskit": ("NORB=2", None, lambda p: p + 3, ""),
    }[layout]
    blocks = [
        integral_lines(aa, unique, (a, a)),
        integral_lines(bb, unique, (b, b)),
        integral_lines(ab, lower, (a, b)),
        integral_lines(one_a, lower, (a, a)),
        integral_lines(one_b, lower, (b, b)),
        CORE,
    ]
    operator = spin_orbital_operator(
        0.25, [one_a, one_b], [[aa, ab], [ab.transpose(2, 3, 0, 1), bb]]
    )
    return f"&FCI NELEC=3,MS2=1,{header} /\n" + gap.join(blocks), operator


@pytest.mark.parametrize("layout", ["molpro", "psi4", "qiskit"])
def test_unrestricted_layouts_give_the_textbook_operator(saved, layout):
    text, operator = unrestricted(layout)
    h = rq.load_hamiltonian(saved(text))
    assert_same(h, of.jordan_wigner(operator))
    assert (h.hartree_fock[::2], h.hartree_fock[1::2].count("1")) == ("11", 1)


@pytest.mark.parametrize("layout", ["molpro", "psi4", "qiskit", "restricted"])
def test_an_fcidump_cut_anywhere_is_refused_unless_only_the_core_is_lost(saved, layout):
    text = (H2 if layout == "restricted" else unrestricted(layout)[0]).rstrip()
    whole = rq.load_hamiltonian(saved(text)).terms()
    for end in range(1, len(text), 1 if layout == "restricted" else 7):
        with contextlib.suppress(rq.InputError), notices.collected() as warned:
            assert rq.load_hamiltonian(saved(text[:end])).terms() == whole
            assert "may be cut short" in warned[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1812888082114958", "NaN", "line 7: .*not a finite number"),
        ("2    1    2    1", "2    1    3    1", "line 7: an index is above NORB=2"),
        ("2    1    2    1", "2    0    2    1", "line 7: .*count from 1"),
        ("2    1    2    1", "2    1    4000000000    1", "line 7"),
        ("0.6634680964235676", "0.7", "line 8: .*line 6"),
        ("NORB=   2", "NORB=4000000000", "line 1: .*limit"),
        ("NORB=   2", "NORB=9", "no integral has an index above 2"),
        ("NELEC= 2", "NELEC=7", "do not fit"),
    ],
)
def test_a_faulty_fcidump_is_refused_at_its_line(saved, old, new, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load_hamiltonian(saved(H2.replace(old, new)))


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def test_npz_takes_pyscfs_packed_integrals(saved):
    ao2mo = pytest.importorskip("pyscf.ao2mo")
    one, two = random_integrals(3)
    expected = restricted(one, two)
    for fold in (1, 4, 8):
        data = npz(h1e=one, eri=ao2mo.restore(fold, two, 3), ecore=0.25)
        assert_same(rq.load_hamiltonian(saved(data)), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda two: two.transpose(0, 2, 1, 3), "physicists' order"),
        (lambda two: two.transpose(0, 2, 3, 1), "OpenFermion's order"),
        (lambda two: two.astype(object), "pickle"),
        (lambda two: two[:2], "shapes"),
        (lambda two: two * np.nan, "not a finite number"),
    ],
)
def test_faulty_npz_integrals_are_refused(saved, change, message):
    one, two = random_integrals(3)
    with pytest.raises(rq.InputError, match=message):
        rq.load_hamiltonian(saved(npz(H1=one, H2=change(two), ECORE=0.0)))


def test_molecular_data_matches_openfermions_own_hamiltonian(tmp_path):
    geometry = [("H", (0, 0, k)) for k in range(3)]
    data = of.MolecularData(geometry, "sto-3g", 2, filename=str(tmp_path / "h3"))
    data.save()
    with pytest.raises(rq.InputError, match="no integrals"):
        rq.load_hamiltonian(tmp_path / "h3.hdf5")
    one, two = random_integrals(3, "fourfold")
    data.one_body_integrals, data.two_body_integrals = one, two.transpose(0, 2, 3, 1)
    data.nuclear_repulsion = 0.25
    data.save()
    expected = of.jordan_wigner(of.get_fermion_operator(data.get_molecular_hamiltonian()))
    for source in (data, tmp_path / "h3.hdf5"):
        assert_same(h := rq.as_hamiltonian(source), expected)
        assert h.electrons == 3


def test_hamlib_entries_are_chosen_by_key(tmp_path):
    path, fermions = tmp_path / "hamlib.hdf5", of.fermi_hubbard(2, 1, 1.0, 4.0)
    with h5py.File(path, "w") as file:
        file["ham_molec-4"] = str(fermions)
        file["qubit/ham_BK-4"] = str(of.bravyi_kitaev(fermions))
        file["wide"] = "1.0 [Z0]"
        file["wide"].attrs["nqubits"] = 3
        file["elsewhere"] = h5py.ExternalLink("other.hdf5", "/")
    assert_same(rq.load_hamiltonian(path, key="./ham_molec-4"), of.jordan_wigner(fermions))
    assert_same(rq.load_hamiltonian(path, key="/qubit/ham_BK-4"), of.bravyi_kitaev(fermions))
    assert rq.load_hamiltonian(path, key="wide").terms() == [("ZII", 1.0)]
    for key, message in ((None, "ham_molec-4, qubit"), ("x", "no entry"), ("elsewhere", "a link")):
        with pytest.raises(rq.InputError, match=message):
            rq.load_hamiltonian(path, key=key)


def test_a_huge_hdf5_dataset_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "h.hdf5", "w") as file:
        file.create_dataset("one_body_integrals", (10**6, 10**6), "f8", chunks=(8, 8))
    with pytest.raises(rq.InputError, match="unpacks to more than"):
        rq.load_hamiltonian(tmp_path / "h.hdf5")
