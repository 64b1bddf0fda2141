"""Chunks of repetitions: long enough to hide overhead, short enough to lose little."""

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
from pymc_gpdesign.simulation.table import Table
from pymc_gpdesign.trial.design import BOOTSTRAP, protocol_of
from pymc_gpdesign.trial.protocol import multiples

SUBJECTS_PER_TASK = 250_000
MOST_REPS = 2000
ANALYSES_PER_TASK = 3
# Repetitions in a first task, where they are likely to be cheap.
FIRST_TASKS = {"laplace": 64, "quadrature": 64, "third_order": 8, AUTO: 8}


@dataclass(frozen=True)
class Task:
    n: int
    first: int
    truths: np.ndarray

    @property
    def reps(self) -> np.ndarray:
        return self.first + np.arange(len(self.truths))


class Tasks:
    """Cuts what a table lacks into tasks, sized by how long the last ones took."""

    def __init__(self, job: Job, table: Table, seconds: float, workers: int) -> None:
        # Each analysis of a task has a fixed cost, and has it again for each set of open arms.
        protocol = protocol_of(job.design)
        batches = len(protocol.arms) + 1 if protocol.ranked else 1
        seconds *= max(1, batches * len(job.design.looks) / ANALYSES_PER_TASK)
        self._table, self._seconds, self._workers = table, seconds, workers
        self._last_look = multiples(job.design.looks)[-1]
        self._size = (
            1
            if job.prediction.kinds or job.design.learning_rate == BOOTSTRAP
            else FIRST_TASKS.get(job.methods.outer, 1)
        )

    def __iter__(self) -> Iterator[Task]:
        gaps = self._table.gaps()
        left = sum(len(reps) for _, reps in gaps)
        for n, reps in gaps:
            truths = self._table.truths[self._table.sizes.index(n)]
            fitting = min(int(SUBJECTS_PER_TASK / (n * self._last_look)), MOST_REPS)
            while reps:
                # Smaller towards the end, so that the workers finish together.
                fair = max(math.ceil(left / (2 * self._workers)), self._size // 8)
                size = max(min(self._size, fitting, fair, len(reps)), 1)
                yield Task(n, reps.start, truths[reps.start : reps.start + size])
                reps, left = reps[size:], left - size

    def took(self, task: Task, seconds: float) -> None:
        count = len(task.truths)
        self._size = max(int(min(count * self._seconds / max(seconds, 1e-6), 8 * count)), 1)


def perform(repetitions: Callable[[int], Repetitions], task: Task) -> tuple[Data, float]:
    """A task's arrays, and the seconds that they took."""
    with one_thread_each():
        run = repetitions(task.n)
        start = time.perf_counter()
        return run.run(task.first, task.truths), time.perf_counter() - start


class _ThreadLimit:
    lock, holders, limiter = threading.Lock(), 0, None


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Idle BLAS threads spin, which halves the speed of workers that fill every core.

    The limit is the whole process's, so the last task to leave lifts it.
    """
    with _ThreadLimit.lock:
        if not _ThreadLimit.holders:
            _ThreadLimit.limiter = _prepared_process().limit(limits=1)
        _ThreadLimit.holders += 1
    try:
        yield
    finally:
        with _ThreadLimit.lock:
            _ThreadLimit.holders -= 1
            if not _ThreadLimit.holders and _ThreadLimit.limiter is not None:
                _ThreadLimit.limiter.restore_original_limits()


@functools.cache
def _prepared_process() -> ThreadpoolController:
    # glibc returns freed blocks to the system, to fault them in again, until it has once seen a
    # block this large freed. Predictive refits would otherwise pay for every piece.
    np.empty(30_000_000, np.uint8)
    return ThreadpoolController()
