"""One progress bar for a whole call, however many simulations it runs."""

import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from pymc_gpdesign.common.clock import WORK_CLOCK

SECONDS_BETWEEN_DRAWINGS = 0.25


def duration_text(seconds: float) -> str:
    """Return a duration in seconds, minutes or hours, whichever reads best."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class ProgressBar:
    """A bar that counts trials, in a terminal or a notebook.

    `expected` is the number that are sure to run, and `begin` adds any others.
    """

    def __init__(self, shown: bool, expected: int) -> None:
        self._shown, self._label = shown, ""
        self._expected, self._done = float(expected), 0.0
        self._started = self._work_started = self._last_drawn = 0.0
        self._progress: Progress | None = None
        self._notebook_output: Any = None

    def begin(self, label: str, count: int, restored: int, later: int = 0) -> None:
        """Start a simulation with `count` trials to run, besides those `restored` from a file.

        At least `later` more will follow it.
        """
        self._label = label
        self._expected = max(self._expected - restored, self._done + count + later)
        if self._shown and count and self._progress is None:
            self._progress = Progress(
                TextColumn("{task.description}", markup=False),
                BarColumn(bar_width=24),
                MofNCompleteColumn(),
                TextColumn("{task.fields[time]}"),
                console=Console(),
                auto_refresh=False,
            )
            self._progress.add_task(label, time="")
            self._started, self._work_started = time.monotonic(), WORK_CLOCK.now()
            if not self._progress.console.is_jupyter:
                self._progress.start()
        self._draw("")

    def expect(self, more: int) -> None:
        self._expected += more

    def advance(self, count: float) -> None:
        self._done += count
        if self._done > 0 and time.monotonic() - self._last_drawn > SECONDS_BETWEEN_DRAWINGS:
            left = (WORK_CLOCK.now() - self._work_started) * (self._expected / self._done - 1)
            self._draw(f"{duration_text(left)} left")

    def close(self, finished: bool) -> None:
        if finished:
            self._expected, self._label = self._done, "Simulated"
        self._draw(
            f"in {duration_text(time.monotonic() - self._started)}" if finished else "stopped"
        )
        if self._progress is not None and not self._progress.console.is_jupyter:
            self._progress.stop()

    def _draw(self, timing: str) -> None:
        self._last_drawn, progress = time.monotonic(), self._progress
        if progress is None:
            return
        progress.update(
            progress.task_ids[0],
            description=self._label,
            total=round(self._expected),
            completed=round(self._done),
            time=timing,
        )
        if not progress.console.is_jupyter:
            progress.refresh()
            return
        # rich's own live display needs ipywidgets, and leaves nothing in a saved notebook.
        from IPython.display import display

        table = progress.make_tasks_table(progress.tasks)
        if self._notebook_output is None:
            self._notebook_output = display(table, display_id=True)
        else:
            self._notebook_output.update(table)
