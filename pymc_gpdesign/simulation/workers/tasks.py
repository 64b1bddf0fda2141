"""TaskQueue: the chunks of repetitions that workers run.

They are long enough to hide their overhead, and short enough that an interruption loses little.
"""

import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import SimulationTable
from pymc_gpdesign.trial.design import BOOTSTRAP, protocol_of
from pymc_gpdesign.trial.protocol import multiples

SUBJECTS_PER_TASK = 250_000
MOST_REPS = 2000
ANALYSES_PER_TASK = 3
# Repetitions in a first task, where they are likely to be cheap.
FIRST_TASK_REPS = {"laplace": 64, "quadrature": 64, "third_order": 8, AUTO: 8}


@dataclass(frozen=True)
class Task:
    """Some repetitions at size n, and the truth of each."""

    n: int
    reps: np.ndarray
    truths: np.ndarray


class TaskQueue:
    """Cuts the repetitions that a table lacks into tasks that take about `seconds` each."""

    def __init__(self, job: Job, table: SimulationTable, seconds: float, workers: int) -> None:
        # Each analysis of a task has a fixed cost, and has it again for each set of open arms.
        protocol = protocol_of(job.design)
        batches = len(protocol.arms) + 1 if protocol.ranked else 1
        seconds *= max(1, batches * len(job.design.looks) / ANALYSES_PER_TASK)
        self._table, self._seconds, self._workers = table, seconds, workers
        self._last_look = multiples(job.design.looks)[-1]
        self._reps_per_task = (
            1
            if job.prediction.kinds or job.design.learning_rate == BOOTSTRAP
            else FIRST_TASK_REPS.get(job.methods.outer, 1)
        )

    def __iter__(self) -> Iterator[Task]:
        missing = self._table.missing_reps()
        remaining = sum(len(reps) for _, reps in missing)
        for n, reps in missing:
            truths = self._table.truths[self._table.sizes.index(n)]
            most_reps = min(int(SUBJECTS_PER_TASK / (n * self._last_look)), MOST_REPS)
            while reps.size:
                # Smaller towards the end, so that the workers finish together.
                worker_share = max(
                    math.ceil(remaining / (2 * self._workers)), self._reps_per_task // 8
                )
                size = max(min(self._reps_per_task, most_reps, worker_share, len(reps)), 1)
                yield Task(n, reps[:size], truths[reps[:size]])
                reps, remaining = reps[size:], remaining - size

    def record_time(self, task: Task, seconds: float) -> None:
        """Size the next tasks by how long this one took. They grow at most eightfold."""
        count = len(task.truths)
        reps_in_time = count * self._seconds / max(seconds, 1e-6)
        self._reps_per_task = max(int(min(reps_in_time, 8 * count)), 1)


def run_task(repetitions_at: Callable[[int], Repetitions], task: Task) -> tuple[Data, float]:
    """Return a task's arrays, and the seconds that they took."""
    with single_threaded_blas():
        repetitions = repetitions_at(task.n)
        start = time.perf_counter()
        return repetitions.run(task.reps.tolist(), task.truths), time.perf_counter() - start


class _ThreadLimit:
    """The process's limit on BLAS threads, and the number of tasks that are using it."""

    lock, users, limiter = threading.Lock(), 0, None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread within this context.

    Idle BLAS threads spin, which halves the speed of workers that fill every core. The limit is the
    whole process's, so the last task to leave lifts it.
    """
    with _ThreadLimit.lock:
        if not _ThreadLimit.users:
            _ThreadLimit.limiter = _thread_controller().limit(limits=1)
        _ThreadLimit.users += 1
    try:
        yield
    finally:
        with _ThreadLimit.lock:
            _ThreadLimit.users -= 1
            if not _ThreadLimit.users and _ThreadLimit.limiter is not None:
                _ThreadLimit.limiter.restore_original_limits()


@functools.cache
def _thread_controller() -> ThreadpoolController:
    """Return the controller of BLAS threads, and prepare the process's allocator once."""
    # glibc returns freed blocks to the system, to fault them in again, until it has once seen a
    # block this large freed. Predictive refits would otherwise pay for every piece.
    np.empty(30_000_000, np.uint8)
    return ThreadpoolController()
