"""Getting one batch through a back end: submitting, fetching, retrying and checking."""

import itertools
import time
from collections.abc import Callable

from repackq import notices
from repackq.backends.protocol import Backend, Batch, JobLost, Ticket
from repackq.errors import InputError, VerificationError
from repackq.paulis.counts import Counts


class BackendFailure(Exception):
    """The back end gave no usable outcomes for a batch."""


def deliver(
    backend: Backend, batch: Batch, ticket: Ticket | None, keep: Callable[[Ticket | None], None]
) -> list[Counts]:
    """The outcomes of a batch.

    Args:
        backend: Runs it, and says which faults are worth another try.
        batch: What to run.
        ticket: That of a job which was already submitted, and is then only fetched.
        keep: Stores a new ticket, or given None, forgets that of a lost job.
    """
    failures, is_old = itertools.count(1), ticket is not None
    while True:
        submitting = ticket is None
        try:
            if submitting:
                ticket = backend.submit(batch)
            if ticket is None or not submitting:
                return _checked(backend.fetch(batch, ticket), batch)
        except BaseException as error:
            if (further := backend.salvage(batch)) is not None:
                keep(ticket := further)
                failures = itertools.count(1)
            if isinstance(error, InputError | VerificationError) or not isinstance(
                error, Exception
            ):
                raise
            if isinstance(error, JobLost):
                keep(ticket := None)
                if is_old:  # it failed under an earlier call, and this one has not tried yet
                    is_old = False
                    continue
            fault = f"{backend.name} failed ({type(error).__name__}: {error})"
            if (wait := backend.retry_after(error, next(failures))) is None:
                raise BackendFailure(fault) from error
            notices.warn(f"{fault}; trying again in {wait:g} s")
            time.sleep(wait)
        else:
            keep(ticket)


def _checked(outcomes: list[Counts], batch: Batch) -> list[Counts]:
    got = [(counts.shots, counts.num_qubits) for counts in outcomes]
    if got != [(task.shots, len(task.read)) for task in batch.tasks]:
        raise ValueError("its outcomes are not of the shots and qubits that were asked for")
    return outcomes
