"""Reporting long work. Library code announces stages; a listener, if any, shows them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def stage(title: str, total: float | None = None) -> Iterator[Advance]:
    """Announces a stage of work, and yields a function to call with each amount done."""
    listener = _listener.get()
    if listener is None:
        yield lambda _amount: None
    else:
        with listener(title, total) as advance:
            yield advance


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Sends the stages announced inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
