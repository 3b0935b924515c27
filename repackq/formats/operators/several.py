"""A list of operators, brought onto the same qubits."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from repackq.errors import InputError
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.formats.qubits import as_qubits
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian, sum_of_paulis
from repackq.paulis.mappings import MAPPINGS
from repackq.paulis.table import PauliTable


def as_hamiltonians(sources: Any, qubits: Any = None) -> list[Hamiltonian]:
    """Each operator, with identities on the qubits that only the others act on.

    One operator counts as a list of one. An operator that names no qubits has `qubits[k]`, or else
    `cirq.LineQubit(k)`, at position k.
    """
    sources = _listed(sources)
    if not sources:
        raise InputError("the list of observables is empty")
    mapped = next((one for one in sources if isinstance(one, Hamiltonian) and one.mapping), None)
    operators = []
    for k, source in enumerate(sources):
        try:
            operators.append(_read(source, mapped))
        except InputError as error:
            raise InputError(f"observable {k}: {error}") from error
    check_same_modes(operators)
    width = max(one.num_qubits for one in operators)
    if qubits is None and not any(one.qubits for one in operators):
        return [as_hamiltonian(one, num_qubits=width) for one in operators]
    named = {qubit for one in operators for qubit in one.qubits or ()}
    order = () if qubits is None else as_qubits(qubits)
    if len(order) >= width and named <= set(order):
        return [_moved(one, one.qubits or order[: one.num_qubits], order) for one in operators]
    every = {qubit for one in operators for qubit in one.cirq_qubits()}
    if len({type(qubit) for qubit in every}) > 1 and every != named:
        raise InputError(
            "some observables name their qubits and others only number them; give qubits=[...] "
            "with the qubit for each number"
        )
    whole = (one.cirq_qubits() for one in operators if one.num_qubits == len(every))
    order = next(whole, ()) or tuple(sorted(every))
    return [_moved(one, one.cirq_qubits(), order) for one in operators]


def check_same_modes(operators: Sequence[Hamiltonian]) -> None:
    """Checks that a state of the qubits holds the same fermions for each operator."""
    mapped = [one for one in operators if one.mapping]
    # Only Jordan-Wigner maps an operator the same whatever the number of modes.
    sized = [one for one in mapped if one.hartree_fock or one.mapping != MAPPINGS[0]]
    for field, among in (("mapping", mapped), ("spin_order", mapped), ("num_modes", sized)):
        if len(found := {getattr(one, field) for one in among} - {None}) > 1:
            raise InputError(
                f"the observables differ in {field} ({', '.join(sorted(map(str, found)))}), so "
                "no one state means the same to all of them; as_hamiltonian takes mapping= and "
                "num_qubits= for an operator on fermions"
            )


def _read(source: Any, mapped: Hamiltonian | None) -> Hamiltonian:
    """An operator that is still on fermions is mapped as `mapped` was."""
    if isinstance(source, list | tuple) and any(isinstance(one, Hamiltonian) for one in source):
        raise InputError("this is itself a list of operators; unpack it, as in [h, *operators]")
    operator = as_hamiltonian({source: 1.0} if _is_label(source) else source)
    on_fermions = not isinstance(source, Hamiltonian) and "cutoff" in operator.source
    if mapped is None or not on_fermions or mapped.mapping in (None, MAPPINGS[0]):
        return operator
    return as_hamiltonian(source, mapping=mapped.mapping, num_qubits=mapped.num_modes)


def _is_label(source: Any) -> bool:
    is_text = isinstance(source, str) and not os.path.exists(source)
    return is_text and re.fullmatch(r"[IXYZ]+|([IXYZ][0-9]+ ?)+", source) is not None


def _listed(sources: Any) -> list[Any]:
    """Lists of terms, and the sums of Cirq and Qiskit, can be iterated but are one operator."""
    if isinstance(sources, Mapping) and any(
        isinstance(one, Hamiltonian | Mapping) or hasattr(one, "terms") for one in sources.values()
    ):
        raise InputError("observables go in a list, not by name; give list(observables.values())")
    is_array = isinstance(sources, np.ndarray) and (sources.dtype == object or sources.ndim == 3)
    is_list = is_array or type(sources).__name__ == "PauliList"
    is_list |= isinstance(sources, Iterable) and type(sources).__module__ == "builtins"
    if not is_list or isinstance(sources, str | bytes | Mapping):
        return [sources]
    entries = list(sources)
    is_term = (
        isinstance(one, tuple | list) and len(one) == 2 and any(map(np.isscalar, one))
        for one in entries
    )
    return [entries] if entries and all(is_term) else entries


def _moved(operator: Hamiltonian, own: tuple[Any, ...], order: tuple[Any, ...]) -> Hamiltonian:
    if own == order[: len(own)]:
        wide = as_hamiltonian(replace(operator, qubits=None), num_qubits=len(order))
        return replace(wide, qubits=order)
    places, masks = [order.index(qubit) for qubit in own], []
    for words in (operator.paulis.x, operator.paulis.z):
        rows = np.zeros((len(operator), len(order)), np.uint8)
        rows[:, places] = bits.unpack(words, len(own))
        masks.append(bits.pack(rows))
    paulis = PauliTable(masks[0], masks[1], len(order))
    return sum_of_paulis(paulis, operator.coefficients, operator.constant, qubits=order)
