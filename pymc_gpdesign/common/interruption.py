"""Letting a thread give up work that nobody waits for any more. Ctrl-C reaches only one thread."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@contextmanager
def stopping_on(event: threading.Event) -> Iterator[None]:
    token = _ABANDONED.set(event)
    try:
        yield
    finally:
        _ABANDONED.reset(token)


def stop_if_abandoned() -> None:
    event = _ABANDONED.get()
    if event is not None and event.is_set():
        raise CancelledError
