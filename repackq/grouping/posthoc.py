"""Post-hoc repacking: Algorithm 1 of Rowland et al."""

from collections.abc import Iterable, Sequence

import numpy as np
import stim

from repackq import progress
from repackq.arrays import IntArray
from repackq.cliffords.diagonal import as_tableau, measured_paulis
from repackq.errors import InputError
from repackq.grouping.commutation import block_size
from repackq.grouping.grouping import Grouping, grouping_by_term
from repackq.grouping.sieve import compatible_groups
from repackq.paulis.span import Spans, rows_of, spans_of
from repackq.paulis.table import PauliTable


def repack_posthoc(
    grouping: Grouping, cliffords: Iterable[stim.Circuit | stim.Tableau]
) -> Grouping:
    """Adds to each group every term that its Clifford makes Z-only. The circuits do not change.

    >>> import stim
    >>> grouping = rq.sorted_insertion({"ZI": 1.0, "IX": 0.8, "IZ": 0.5})
    >>> repacked = rq.repack_posthoc(grouping, [stim.Circuit("H 1"), stim.Circuit()])
    >>> [len(group) for group in repacked.groups]
    [2, 2]
    """
    if not isinstance(grouping, Grouping):
        raise InputError("repack_posthoc takes a Grouping, such as sorted_insertion returns")
    hamiltonian, n = grouping.hamiltonian, grouping.hamiltonian.num_qubits
    cliffords = list(cliffords)
    if len(cliffords) != len(grouping):
        raise InputError(f"{len(grouping)} groups need as many Cliffords; got {len(cliffords)}")
    if not cliffords:
        return grouping
    measured = [_measured(j, clifford, n) for j, clifford in enumerate(cliffords)]
    spans, blockwise = _spans(measured, block_size(grouping.commutation, n))
    counts, groups = readable_in(hamiltonian.paulis, spans)
    rule = grouping.commutation if blockwise else "full"
    terms = np.arange(len(hamiltonian))
    repacked = grouping_by_term(hamiltonian, rule, terms, counts, groups, origin=grouping.origin)
    for j, group in enumerate(grouping.groups):
        held = repacked.groups[j] if j < len(repacked) else group[:0]
        if len(lost := group[~np.isin(group, held)]):
            name = hamiltonian.paulis.name(lost[0])
            raise InputError(f"Clifford {j} does not make {name}, a term of group {j}, Z-only")
    return repacked


def readable_terms(paulis: PauliTable, tableaus: Sequence[stim.Tableau]) -> list[IntArray]:
    """For each of one or more Cliffords, the rows that it makes Z-only."""
    spans, _ = _spans([measured_paulis(tableau) for tableau in tableaus], paulis.num_qubits)
    counts, groups = readable_in(paulis, spans)
    rows = np.repeat(np.arange(len(paulis)), counts)[np.argsort(groups, kind="stable")]
    return np.split(rows, np.cumsum(np.bincount(groups, minlength=len(tableaus)))[:-1])


def readable_in(paulis: PauliTable, spans: Spans) -> tuple[IntArray, np.ndarray]:
    """The sets that each row commutes with: their count, then all in order.

    U P U† is Z-only exactly when P commutes with every U† Z_q U.
    """
    with progress.stage("Repacking"):
        terms = np.arange(len(paulis))
        return compatible_groups(rows_of(paulis), terms, spans.generators, spans.ranks)


def _measured(j: int, clifford: object, num_qubits: int) -> PauliTable:
    if not isinstance(clifford, stim.Circuit | stim.Tableau):
        kind = type(clifford).__name__
        raise InputError(f"Clifford {j} must be a stim.Circuit or a stim.Tableau; got a {kind}")
    try:
        return measured_paulis(as_tableau(clifford, num_qubits))
    except InputError as error:
        raise InputError(f"Clifford {j}: {error}") from error


def _spans(measured: Sequence[PauliTable], block: int) -> tuple[Spans, bool]:
    """Light generators of what each Clifford measures, and whether they keep to the blocks."""
    table = PauliTable.concatenate(measured)
    n = table.num_qubits
    offsets, members = n * np.arange(len(measured) + 1), np.arange(len(table))
    spans, misfits = spans_of(table, offsets, members, block)
    if (misfits < 0).all():
        return spans, True
    return spans_of(table, offsets, members, n)[0], False
