"""Running steps on a Dask cluster. Only work that is free to repeat ever comes here."""

import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from repackq import __version__, notices
from repackq.campaigns.cluster import Cluster, import_distributed
from repackq.campaigns.inputs import Input
from repackq.campaigns.steps import Outcome, Step, describe, in_sharing_order, perform
from repackq.errors import ExecutionError

_PATIENCE = 20.0
"""Seconds without a result, after which the user is told if the cluster has no workers."""

_LARGE = 100_000
"""A file of more bytes is a task of its own, and so is sent once, not once for each point."""


@dataclass(frozen=True)
class _Death(Outcome):
    """Dask gave up on the task with the key `task`, which this point needs."""

    error: str = "the worker died each time that it ran this point, most likely for lack of memory"
    task: str = ""

    def stops(self, step: Step | None) -> bool:
        return step is not None and (self.task.startswith(step.key) or self.stops(step.before))


def perform_on(cluster: Cluster, steps: dict[str, Step]) -> Iterator[tuple[str, Outcome]]:
    """Yields each name with its outcome, as they finish."""
    suspects = []
    for name, outcome in _attempt(cluster, steps):
        if isinstance(outcome, _Death):
            suspects.append(name)
        else:
            yield name, outcome
    # Dask blames a death on every task that the worker held. Alone, the innocent ones finish.
    proven: list[_Death] = []
    for name in suspects:
        if any(death.stops(steps[name]) for death in proven):
            yield name, _Death()
            continue
        ((_, outcome),) = _attempt(cluster, {name: steps[name]})
        if isinstance(outcome, _Death):
            proven.append(outcome)
        yield name, outcome


def _attempt(cluster: Cluster, steps: dict[str, Step]) -> Iterator[tuple[str, Outcome]]:
    finished: queue.SimpleQueue[str] = queue.SimpleQueue()
    futures = _submit(cluster.client, steps)
    for name in futures:
        futures[name].add_done_callback(lambda _future, name=name: finished.put(name))
    try:
        while futures:
            name = _next(cluster, finished)
            yield name, _outcome(futures[name])
            futures.pop(name).release()
    finally:
        for future in futures.values():
            future.release()


def _submit(client: Any, steps: dict[str, Step]) -> dict[str, Any]:
    """Files go inside the tasks. Scattered data would be lost with the worker that held it."""
    import dask

    call = secrets.token_hex(4)
    submitted: dict[str, Any] = {}

    def once(key: str, function: Any, /, *arguments: Any, **options: Any) -> Any:
        rank = -len(submitted)  # finish with one plan before making the next
        submitted[key] = client.submit(
            function, *arguments, key=f"{key}{call}", priority=rank, **options
        )
        return submitted[key]

    def sent(value: Any) -> Any:
        is_bytes = isinstance(value, Input) and isinstance(value.content, bytes)
        if not is_bytes or len(value.content) <= _LARGE:
            return value
        key = f"file-{value.digest[:20]}"
        return submitted[key] if key in submitted else once(key, _identity, value)

    def future_of(step: Step) -> Any:
        if step.key in submitted:
            return submitted[step.key]
        before = future_of(step.before) if step.before else Outcome()
        values = [sent(value) for value in step.options.values()]
        return once(
            step.key, _perform, step.action, before, __version__, " ".join(step.options), *values
        )

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        keys = {name: future_of(steps[name]).key for name in in_sharing_order(steps)}
    # A handle for each point, since two can end in the same step.
    return {name: import_distributed().Future(key, client) for name, key in keys.items()}


def _identity(value: Input) -> Input:
    return value


def _perform(action: Any, before: Outcome, version: str, keys: str, *values: Any) -> Outcome:
    """Options come by position, because `Client.submit` has a `key` of its own."""
    return perform(action, before, version, **dict(zip(keys.split(), values, strict=True)))


def _next(cluster: Cluster, finished: "queue.SimpleQueue[str]") -> str:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return finished.get(timeout=0.5)
        except queue.Empty:
            if cluster.check:
                cluster.check()
        if cluster.client.status != "running":
            raise ExecutionError("the connection to the Dask scheduler was lost")
        if not cluster.check and time.monotonic() > deadline:
            deadline = float("inf")
            if not cluster.client.nthreads():
                notices.warn("the Dask scheduler has no workers; waiting for some")


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except import_distributed().KilledWorker as error:
        return _Death(task=str(error.task))
    except (CancelledError, OSError) as error:
        raise ExecutionError("the Dask scheduler was lost, or cancelled the work") from error
    except Exception as error:
        return Outcome(
            error=f"the cluster could not run it ({describe(error)}); "
            "the scheduler and every worker need this version of repackq"
        )
