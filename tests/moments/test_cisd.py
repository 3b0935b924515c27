import dataclasses

import numpy as np
import pytest

import repackq as rq
from repackq.moments.cisd import cisd_state, first_order_state
from repackq.moments.exact import as_exact_state
from repackq.paulis import bits
from tests.support import DATA, molecule, sparse_matrix


def energy(h, state):
    return h.constant + h.coefficients @ state.means(h.paulis)


def indices(state):
    return (
        bits.unpack(state.determinants, state.num_qubits) @ 2 ** np.arange(state.num_qubits)[::-1]
    )


@pytest.mark.parametrize("name", ["h2", "lih", "h6", "h2o", "nh3"])
def test_the_cisd_energy_is_pyscfs(name):
    pytest.importorskip("pyscf")
    from pyscf import ci
    from pyscf.tools import fcidump

    field = fcidump.to_scf(str(DATA / "molecules" / f"{name}.fcidump"))
    field.verbose = field.mol.verbose = 0
    orbitals = np.eye(molecule(name).num_qubits // 2)
    occupied = 2.0 * (np.arange(len(orbitals)) < field.mol.nelectron // 2)
    solver = ci.cisd.RCISD(field, mo_coeff=orbitals, mo_occ=occupied).run(conv_tol=1e-12)
    h = molecule(name)
    correlation = energy(h, cisd_state(h)) - energy(h, as_exact_state("hf", h))
    assert correlation == pytest.approx(solver.e_corr, abs=1e-7)


def test_cisd_keeps_the_electrons_of_each_spin():
    state = cisd_state(molecule("h2o"))
    occupied = bits.unpack(state.determinants, 14)
    assert (occupied[:, ::2].sum(axis=1) == 5).all()
    assert (occupied[:, 1::2].sum(axis=1) == 5).all()


def test_cisd_does_not_depend_on_the_mapping_the_unit_or_the_phases():
    h = molecule("h4")
    expected = energy(h, cisd_state(h))
    for mapping in ("bravyi-kitaev", "parity"):
        other = rq.load_hamiltonian(DATA / "molecules" / "h4.fcidump", mapping=mapping)
        assert energy(other, cisd_state(other)) == pytest.approx(expected, abs=1e-9)
    joules = dataclasses.replace(h, coefficients=h.coefficients * 4e-18)
    assert energy(h, cisd_state(joules)) == pytest.approx(expected, abs=1e-9)
    # An S gate on qubit 0 makes the matrix complex, and padding takes it past one word.
    turn = {"X": ("Y", 1), "Y": ("X", -1), "Z": ("Z", 1), "I": ("I", 1)}
    terms = {"I" * 60 + turn[p[0]][0] + p[1:]: turn[p[0]][1] * c for p, c in h.terms()}
    wide = dataclasses.replace(rq.as_hamiltonian(terms), hartree_fock="0" * 60 + h.hartree_fock)
    assert energy(wide, cisd_state(wide)) + h.constant == pytest.approx(expected, abs=1e-9)


def test_max_determinants_keeps_nearly_the_largest():
    h = molecule("h2o")
    whole, cut = cisd_state(h), cisd_state(h, max_determinants=20)
    assert len(cut) == 20
    weight = dict(zip(indices(whole), np.abs(whole.amplitudes) ** 2, strict=True))
    assert sum(weight[i] for i in indices(cut)) > sum(sorted(weight.values())[-20:]) - 1e-4


def test_first_order_amplitudes_are_epstein_nesbets():
    h = molecule("lih")
    full, reference = sparse_matrix(h).real, int(h.hartree_fock, 2)
    gaps = full.diagonal()[reference] - full.diagonal()
    expected = full[:, [reference]].toarray().ravel() / np.where(gaps == 0, np.inf, gaps)
    expected[reference] = 1
    state = first_order_state(h, 10)
    amplitudes = state.amplitudes / state.amplitudes[0]
    np.testing.assert_allclose(amplitudes, expected[indices(state)], atol=1e-12)
    np.testing.assert_allclose(np.abs(amplitudes), np.sort(np.abs(expected))[:-12:-1], atol=1e-12)


@pytest.mark.parametrize("terms", [{"ZI": 1.0, "ZZ": 0.5}, {"II": 2.0}, {"XX": 1.0, "YY": -1.0}])
def test_with_nothing_to_excite_the_state_is_hartree_fock(terms):
    h = dataclasses.replace(rq.as_hamiltonian(terms), hartree_fock="10")
    for state in (cisd_state(h), first_order_state(h, 5)):
        assert (indices(state).tolist(), state.amplitudes.tolist()) == ([0b10], [1])
