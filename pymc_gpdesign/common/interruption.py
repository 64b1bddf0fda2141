"""Lets worker threads stop when their results are no longer wanted.

They must be told, because Ctrl-C reaches only the main thread.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

_CANCEL_EVENT: ContextVar[threading.Event | None] = ContextVar("cancel_event", default=None)


@contextmanager
def cancel_on(event: threading.Event) -> Iterator[None]:
    """Make `raise_if_cancelled` raise within this block, once the event is set."""
    token = _CANCEL_EVENT.set(event)
    try:
        yield
    finally:
        _CANCEL_EVENT.reset(token)


def raise_if_cancelled() -> None:
    """Raise CancelledError if the event of the enclosing `cancel_on` has been set."""
    event = _CANCEL_EVENT.get()
    if event is not None and event.is_set():
        raise CancelledError
