"""A clock that stands still during compilation, from which run times are forecast.

Code is compiled once, often in the middle of a run, so its time says nothing of later trials.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class WorkClock:
    """The seconds that pass while no thread has paused the clock. Pauses may nest and overlap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses, self._paused_at, self._seconds_paused = 0, 0.0, 0.0

    def now(self) -> float:
        with self._lock:
            latest = self._paused_at if self._pauses else time.perf_counter()
            return latest - self._seconds_paused

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            # A compilation may have begun before the package was imported.
            if self._pauses == 1:
                self._seconds_paused += time.perf_counter() - self._paused_at
            self._pauses = max(self._pauses - 1, 0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


WORK_CLOCK = WorkClock()
