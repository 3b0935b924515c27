"""Commutation rules: which terms may share a setting."""

import numbers

from repackq.errors import InputError

Commutation = str | int
"""Either "full", "qubitwise", or k: terms commute on each block of k consecutive qubits."""


def block_size(commutation: Commutation, num_qubits: int) -> int:
    """The rule as a block size, from 1 to the number of qubits."""
    widest = max(num_qubits, 1)
    if isinstance(commutation, str) and commutation in ("full", "qubitwise"):
        return widest if commutation == "full" else 1
    whole = isinstance(commutation, numbers.Integral) and not isinstance(commutation, bool)
    if whole and int(commutation) >= 1:
        return min(int(commutation), widest)
    raise InputError(
        f'commutation must be "full", "qubitwise" or a block size of at least 1; '
        f"got {commutation!r}"
    )
