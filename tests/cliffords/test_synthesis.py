import numpy as np
import pytest
import stim

import repackq as rq
from repackq.cliffords.diagonal import Diagonal, as_tableau, diagonalize
from repackq.cliffords.proof import counterexample
from repackq.cliffords.synthesis import diagonalizing_circuits
from repackq.paulis import bits
from repackq.paulis.span import spans_of
from repackq.paulis.table import PauliTable
from tests.support import molecule, random_terms


def diagonalizing_circuit(paulis):
    count = len(paulis)
    sets, _ = spans_of(paulis, np.array([0, count]), np.arange(count), paulis.num_qubits)
    return diagonalizing_circuits(sets)[0]


def commuting_set(rng, num_qubits, count):
    scrambler = stim.TableauSimulator()
    scrambler.set_num_qubits(num_qubits)
    for _ in range(8 * num_qubits):
        a, b = rng.integers(num_qubits, size=2).tolist()
        (scrambler.h if rng.random() < 0.5 else scrambler.s)(a)
        if a != b:
            scrambler.cx(a, b)
    tableau = scrambler.current_inverse_tableau()
    strings = ["".join(rng.choice(["I", "Z"], num_qubits)) for _ in range(count)]
    labels = [str(tableau(stim.PauliString(s)))[1:].replace("_", "I") for s in strings]
    return PauliTable.from_dense(labels, num_qubits)


@pytest.mark.parametrize("num_qubits", [1, 2, 3, 8, 63, 64, 65, 150])
@pytest.mark.parametrize("count", [1, 5, 170])
def test_masks_and_signs_are_those_of_stims_conjugation(num_qubits, count):
    paulis = commuting_set(np.random.default_rng([num_qubits, count]), num_qubits, count)
    tableau = as_tableau(diagonalizing_circuit(paulis), num_qubits)
    diagonal = diagonalize(paulis, tableau)
    masks = bits.unpack(diagonal.masks, num_qubits)
    for label, mask, sign in zip(paulis.labels(), masks, diagonal.signs, strict=True):
        assert tableau(stim.PauliString(label)) == stim.PauliString((3 * mask).tolist()) * int(sign)
    assert diagonal.z_only.all()
    assert counterexample(paulis, tableau, diagonal) is None


@pytest.mark.parametrize("num_qubits", [3, 70])
def test_the_proof_catches_any_wrong_sign_or_mask(num_qubits):
    paulis = commuting_set(np.random.default_rng(0), num_qubits, 12)
    tableau = as_tableau(diagonalizing_circuit(paulis), num_qubits)
    right = diagonalize(paulis, tableau)
    for row in range(len(paulis)):
        signs, masks = right.signs.copy(), right.masks.copy()
        signs[row] *= -1
        masks[row, -1] ^= np.uint64(2)
        for wrong in (Diagonal(right.masks, signs, right.z_only), Diagonal(masks, right.signs, 0)):
            assert f"turns {paulis.name(row)} into" in counterexample(paulis, tableau, wrong)


@pytest.mark.parametrize(("name", "most"), [("lih", 5.5), ("h2o", 8.5)])
def test_adhoc_settings_are_short(name, most):
    plan = rq.make_plan(molecule(name), shots=1000, method="adhoc")
    assert np.mean([setting.two_qubit_gates for setting in plan.settings]) <= most


@pytest.mark.parametrize("method", ["sorted-insertion", "posthoc", "adhoc", "auto"])
@pytest.mark.parametrize("block", [1, 3])
def test_gates_keep_to_the_blocks_of_the_rule(method, block):
    h = random_terms(np.random.default_rng(block), 8, 60, 5)
    for setting in rq.make_plan(h, shots=10_000, method=method, commutation=block).settings:
        for gate in setting.clifford:
            assert all(len({t.value // block for t in on}) == 1 for on in gate.target_groups())
