import numpy as np
import pytest
import stim

import repackq as rq
from repackq.cliffords.diagonal import as_tableau
from repackq.cliffords.synthesis import diagonalizing_circuits
from repackq.grouping import adhoc, sieve, sorted_insertion
from repackq.grouping.grouping import group_spans
from repackq.paulis import bits
from tests import plain
from tests.support import molecule, random_terms

WIDTHS = [1, 2, 3, 5, 9, 31, 63, 64, 65, 128, 129, 200]


def as_lists(grouping):
    return [group.tolist() for group in grouping.groups]


def cases(num_qubits):
    rng = np.random.default_rng(num_qubits)
    for rule, weight in [("full", None), ("full", 12), ("qubitwise", 9), (2, 9), (7, 30), (70, 99)]:
        h = rq.as_hamiltonian(random_terms(rng, num_qubits, 45, weight))
        yield h, rule, {"full": num_qubits, "qubitwise": 1}.get(rule, rule)


@pytest.mark.parametrize("num_qubits", WIDTHS)
def test_the_three_algorithms_equal_the_papers(num_qubits):
    for h, rule, block in cases(num_qubits):
        terms, grouping = h.terms(), rq.sorted_insertion(h, commutation=rule)
        groups = plain.sorted_insertion(terms, block)
        assert as_lists(grouping) == groups
        assert as_lists(rq.repack_adhoc(grouping)) == plain.adhoc(terms, groups, block)
        circuits = diagonalizing_circuits(group_spans(grouping))
        expected = plain.posthoc(terms, [as_tableau(c, num_qubits) for c in circuits])
        assert as_lists(rq.repack_posthoc(grouping, circuits)) == expected


def test_adhoc_repacking_counts_the_memberships_of_an_overlapped_start():
    rng = np.random.default_rng(1)
    h = rq.as_hamiltonian(random_terms(rng, 6, 80, 3))
    groups = plain.sorted_insertion(h.terms(), 6) + [[i] for i in range(0, len(h), 3)]
    assert as_lists(rq.repack_adhoc(rq.Grouping(h, groups))) == plain.adhoc(h.terms(), groups, 6)


@pytest.mark.parametrize("num_qubits", [54, 64, 130])
def test_planes_are_the_rows_transposed(num_qubits):
    rng, width = np.random.default_rng(0), 2 * bits.word_count(num_qubits)
    rows = rng.integers(2**64, size=(sieve.BLOCK - 5, width), dtype=np.uint64)
    planes = sieve.new_planes(width)
    sieve.fill_planes(planes, rows, np.arange(len(rows)))
    swapped = np.roll(rows, width // 2, axis=1)
    assert (bits.unpack(swapped, 64 * width) == bits.unpack(planes[:-2], len(rows)).T).all()


def commutation_matrix(h):
    x, z = h.paulis.x[:, 0], h.paulis.z[:, 0]
    return np.bitwise_count((x[:, None] & z) ^ (z[:, None] & x)) % 2 == 0


def test_many_blocks_slabs_and_batches_give_the_same_groups(monkeypatch):
    import heapq

    monkeypatch.setattr(sorted_insertion, "_CHUNK", 2500)
    monkeypatch.setattr(sorted_insertion, "_SLAB_GROUPS", 37)
    monkeypatch.setattr(adhoc, "_LARGEST_BATCH", 700)
    h = rq.as_hamiltonian(random_terms(np.random.default_rng(2), 20, 6000, 7))
    fits, squares = commutation_matrix(h), h.coefficients**2
    open_to, groups = np.ones((len(h), len(h)), bool), {}

    def insert(i):
        j = int(open_to[:, i].argmax())
        open_to[j] &= fits[i]
        open_to[j, i] = False
        groups.setdefault(j, []).append(int(i))

    for i in np.argsort(-squares):
        insert(i)
    grouping = rq.sorted_insertion(h)
    assert as_lists(grouping) == [sorted(group) for group in groups.values()]

    open_to = open_to[: len(groups)]
    heap = sorted((-square, i, 1) for i, square in enumerate(squares))
    while heap:
        _, i, held = heapq.heappop(heap)
        if open_to[:, i].any():
            insert(i)
            heapq.heappush(heap, (-squares[i] / (held + 1), i, held + 1))
    assert as_lists(rq.repack_adhoc(grouping)) == [sorted(group) for group in groups.values()]


def test_adhoc_repacking_is_maximal():
    h = molecule("nh3")
    fits = commutation_matrix(h)
    for group in rq.repack_adhoc(rq.sorted_insertion(h)).groups:
        assert np.flatnonzero(fits[group].all(axis=0)).tolist() == group.tolist()


@pytest.mark.parametrize(("name", "groups"), [("lih", 43), ("beh2", 36), ("h6", 37), ("h2o", 50)])
def test_sorted_insertion_finds_as_many_groups_as_the_authors(name, groups):
    assert len(rq.sorted_insertion(molecule(name))) == groups


@pytest.mark.parametrize("scale", [4.359744722e-18, 627.5, 1e-170, 1e170])
def test_groups_depend_on_neither_the_unit_nor_the_order_of_terms(scale):
    h = molecule("lih")
    scaled = rq.as_hamiltonian([(label, scale * c) for label, c in reversed(h.terms())])
    assert as_lists(rq.sorted_insertion(scaled)) == as_lists(rq.sorted_insertion(h))


def test_posthoc_takes_tableaus_and_says_when_they_leave_the_rule():
    h = rq.as_hamiltonian({"XX": 3.0, "ZZ": 2.0, "YY": 1.0})
    grouping = rq.sorted_insertion(h, "qubitwise")
    bell = stim.Tableau.from_circuit(stim.Circuit("CX 0 1\nH 0"))
    repacked = rq.repack_posthoc(grouping, [bell] * 3)
    assert as_lists(repacked) == [[0, 1, 2]] * 3
    assert repacked.commutation == "full"


@pytest.mark.parametrize(
    ("cliffords", "message"),
    [
        ([stim.Circuit()], "2 groups need as many"),
        ([stim.Circuit(), stim.Circuit()], "Clifford 1 does not make X"),
        ([stim.Circuit(), stim.Circuit("M 0")], "Clifford 1: .*unitary"),
        ([stim.Circuit("H 3"), stim.Circuit("H 0")], "acts on qubit 3"),
        (["H 0", "H 0"], "must be a stim.Circuit"),
    ],
)
def test_posthoc_refuses_cliffords_that_do_not_fit(cliffords, message):
    with pytest.raises(rq.InputError, match=message):
        rq.repack_posthoc(rq.sorted_insertion({"Z": 2.0, "X": 1.0}), cliffords)


@pytest.mark.parametrize(
    ("groups", "rule", "message"),
    [
        ([[0, 1, 2]], "full", r"ZI \(term 0\) and XX \(term 2\)"),
        ([[0], [1, 2]], "qubitwise", "ZZ .* and XX"),
        ([[0, 1]], "full", r"no group, starting with 2 \(XX\)"),
        ([[0, 1], [2, 3]], "full", "holds 3"),
        ([[0, 1], [-1]], "full", "holds -1"),
        ([[0, 1, 1], [2]], "full", "more than once"),
        ([[0, 1], [2], []], "full", "group 2 is empty"),
        ([[0, 1], [2.0]], "full", "must hold indices"),
        ([0, 1, 2], "full", "must hold indices"),
        ([[0, 1], [2]], "fully", "commutation must be"),
        ([[0, 1], [2]], 0, "commutation must be"),
    ],
)
def test_a_users_grouping_is_checked(groups, rule, message):
    with pytest.raises(rq.InputError, match=message):
        rq.Grouping({"ZI": 1.0, "ZZ": 1.0, "XX": 1.0}, groups, commutation=rule)


def test_a_constant_has_no_groups():
    grouping = rq.sorted_insertion({"II": 2.5})
    assert grouping.groups == rq.repack_adhoc(grouping).groups == []
    assert rq.repack_posthoc(grouping, []).groups == []


def test_posthoc_on_owp_agrees_with_stim_on_members_and_others(shared_data):
    h = rq.load_hamiltonian(shared_data / "public" / "owp.npz")
    plan, rng = rq.make_plan(h, 10**6, method="posthoc"), np.random.default_rng(0)
    for j in rng.choice(len(plan.settings), 30):
        setting, others = plan.settings[j], h.paulis[rng.choice(len(h), 200)].labels()
        members, tableau = set(setting.observable.paulis.labels()), setting.tableau
        for label in [*members, *others]:
            z_only = not tableau(stim.PauliString(label)).pauli_indices("XY")
            assert z_only == (label in members)
