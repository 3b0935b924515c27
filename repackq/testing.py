"""Assertions for your own test suite. They need no test framework."""

from typing import Any

from repackq.errors import VerificationError
from repackq.interop.checks import verify_circuits
from repackq.plans.plan import Plan
from repackq.plans.verify import verify

__all__ = ["assert_measures"]


def assert_measures(hamiltonian: Any, circuits: Any = None, grouping: Any = None) -> None:
    """Fails, with a counterexample for each fault, unless the circuits measure the Hamiltonian.

    The arguments are those of `repackq.verify_circuits`. A `Plan` alone is checked as
    `repackq.verify` checks it.
    """
    __tracebackhide__ = True
    try:
        if circuits is None and grouping is None and isinstance(hamiltonian, Plan):
            verify(hamiltonian)
        else:
            verify_circuits(hamiltonian, circuits, grouping)
    except VerificationError as error:
        raise AssertionError(str(error)) from None
