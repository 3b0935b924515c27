"""Checks of a user's own circuits."""

import cirq
import numpy as np
import pytest
import stim

import repackq as rq
from repackq.planning.checks import check_circuits, verify_circuits
from repackq.testing import assert_measures
from tests.support import molecule, pauli_matrix

H = {"XX": 1.0, "YY": 1.0, "ZI": 0.5}
BELL = stim.Circuit("CX 0 1\nH 0")
A, B = cirq.LineQubit.range(2)


@pytest.mark.parametrize(
    "groups",
    [
        None,
        [["XX", "Y0 Y1"], "Z0"],
        [[1, 2], [0]],
        [cirq.X(A) * cirq.X(B) + cirq.Y(A) * cirq.Y(B), cirq.Z(A)],
        [{"XX": 1.0, "YY": 1.0}, [("ZI", 0.5)]],
        [{"XX": "ZI", "YY": "-Z0 Z1"}, {"ZI": stim.PauliString("+Z_")}],
    ],
)
def test_right_circuits_pass_however_their_groups_are_given(groups):
    report = check_circuits(H, [cirq.Circuit(cirq.CNOT(A, B), cirq.H(A)), "ZI"], groups)
    assert (report.circuits, report.terms, report.failures) == (2, 3, [])


@pytest.mark.parametrize(
    ("circuits", "groups", "messages"),
    [
        (["XX", "ZZ"], None, ["YY is read by no circuit"]),
        ([BELL, "ZZ"], [["XX"], []], ["ZI is in no group", "YY is in no group"]),
        (
            ["XX", "IZ"],
            [["XX", "YY"], ["ZI"]],
            [
                "circuit 0: it turns YY into +YY, which is not Z-only, on qubit 0",
                "circuit 1: it turns ZI into +ZI, but does not measure qubit 0",
            ],
        ),
        (
            [BELL, "ZZ"],
            [{"XX": "ZI", "YY": "ZZ"}, ["ZI"]],
            ["circuit 0: it turns YY into -ZZ, but it is read as +ZZ"],
        ),
        (
            [BELL],
            [["XX", "YY", "ZI"]],
            [
                "circuit 0: it turns ZI into +XI, which is not Z-only, on qubit 0. "
                "No circuit can read it with XX: they anticommute"
            ],
        ),
    ],
)
def test_each_failure_has_a_counterexample(circuits, groups, messages):
    assert [f.message for f in check_circuits(H, circuits, groups).failures] == messages
    for check, error in (
        (verify_circuits, rq.VerificationError),
        (assert_measures, AssertionError),
    ):
        with pytest.raises(error) as caught:
            check(H, circuits, groups)
        assert all(message in str(caught.value) for message in messages)


def test_a_mutated_circuit_fails_exactly_where_dense_matrices_say():
    plan = rq.make_plan(molecule("h2"), shots=100, method="adhoc")
    rng, caught = np.random.default_rng(0), 0
    for _ in range(40):
        j = int(rng.integers(len(plan.settings)))
        circuits = [setting.clifford.copy() for setting in plan.settings]
        gate = str(rng.choice(["H", "S", "X", "Z", "CX", "CZ"]))
        extra = stim.CircuitInstruction(gate, rng.permutation(4)[: len(gate)].tolist())
        circuits[j].insert(int(rng.integers(len(circuits[j]) + 1)), extra)
        old, new = (
            (c + stim.Circuit("I 3")).to_tableau().to_unitary_matrix(endian="big")
            for c in (plan.settings[j].clifford, circuits[j])
        )
        changed = [
            (j, label)
            for label, _ in plan.settings[j].observable.terms()
            for p in [pauli_matrix(label)]
            if not np.allclose(old @ p @ old.conj().T, new @ p @ new.conj().T, atol=1e-5)
        ]
        assert [(f.circuit, f.term) for f in check_circuits(plan, circuits).failures] == changed
        caught += bool(changed)
    assert 10 < caught < 40


def test_the_assertion_takes_a_plan_or_a_grouping():
    grouping = rq.sorted_insertion(molecule("h2"))
    plan = rq.make_plan(grouping, shots=100, method="sorted-insertion")
    circuits = [setting.clifford for setting in plan.settings]
    assert_measures(plan)
    assert_measures(grouping, circuits)
    with pytest.raises(AssertionError, match="not Z-only"):
        assert_measures(grouping, circuits[::-1])
    with pytest.raises(AssertionError, match="shares"):
        assert_measures(rq.Plan(plan.hamiltonian, plan.settings[1:]))


@pytest.mark.parametrize(
    ("circuits", "groups", "message"),
    [
        ([cirq.Circuit(cirq.T(A))], None, "circuit 0: .* not a Clifford"),
        (BELL, None, "must be a list"),
        ([BELL], [[0], [1]], "2 groups for 1 circuits"),
        ([BELL], [["XXX"]], "circuit 0: .* 3 letters"),
        ([BELL], [[3]], "circuit 0: its group holds 3"),
        ([BELL], [{"XX": "XI"}], "not a signed string of I and Z"),
    ],
)
def test_input_that_cannot_be_checked_is_no_verdict(circuits, groups, message):
    with pytest.raises(rq.InputError, match=message):
        verify_circuits(H, circuits, groups)
