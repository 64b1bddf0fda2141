"""Spreading tasks over threads, an executor or a Dask cluster."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import whole_number
from pymc_gpdesign.common.interruption import cancel_on
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import SimulationTable
from pymc_gpdesign.simulation.workers.remote import PickledJob, stored_on_workers
from pymc_gpdesign.simulation.workers.tasks import Task, TaskQueue, run_task, single_threaded_blas

SECONDS_PER_LOCAL_TASK = 0.1
SECONDS_PER_REMOTE_TASK = 1.0
# An executor that does not tell its size is kept this busy.
ASSUMED_WORKERS = 32


class Workers:
    """The threads, executor or Dask cluster on which a call's tasks run."""

    def __init__(self, cores: int | None, executor: Any) -> None:
        self._cores = whole_number(
            "cores", _usable_cores() if cores is None else cores, most=limits.CORES
        )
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
        """The number of tasks that can run at once."""
        if self._client is not None:
            return max(sum(self._client.nthreads().values()), 1)
        if self._executor is None:
            return self._cores
        return getattr(self._executor, "_max_workers", ASSUMED_WORKERS)

    def run(self, job: Job, table: SimulationTable) -> Generator[tuple[Task, Data]]:
        """Run the repetitions that the table lacks, and yield each task with its arrays as it ends.

        Closing the generator abandons the rest.
        """
        executor = self._executor or ThreadPoolExecutor(self._cores, "gpdesign")
        abandoned, count, cleanup = threading.Event(), self.count, ExitStack()
        work: Callable[[Task], tuple[Data, float]]
        if isinstance(executor, ThreadPoolExecutor):
            repetitions_by_n = {n: Repetitions(job, n) for n in dict(table.missing_reps())}
            work = functools.partial(_run_task_in_thread, repetitions_by_n, abandoned)
            tasks = TaskQueue(job, table, SECONDS_PER_LOCAL_TASK, count)
        else:
            pickled_job = PickledJob.of(job)
            repetitions: Callable[[int], Repetitions] = pickled_job.repetitions
            if self._client is not None:
                repetitions = cleanup.enter_context(stored_on_workers(self._client, pickled_job))
            work = functools.partial(run_task, repetitions)
            tasks = TaskQueue(job, table, SECONDS_PER_REMOTE_TASK, count)
        waiting, running = iter(tasks), dict[Future, Task]()
        try:
            with single_threaded_blas():
                while True:
                    # Few at a time: memory stays flat, and later tasks are sized by earlier ones.
                    for task in itertools.islice(waiting, max(2 * count - len(running), 0)):
                        running[executor.submit(work, task)] = task
                    if not running:
                        return
                    # With a timeout, as an endless wait ignores Ctrl-C on Windows.
                    done = wait(running, 0.5, FIRST_COMPLETED).done
                    # Failures go last, so that the other results reach the checkpoint.
                    for future in sorted(done, key=_has_failed):
                        task, (arrays, seconds) = running.pop(future), future.result()
                        tasks.record_time(task, seconds)
                        yield task, arrays
                    count = count if done else self.count  # a cluster may grow
        finally:
            abandoned.set()
            for future in running:
                future.cancel()
            if self._executor is None:
                executor.shutdown(wait=False)
            cleanup.close()


def _has_failed(future: Future) -> bool:
    """Return whether asking for the result of a finished future would raise an error."""
    return future.cancelled() or future.exception() is not None


def _usable_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def _run_task_in_thread(
    repetitions_by_n: dict[int, Repetitions], abandoned: threading.Event, task: Task
) -> tuple[Data, float]:
    """Run a task in this process. It ends early once `abandoned` is set."""
    with cancel_on(abandoned):
        return run_task(repetitions_by_n.__getitem__, task)
