import cirq
import numpy as np
import openfermion as of
import pytest
import stim

import repackq as rq
from tests.formats.reference import assert_same
from tests.support import matrix, molecule

TERMS = {"XYZI": 0.5, "ZIII": -1.25, "IIYX": 2.0, "IZIY": 0.125}
FACTORS = [([(k, p) for k, p in enumerate(label) if p != "I"], c) for label, c in TERMS.items()]
CONSTANT = 0.75


def in_cirq(qubits):
    strings = (cirq.PauliString({qubits[k]: p for k, p in f}, coefficient=c) for f, c in FACTORS)
    return sum(strings, cirq.PauliSum()) + CONSTANT


def in_openfermion():
    return sum((of.QubitOperator(f, c) for f, c in FACTORS), of.QubitOperator((), CONSTANT))


def in_qiskit():
    info = pytest.importorskip("qiskit.quantum_info")
    sparse = [("".join(p for _, p in f), [k for k, _ in f], c) for f, c in FACTORS]
    return info.SparsePauliOp.from_sparse_list([*sparse, ("", [], CONSTANT)], 4)


def in_pennylane(wires=range(4)):
    qml = pytest.importorskip("pennylane")
    words = [qml.prod(*(getattr(qml, p)(wires[k]) for k, p in f[::-1])) for f, _ in FACTORS]
    return qml.Hamiltonian([*TERMS.values(), CONSTANT], [*words, qml.I(wires[0])])


OPERATORS = {
    "cirq": lambda: in_cirq(cirq.LineQubit.range(4)),
    "openfermion": in_openfermion,
    "qiskit": in_qiskit,
    "pennylane": in_pennylane,
}


def assert_is_the_operator(h):
    assert (dict(h.terms()), h.constant) == (TERMS, CONSTANT)


@pytest.mark.parametrize("library", OPERATORS)
def test_each_librarys_operator_and_its_print_give_the_same_terms(saved, library):
    operator = OPERATORS[library]()
    assert_is_the_operator(rq.as_hamiltonian(operator))
    assert_is_the_operator(rq.load_hamiltonian(saved(str(operator))))


def test_other_forms_of_the_same_operator(saved):
    from qiskit.quantum_info import SparseObservable

    for source in (
        in_openfermion().terms,
        in_pennylane().pauli_rep,
        SparseObservable(in_qiskit()),
        list(in_cirq(cirq.LineQubit.range(4))),
        [(-stim.PauliString(label), -c) for label, c in {**TERMS, "IIII": CONSTANT}.items()],
        ((c, label) for label, c in {**TERMS, "I": CONSTANT}.items()),
        saved(cirq.to_json(in_cirq(cirq.LineQubit.range(4)))),
    ):
        assert_is_the_operator(rq.as_hamiltonian(source))


def test_single_strings_keep_their_signs():
    from qiskit.quantum_info import Pauli

    q = cirq.LineQubit(1)
    for source in (stim.PauliString("-_Y"), Pauli("-YI"), -cirq.Y(q), -cirq.DensePauliString("IY")):
        assert rq.as_hamiltonian(source).terms() == [("IY", -1.0)]


def test_stim_strings_of_different_lengths_are_padded_as_in_stim():
    h = rq.as_hamiltonian([stim.PauliString("Z1"), stim.PauliString("X__")])
    assert h.terms() == [("IZI", 1.0), ("XII", 1.0)]


def test_a_pauli_sum_keeps_its_own_qubits(saved):
    grid = cirq.GridQubit.rect(2, 2, top=3)
    for source in (in_cirq(grid), saved(str(in_cirq(grid)))):
        assert_is_the_operator(h := rq.as_hamiltonian(source))
        assert h.qubits == tuple(grid)
    backwards = rq.as_hamiltonian(in_cirq(grid), qubits=grid[::-1])
    assert dict(backwards.terms()) == {label[::-1]: c for label, c in TERMS.items()}
    assert (
        rq.to_cirq(backwards)
        == in_cirq(grid)
        == rq.to_cirq(rq.as_hamiltonian(TERMS, qubits=grid)) + CONSTANT
    )
    with pytest.raises(rq.InputError, match="not among the qubits"):
        rq.as_hamiltonian(in_cirq(grid), qubits=grid[1:])


def test_named_wires_become_named_qubits():
    h = rq.as_hamiltonian(in_pennylane("dcba"), qubits=list("dcba"))
    assert_is_the_operator(h)
    assert h.qubits == tuple(map(cirq.NamedQubit, "dcba"))


def test_a_pennylane_observable_given_as_a_matrix():
    qml = pytest.importorskip("pennylane")
    block = np.arange(16).reshape(4, 4) * (1 + 1j)
    operator = 2 * qml.Hermitian(block + block.conj().T, [2, 0]) @ qml.Z(1) + qml.H(0)
    np.testing.assert_allclose(matrix(rq.as_hamiltonian(operator)), qml.matrix(operator, range(3)))


def test_an_interaction_operator_maps_as_in_openfermion():
    operator = of.random_interaction_operator(4, real=False, seed=1)
    assert_same(rq.as_hamiltonian(operator), of.jordan_wigner(of.get_fermion_operator(operator)))


def test_openfermions_saved_text_is_read(tmp_path):
    operator = of.fermi_hubbard(2, 2, 1.0, 4.0) + 0.5
    of.save_operator(operator, "hubbard", str(tmp_path), plain_text=True)
    assert_same(rq.load_hamiltonian(tmp_path / "hubbard.data"), of.jordan_wigner(operator))


def test_exports_equal_the_libraries_own_operators():
    h = rq.as_hamiltonian({**TERMS, "IIII": CONSTANT})
    assert rq.to_cirq(h) == in_cirq(cirq.LineQubit.range(4))
    assert rq.to_openfermion(h) == in_openfermion()


@pytest.mark.parametrize("export", [rq.to_cirq, rq.to_openfermion])
def test_exports_keep_coefficients_in_joules(export):
    h = rq.as_hamiltonian([(label, c * 4.36e-18) for label, c in molecule("lih").terms()])
    assert rq.as_hamiltonian(export(h)) == h


def test_a_hamiltonian_comes_back_as_it_is():
    assert rq.as_hamiltonian(molecule("h2")) is molecule("h2")


def test_repeats_add_up_and_the_identity_is_the_constant():
    h = rq.as_hamiltonian([("Z0", 2), ("z", 3), ("I", 2.5), ("X0", 1e-12j), ("Y0", 1e-30)])
    assert (h.terms(), h.constant) == ([("Z", 5.0), ("Y", 1e-30)], 2.5)
    assert rq.as_hamiltonian({"II": 2.5}).num_qubits == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"Z": 1 + 0.5j}, "not Hermitian: Z"),
        ({"XX": 1, "Z": 1}, "length 1"),
        ({"XX": None}, "not a number"),
        ({"Z4000000000": 1}, "limit"),
        (of.QubitOperator("Z4000000000"), "limit"),
        (of.FermionOperator("4000000000^ 0"), "limit"),
        (cirq.measure(cirq.LineQubit(0)), "not a Hamiltonian"),
        (["XX"], "not a .* pair"),
        (cirq.T(cirq.LineQubit(0)), "not Hermitian"),
        (None, "not a Hamiltonian"),
        ({}, "no terms"),
    ],
)
def test_what_is_no_hamiltonian_is_refused(source, message):
    with pytest.raises(rq.InputError, match=message):
        rq.as_hamiltonian(source)
