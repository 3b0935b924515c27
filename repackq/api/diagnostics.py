"""The paper's two ways to tell when covariance matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from repackq.arrays import FloatArray
from repackq.errors import InputError, whole_number
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.grouping.grouping import Grouping
from repackq.inputs import OperatorLike, ParamsLike, QubitsLike, StateLike
from repackq.moments.exact import as_exact_state
from repackq.moments.spectrum import width_bounds
from repackq.planning.allocation import sum_over_groups


@dataclass(frozen=True)
class CovarianceDiagnostic:
    """‖c‖² / W², where W is the distance from the lowest eigenvalue of H to the highest.

    It is at most 1/4. Some state has no more than four times this fraction of Var(H) in the terms'
    own variances, so where it is small, methods that ignore covariance can do badly.

    Attributes:
        ratio: A lower and an upper bound on ‖c‖² / W².
        width: A lower and an upper bound on W. They are equal where W could be computed.
    """

    ratio: tuple[float, float]
    width: tuple[float, float]


def covariance_diagnostic(hamiltonian: OperatorLike) -> CovarianceDiagnostic:
    """The paper's ‖c‖² / W²: exact on small Hamiltonians, and between proven bounds on others.

    W is taken over all states of the qubits, whatever their electrons. It is exact while the number
    of distinct X masks times 2^n is at most 2^24. Otherwise it is at most 2 Σ|c|, and at least
    2‖c‖ and the gap between the best two product states that a mean-field search finds.

    >>> rq.covariance_diagnostic({"ZI": 1.0, "IZ": 1.0}).ratio
    (0.125, 0.125)
    """
    hamiltonian = as_hamiltonian(hamiltonian)
    if not len(hamiltonian):
        raise InputError("the Hamiltonian is a constant, so ‖c‖² / W² is 0 / 0")
    low, high = width_bounds(hamiltonian)
    least, most = (float(((hamiltonian.coefficients / w) ** 2).sum()) for w in (high, low))
    return CovarianceDiagnostic((least, most), (low, high))


def insertion_gain(
    grouping: Grouping,
    shots: "Sequence[float] | FloatArray",
    state: StateLike,
    *,
    term: int,
    group: int,
    qubits: "QubitsLike | None" = None,
    params: "ParamsLike | None" = None,
) -> float:
    """How far the variance falls if one more group reads one more term. Below zero, it rises.

    This is the paper's one-step lemma, for shot-weighted shares and unchanged shots. With s the
    term, ℓ the group, α_i the shots that read term i and α_is those that read both i and s, it is

        M_ℓ c_s / (α_s (α_s + M_ℓ)) × (c_s Var(P_s) + 2 Σ_{i≠s} c_i Cov(P_i, P_s) w_i),

    where w_i is (α_is − α_s) / α_i for i in the group, and α_is / α_i for the rest.

    >>> grouping = rq.sorted_insertion({"ZI": 1.0, "IX": 0.8, "IZ": 0.5})
    >>> term = [label for label, _ in grouping.hamiltonian.terms()].index("ZI")
    >>> round(rq.insertion_gain(grouping, [50, 50], "mixed", term=term, group=1), 6)
    0.01

    Args:
        grouping: The groups before the insertion.
        shots: The shots of each group, which need not be whole.
        state: Anything that `exact_variance` takes.
        term: An index into `hamiltonian.terms()`.
        group: The index of a group that the term is compatible with, and not yet in.
        qubits: A circuit's qubit for each position of the Hamiltonian.
        params: Values for a circuit's symbols.
    """
    if not isinstance(grouping, Grouping):
        raise InputError(f"expected a Grouping, and got a {type(grouping).__name__}")
    hamiltonian, offsets, members = grouping.hamiltonian, grouping.offsets, grouping.members
    term, group = _index("term", term, len(hamiltonian)), _index("group", group, len(grouping))
    shots = np.asarray(_shots(shots, len(grouping)))
    _check_insertion(grouping, term, group)
    exact = as_exact_state(state, hamiltonian, qubits=qubits, params=params)

    holds_term = np.add.reduceat(members == term, offsets[:-1]) > 0
    read = sum_over_groups(offsets, members, shots, len(hamiltonian))
    weights = sum_over_groups(offsets, members, shots * holds_term, len(hamiltonian))
    weights[grouping.groups[group]] -= read[term]
    weights *= 2 / read
    weights[term] = 1
    others = np.flatnonzero(weights)
    pairs = np.stack([np.full_like(others, term), others], axis=1).ravel()
    blocks = exact.block_covariances(hamiltonian.paulis[pairs], 2 * np.arange(len(others) + 1))
    total = math.fsum(hamiltonian.coefficients[others] * weights[others] * blocks[1::4])
    scale = shots[group] / (read[term] * (read[term] + shots[group]))
    return float(scale * hamiltonian.coefficients[term] * total)


def _index(name: str, value: int, count: int) -> int:
    if (index := whole_number(name, value, least=0)) >= count:
        raise InputError(f"{name} must be from 0 to {count - 1}; got {index}")
    return index


def _shots(shots: Any, groups: int) -> np.ndarray:
    try:
        counts = np.array(shots, float)
    except (TypeError, ValueError):
        counts = np.zeros(0)
    if counts.shape != (groups,) or not (np.isfinite(counts) & (counts > 0)).all():
        raise InputError(f"shots must hold a number above zero for each of the {groups} groups")
    return counts


def _check_insertion(grouping: Grouping, term: int, group: int) -> None:
    if term in grouping.groups[group]:
        name = grouping.hamiltonian.paulis.name(term)
        raise InputError(f"group {group} already holds term {term} ({name})")
    groups = list(grouping.groups)
    groups[group] = np.append(groups[group], term)
    Grouping(grouping.hamiltonian, groups, commutation=grouping.commutation)
