"""Other libraries' operators. A library is imported only if one of its objects is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import stim

from repackq.errors import InputError
from repackq.formats import limits
from repackq.formats.operators import fermions
from repackq.formats.operators.fermions import Fermions
from repackq.formats.operators.labels import PauliTerms, collect, widened
from repackq.formats.operators.pairs import as_number, read_pairs
from repackq.paulis import bits
from repackq.paulis.table import PauliTable

_MATRIX_WIRES = 8
"""A PennyLane observable known only by its matrix is decomposed on at most this many wires."""


def read_operator(source: Any, qubits: Sequence[Any] | None) -> PauliTerms | Fermions:
    """Reads an object in memory. `qubits` gives the order of an operator's own qubits."""
    library = _library(source)
    if library == "cirq":
        return _from_cirq(source, qubits)
    if library == "openfermion":
        return _from_openfermion(source)
    if library == "qiskit":
        return _from_qiskit(source)
    if library == "pennylane":
        return _from_pennylane(source, qubits)
    if isinstance(source, stim.PauliString):
        return _from_pairs([source])
    if isinstance(source, bytes) or not isinstance(source, Iterable) or hasattr(source, "nnz"):
        raise _unknown(source)
    entries = list(source.items() if isinstance(source, Mapping) else source)
    if entries and _holds_cirq(entries[0]):
        return _from_cirq(entries, qubits)
    return _from_pairs(entries)


def _library(source: Any) -> str | None:
    homes = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    return next((n for n in ("openfermion", "cirq", "qiskit", "pennylane") if n in homes), None)


def _unknown(source: Any) -> InputError:
    return InputError(
        f"a {type(source).__name__} is not a Hamiltonian; give a path, a dict or pairs of labels "
        "and coefficients, or an operator of Cirq, OpenFermion, Qiskit, PennyLane or Stim"
    )


def _place(k: int) -> str:
    return f"term {k + 1}"


def _from_pairs(entries: Iterable[Any]) -> PauliTerms:
    return collect(read_pairs(entries, _place), _place, from_file=False)


def _from_factors(terms: Iterable[tuple[Iterable[tuple[int, Any]], Any]]) -> PauliTerms:
    """Takes each term as its (position, letter) factors and its coefficient. None is zero."""
    spelled = [(" ".join([f"{p}{k}" for k, p in factors]), value) for factors, value in terms]
    return replace(_from_pairs(spelled or [("", 0.0)]), dense=False)


def _on_own_qubits(
    terms: list[tuple[Iterable[tuple[Any, Any]], Any]], own: set[Any], qubits: Sequence[Any] | None
) -> PauliTerms:
    """Lays out terms on Cirq qubits: as `qubits` says, else by line index, else sorted."""
    import cirq

    on_line = all(type(q) is cirq.LineQubit and 0 <= q.x < limits.QUBITS for q in own)
    if on_line and (qubits is None or own.isdisjoint(qubits)):
        order = cirq.LineQubit.range(max((q.x for q in own), default=0) + 1)
        named = None
    else:
        order = sorted(own) if qubits is None else list(qubits)
        named = tuple(order)
    if missing := own.difference(order):
        raise InputError(
            f"the operator acts on {min(missing)}, which is not among the qubits given"
        )
    position = {qubit: k for k, qubit in enumerate(order)}
    read = _from_factors((((position[q], p) for q, p in factors), c) for factors, c in terms)
    return replace(read, paulis=widened(read.paulis, len(order)), known={"qubits": named})


def _holds_cirq(entry: Any) -> bool:
    parts = entry if isinstance(entry, tuple | list) else [entry]
    return any(_library(part) == "cirq" for part in parts)


def _from_cirq(source: Any, qubits: Sequence[Any] | None) -> PauliTerms:
    import cirq

    terms: list[tuple[Iterable[tuple[Any, Any]], Any]] = []
    own: set[Any] = set()
    for entry in source if isinstance(source, list | cirq.PauliSum) else [source]:
        string, weight = entry, 1
        if isinstance(entry, tuple | list) and len(entry) == 2:
            string, weight = entry if _library(entry[0]) == "cirq" else entry[::-1]
        if isinstance(string, cirq.BaseDensePauliString):
            own.update(line := cirq.LineQubit.range(len(string)))
            string = string.on(*line)
        elif isinstance(string, cirq.Operation) and isinstance(string.gate, cirq.IdentityGate):
            own.update(string.qubits)
            string = cirq.PauliString()
        if not isinstance(string, cirq.PauliString | cirq.MutablePauliString):
            raise _unknown(string)
        own.update(string.keys())
        terms.append((string.items(), as_number(string.coefficient) * as_number(weight)))
    if not all(isinstance(qubit, cirq.Qid) and qubit.dimension == 2 for qubit in own):
        raise InputError("the operator acts on something other than qubits")
    return _on_own_qubits(terms, own, qubits)


def _from_openfermion(source: Any) -> PauliTerms | Fermions:
    import openfermion as of

    if isinstance(source, of.QubitOperator | of.IsingOperator):
        return _from_factors(source.terms.items())
    if isinstance(source, of.MolecularData):
        if source.one_body_integrals is None or source.two_body_integrals is None:
            raise InputError("this MolecularData has no integrals; run a calculation first")
        return fermions.from_integrals(
            source.nuclear_repulsion,
            source.one_body_integrals,
            source.two_body_integrals.transpose(0, 3, 1, 2),
            electrons=int(source.n_electrons),
            spin=int(source.multiplicity) - 1,
        )
    if isinstance(source, of.PolynomialTensor) and not isinstance(source, of.InteractionRDM):
        limits.check(source.n_qubits, limits.MODES, "fermionic modes")
        parts = [fermions.constant(as_number(source.constant))]
        for daggers, tensor in source.n_body_tensors.items():
            if daggers:
                modes, values = fermions.entries(f"the tensor {daggers}", np.asarray(tensor))
                parts.append(fermions.ladders(modes, daggers, values))
        return Fermions(parts, source.n_qubits)
    if isinstance(source, of.MajoranaOperator | of.DiagonalCoulombHamiltonian):
        source = of.get_fermion_operator(source)
    if isinstance(source, of.FermionOperator):
        return fermions.from_products((term, as_number(c)) for term, c in source.terms.items())
    raise _unknown(source)


def _from_qiskit(source: Any) -> PauliTerms:
    from qiskit import quantum_info as qi

    if isinstance(source, qi.SparseObservable):
        source = qi.SparsePauliOp.from_sparse_observable(source)
    elif isinstance(source, qi.Pauli | qi.PauliList):
        source = qi.SparsePauliOp(source)
    if not isinstance(source, qi.SparsePauliOp):
        raise _unknown(source)
    limits.check_table(source.size, source.num_qubits)
    values = source.coeffs
    if values.dtype == object:
        values = np.array([as_number(value) for value in values])
    paulis = PauliTable(bits.pack(source.paulis.x), bits.pack(source.paulis.z), source.num_qubits)
    return PauliTerms(paulis, values * np.array([1, -1j, -1, 1j])[source.paulis.phase])


def _from_pennylane(source: Any, qubits: Sequence[Any] | None) -> PauliTerms:
    import pennylane as qml

    sentence = getattr(source, "pauli_rep", None)
    if sentence is None:
        if not isinstance(source, qml.operation.Operator):
            raise _unknown(source)
        sentence = _pauli_sentence(source)
    terms = [
        ([(_wire(wire), letter) for wire, letter in word.items()], as_number(value))
        for word, value in sentence.items()
    ]
    wires = set(map(_wire, source.wires))
    if all(isinstance(wire, int) and wire >= 0 for wire in wires):
        read = _from_factors(terms)
        return replace(read, paulis=widened(read.paulis, max(wires, default=0) + 1))
    import cirq

    names = {w: cirq.q(w if isinstance(w, int) else str(w)) for w in wires}
    renamed: list[Any] = [([(names[w], p) for w, p in factors], c) for factors, c in terms]
    return _on_own_qubits(renamed, set(names.values()), qubits)


def _wire(wire: Any) -> Any:
    """PennyLane's Bravyi-Kitaev mapping gives some wires as floats, such as 3.0."""
    return int(wire) if isinstance(wire, float | np.number) and float(wire).is_integer() else wire


def _pauli_sentence(operator: Any) -> Any:
    """Expands a PennyLane operator with parts, such as `Hermitian`, that are not Pauli words."""
    import pennylane as qml

    if operator.pauli_rep is not None:
        return operator.pauli_rep
    if isinstance(operator, qml.ops.SProd):
        return as_number(operator.scalar) * _pauli_sentence(operator.base)
    if isinstance(operator, qml.ops.Sum | qml.ops.Prod):
        total, *others = map(_pauli_sentence, operator.operands)
        for other in others:
            total = total + other if isinstance(operator, qml.ops.Sum) else total @ other
        return total
    if not operator.has_matrix or len(operator.wires) > _MATRIX_WIRES:
        raise InputError(
            f"{operator.name} is not a sum of Pauli words, nor a matrix on at most "
            f"{_MATRIX_WIRES} wires; expand it with pennylane.pauli_decompose"
        )
    # PennyLane drops parts under an absolute size, so it is given a matrix of size one.
    matrix = np.asarray(operator.matrix())
    scale = float(np.abs(matrix).max()) or 1.0
    return scale * qml.pauli_decompose(
        matrix / scale, wire_order=operator.wires, pauli=True, check_hermitian=False
    )
