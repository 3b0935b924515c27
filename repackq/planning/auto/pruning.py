"""Dropping the bases that get too few shots to be worth a circuit."""

from collections.abc import Collection

import numpy as np

from repackq.arrays import BoolArray
from repackq.planning.auto.design import Design

_LEAST_SHOTS, _LEAST_OF_MEAN = 4, 0.05
"""A basis below either, in shots or against the mean basis, costs a circuit and saves little."""

_KEEP_OF_TERM = 0.3
"""One pass leaves every term at least this much of its shots, until the cap demands more."""


def pruned(design: Design, shots: int, cap: int, cover: Collection[bytes]) -> Design:
    """Drops bases with hardly any shots, then the least used until `cap` are left.

    `cover` names at most `cap` bases that read every term. They are kept if nothing else works.
    """
    least = max(_LEAST_OF_MEAN / len(design), _LEAST_SHOTS / shots)
    free = np.zeros(len(design), np.bool_)
    gentle = design.only(_survivors(design, least, cap, _KEEP_OF_TERM, free))
    if len(gentle) <= cap:
        return gentle
    gentle.balance(shots, 4)
    keep = _survivors(gentle, 0.0, cap, 0.0, free[: len(gentle)])
    if keep.sum() <= cap:
        return gentle.only(keep)
    protected = np.array([basis.key in cover for basis in design.bases])
    return design.only(_survivors(design, 0.0, cap, 0.0, protected))


def _survivors(
    design: Design, least: float, cap: int, keep_of_term: float, protected: BoolArray
) -> BoolArray:
    needed = design.estimate.terms.coefficients != 0
    readers = np.bincount(design.members, minlength=len(needed))
    read = design.term_fractions()
    floor = keep_of_term * read
    keep, count = np.ones(len(design), np.bool_), len(design)
    for j in np.argsort(design.fractions, kind="stable"):
        fraction = design.fractions[j]
        if fraction >= least and count <= cap:
            break
        terms = design.bases[j].members
        terms = terms[needed[terms]]
        spare = (readers[terms] > 1) & (read[terms] - fraction >= floor[terms] - 1e-15)
        if spare.all() and not protected[j]:
            read[terms] -= fraction
            readers[terms] -= 1
            keep[j] = False
            count -= 1
    return keep
