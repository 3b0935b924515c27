"""Warnings to the user, which a thread can collect without touching those of other threads.

`warnings.catch_warnings` acts on the whole process, and a Dask worker runs points side by side.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    """Issues a `UserWarning` at the user's own line, unless this thread is collecting."""
    if (collector := _collector.get()) is not None:
        collector.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("repackq.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yields a list, which takes the messages of this thread in place of warnings."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
