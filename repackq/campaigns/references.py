"""Exact values to draw beside a scan, where they are cheap. They are no part of any point."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from repackq import notices, progress
from repackq.campaigns.observables import operators_of
from repackq.campaigns.points import Point
from repackq.campaigns.steps import Performer, Step, exact_mean, prepared, step_on
from repackq.errors import InputError
from repackq.moments.exact import as_exact_state
from repackq.moments.fci import fci_state
from repackq.moments.spectrum import extremes
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.states.preparation import BasisState

_MOST_WORK = 3 * 10**7
"""Amplitudes × terms, for each exact value. It is about a second, and admits NH3 in STO-3G."""

_NAMES = {"fci": "FCI", "cisd": "CISD", "hf": "Hartree-Fock"}

References = dict[str, dict[str, Any]]
"""By the key of a step, the columns that it gives."""


def reference_steps(point: Point) -> tuple[Step, Step]:
    return (
        step_on(point, _reference, ("reference",)),
        step_on(point, _exact, ("state", "params", "qubits", "observables", "reverse")),
    )


def missing_references(
    points: Sequence[Point], known: References, performer: Performer
) -> References:
    steps = {s.key: s for p in points for s in reference_steps(p) if s.key not in known}
    with progress.stage("Computing exact values"):
        outcomes = dict(performer.perform(steps))
    for error in dict.fromkeys(one.error for one in outcomes.values() if one.error):
        notices.warn(f"an exact value is left out of the report: {error}")
    return {key: one.value for key, one in outcomes.items() if not one.error}


def reference_columns(point: Point, known: References) -> dict[str, Any]:
    """What is known of a point's exact values, its unit and the name of its reference."""
    first, second = (known.get(step.key, {}) for step in reference_steps(point))
    columns = first | second
    if given := point.shown.get("reference"):
        columns["reference_name"] = _NAMES.get(given, given)
    return columns


def _reference(h: Hamiltonian, reference: Any = None) -> dict[str, Any]:
    """The energy of the state given, or else the lowest energy."""
    facts: dict[str, Any] = {"energy_unit": None if h.restricted is None else "Ha"}
    if h.molecule and len(h.molecule.atoms) > 1:
        pairs = itertools.combinations((place for _, place in h.molecule.atoms), 2)
        facts["shortest_bond"] = min(itertools.starmap(math.dist, pairs))
    if reference is not None:
        return facts | {"reference_energy": exact_mean(h, as_exact_state(reference, h))}
    if not len(h) or _amplitudes(h) * len(h) > _MOST_WORK:
        return facts
    if h.hartree_fock:
        return facts | {"reference_energy": exact_mean(h, fci_state(h)), "reference_name": "FCI"}
    if ends := extremes(h):
        facts |= {"reference_energy": h.constant + ends[0], "reference_name": "lowest eigenvalue"}
    return facts


def _amplitudes(h: Hamiltonian) -> int:
    if h.hartree_fock and h.alpha_beta:
        orbitals = (h.num_modes or h.num_qubits) // 2
        return math.prod(math.comb(orbitals, count) for count in h.alpha_beta)
    return 2**h.num_qubits


def _exact(
    h: Hamiltonian, state: Any, observables: Any = None, reverse: bool = False, **options: Any
) -> dict[str, Any]:
    """The values that a point would give with no noise and no end of shots."""
    operators = {"energy": h} | operators_of(h, observables or {}, reverse=reverse)
    is_solved = isinstance(state, str) and state in ("cisd", "fci")
    if is_solved and _amplitudes(h) * len(h) > _MOST_WORK:
        return {}
    made = prepared(h, state, **options)
    if is_solved or isinstance(made, BasisState) or 2**made.width * len(h) <= _MOST_WORK:
        with suppress(InputError):
            exact = as_exact_state(made, h)
            return {"exact_values": {k: exact_mean(one, exact) for k, one in operators.items()}}
    return {}
