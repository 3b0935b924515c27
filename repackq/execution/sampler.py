"""Running batches on a user's `cirq.Sampler`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from repackq.errors import InputError
from repackq.execution.backend import Backend, Batch, Piece, Task, Ticket
from repackq.execution.replay import reseed
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.states.conversion import as_circuit_state, cirq_operations
from repackq.states.preparation import Preparation

if TYPE_CHECKING:
    import cirq

KEY = "m"
"""The measurement key of every circuit."""

_LARGEST_BATCH = 5_000_000
"""A sampler returns every shot, and Quantum Engine takes no more than this in a job."""

_WAITS = (0.5, 1.0, 2.0, 4.0, 8.0)

_TURNED_AWAY = {"ConnectionError", "ServiceUnavailable", "TooManyRequests", "BadGateway"}
_MAY_HAVE_RUN = {"TimeoutError", "Timeout", "GatewayTimeout", "InternalServerError"}
"""Passing faults, by the class names that Python, Requests and Google's clients give them."""


class SamplerBackend(Backend):
    """One `run_batch` call per batch. The state's operations reach the sampler untouched."""

    def __init__(self, sampler: "cirq.Sampler", preparation: Preparation) -> None:
        if isinstance(sampler, type) or not callable(getattr(sampler, "run_batch", None)):
            raise InputError(
                f"sampler must be a cirq.Sampler, such as cirq.Simulator(); got {sampler!r}"
            )
        self.sampler = sampler
        self.name = f"the sampler {type(sampler).__name__}"
        self.state = as_circuit_state(preparation)

    def cut(self, tasks: Sequence[Task], most_shots: int) -> list[list[Piece]]:
        return super().cut(tasks, min(most_shots, _LARGEST_BATCH))

    def resume(self, seed: int) -> None:
        reseed(self.sampler, seed)

    def circuit(self, task: Task) -> "cirq.Circuit":
        """The state's own moments, then the Clifford, then one measurement under `KEY`."""
        import cirq

        qubits = self.state.qubits
        return cirq.Circuit.from_moments(
            *(self.state.circuit if task.prepare else ()),
            *cirq.Circuit(cirq_operations(task.clifford, qubits)),
            cirq.Moment(cirq.measure([qubits[k] for k in task.read], key=KEY)),
        )

    def fetch(self, batch: Batch, ticket: Ticket | None) -> list[Counts]:
        circuits = [self.circuit(task) for task in batch.tasks]
        results = self.sampler.run_batch(circuits, repetitions=[int(t.shots) for t in batch.tasks])
        if len(results) != len(circuits) or any(len(sweep) != 1 for sweep in results):
            raise ValueError(
                f"{len(circuits)} circuits were sent, and what came back is not one result for each"
            )
        return [counts_of(sweep[0], t) for sweep, t in zip(results, batch.tasks, strict=True)]

    def retry_after(self, error: Exception, failures: int) -> float | None:
        kinds = {kind.__name__ for e in (error, error.__cause__) for kind in type(e).__mro__}
        # A call that may have run may have been paid for, so it gets only one more try.
        tries = 1 if kinds & _MAY_HAVE_RUN else len(_WAITS) if kinds & _TURNED_AWAY else 0
        return _WAITS[failures - 1] if failures <= tries else None


def counts_of(result: Any, task: Task) -> Counts:
    """Tallies a `cirq.Result`, or raises ValueError if it is not what the task asked for."""
    if KEY not in result.measurements:
        raise ValueError(f"a result has the keys {sorted(result.measurements)}, and not {KEY!r}")
    rows, wanted = np.asarray(result.measurements[KEY]), (task.shots, len(task.read))
    if rows.shape != wanted:
        raise ValueError(f"a result has shape {rows.shape}, not (shots, qubits) = {wanted}")
    ones = rows == 1
    if not (ones | (rows == 0)).all():
        raise ValueError("a result holds values other than 0 and 1")
    return Counts.tally(bits.pack(ones), len(task.read))
