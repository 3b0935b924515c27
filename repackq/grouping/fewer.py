"""Regrouping into fewer groups than sorted insertion makes."""

import numpy as np

from repackq.grouping.grouping import Grouping
from repackq.grouping.sorted_insertion import insert_in_order

_WORK = 3_000_000
"""Terms to insert, over all attempts."""


def fewer_groups(grouping: Grouping, most: int) -> Grouping:
    """Tries for at most `most` groups, by Culberson's iterated greedy, and returns its best.

    Inserting the terms again, group by group in any order of groups, never makes more of them.
    """
    rng = np.random.default_rng(0)
    for attempt in range(int(np.clip(_WORK // len(grouping.hamiltonian), 3, 1500))):
        if len(grouping) <= most:
            break
        groups = grouping.groups
        turns = rng.permutation(len(groups)) if attempt % 2 else np.arange(len(groups))[::-1]
        order = np.concatenate([groups[j] for j in turns])
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        grouping = insert_in_order(grouping.hamiltonian, order, grouping.commutation)
    return grouping
