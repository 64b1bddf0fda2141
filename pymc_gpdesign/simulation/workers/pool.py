"""Spreading tasks over threads, an executor or a Dask cluster."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from pymc_gpdesign.common.argument_checks import whole_number
from pymc_gpdesign.common.interruption import stopping_on
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import Table
from pymc_gpdesign.simulation.workers.remote import PickledJob, held_by_workers
from pymc_gpdesign.simulation.workers.tasks import Task, Tasks, one_thread_each, perform

SECONDS_PER_LOCAL_TASK = 0.1
SECONDS_PER_REMOTE_TASK = 1.0
# An executor that does not tell its size is kept this busy.
ASSUMED_WORKERS = 32


class Workers:
    def __init__(self, cores: int | None, executor: Any) -> None:
        self._cores = whole_number("cores", _usable_cores() if cores is None else cores)
        # Dask is optional, so its client is known by what it can do.
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor: Executor | None = (
            executor if self._client is None else self._client.get_executor(pure=False)
        )
        if executor is not None and not hasattr(self._executor, "submit"):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
                f"a {type(executor).__name__}. For a Dask cluster, give Client(cluster)."
            )

    @property
    def count(self) -> int:
        if self._client is not None:
            return max(sum(self._client.nthreads().values()), 1)
        if self._executor is None:
            return self._cores
        return getattr(self._executor, "_max_workers", ASSUMED_WORKERS)

    def run(self, job: Job, table: Table) -> Generator[tuple[Task, Data]]:
        """What the table lacks, as it comes. Closing the generator abandons the rest."""
        executor = self._executor or ThreadPoolExecutor(self._cores, "gpdesign")
        abandoned, count, sent = threading.Event(), self.count, ExitStack()
        work: Callable[[Task], tuple[Data, float]]
        if isinstance(executor, ThreadPoolExecutor):
            runs = {n: Repetitions(job, n) for n in dict(table.gaps())}
            work = functools.partial(_perform_here, runs, abandoned)
            tasks = Tasks(job, table, SECONDS_PER_LOCAL_TASK, count)
        else:
            pickled_job = PickledJob.of(job)
            repetitions: Callable[[int], Repetitions] = pickled_job.repetitions
            if self._client is not None:
                repetitions = sent.enter_context(held_by_workers(self._client, pickled_job))
            work = functools.partial(perform, repetitions)
            tasks = Tasks(job, table, SECONDS_PER_REMOTE_TASK, count)
        waiting, running = iter(tasks), dict[Future, Task]()
        try:
            with one_thread_each():
                while True:
                    # Few at a time: memory stays flat, and later tasks are sized by earlier ones.
                    for task in itertools.islice(waiting, max(2 * count - len(running), 0)):
                        running[executor.submit(work, task)] = task
                    if not running:
                        return
                    # With a timeout, as an endless wait is deaf to Ctrl-C on Windows.
                    done = wait(running, 0.5, FIRST_COMPLETED).done
                    for future in sorted(done, key=_is_lost):
                        task, (arrays, seconds) = running.pop(future), future.result()
                        tasks.took(task, seconds)
                        yield task, arrays
                    count = count if done else self.count  # a cluster may grow
        finally:
            abandoned.set()
            for future in running:
                future.cancel()
            if self._executor is None:
                executor.shutdown(wait=False)
            sent.close()


def _is_lost(future: Future) -> bool:
    """Such a future raises, so its finished neighbours go first, and reach the checkpoint."""
    return future.cancelled() or future.exception() is not None


def _usable_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def _perform_here(
    runs: dict[int, Repetitions], abandoned: threading.Event, task: Task
) -> tuple[Data, float]:
    with stopping_on(abandoned):
        return perform(runs.__getitem__, task)
