"""Spreading repetitions over threads or an executor, with a progress bar."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass

import cloudpickle
import numpy as np
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from pymc_gpdesign.checks import whole_number
from pymc_gpdesign.posterior.batch import Data
from pymc_gpdesign.simulation.repetitions import Job, Repetitions

SUBJECTS_PER_TASK = 250_000


@dataclass(frozen=True)
class Task:
    n: int
    first: int
    truths: np.ndarray


@dataclass(frozen=True)
class Workers:
    cores: int
    progressbar: bool
    executor: Executor | None

    @classmethod
    def of(cls, cores: int | None, progressbar: bool, executor: Executor | None) -> "Workers":
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return cls(
            whole_number("cores", (usable or 1) if cores is None else cores), progressbar, executor
        )

    def run(self, job: Job, tasks: Sequence[Task], label: str) -> Iterator[tuple[Task, Data]]:
        """Results as they come. Closing the iterator cancels what has not started."""
        _keep_freed_memory()
        with ExitStack() as stack:
            # Idle BLAS threads spin, which halves the speed of workers that fill every core.
            stack.enter_context(threadpool_limits(1, "blas"))
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(self.cores))
            work: Callable[[Task], Data]
            if isinstance(executor, ThreadPoolExecutor):
                runs = {n: Repetitions(job, n) for n in {task.n for task in tasks}}
                work = functools.partial(_run_here, runs)
            else:
                work = functools.partial(_run_elsewhere, cloudpickle.dumps(job))
            advance = self._progress(stack, label, sum(len(task.truths) for task in tasks))
            futures = {executor.submit(work, task): task for task in tasks}
            try:
                for future in as_completed(futures):
                    task = futures.pop(future)
                    yield task, future.result()
                    advance(len(task.truths))
            finally:
                for future in futures:
                    future.cancel()

    def _progress(self, stack: ExitStack, label: str, total: int) -> Callable[[int], None]:
        if not self.progressbar:
            return lambda count: None
        columns = (
            TextColumn("{task.description:<32}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        progress = stack.enter_context(Progress(*columns, refresh_per_second=4))
        return functools.partial(progress.advance, progress.add_task(label, total=total))


def task_size(job: Job, n: int) -> int:
    """Repetitions per task: enough to hide Python's overhead, few enough to interrupt soon."""
    if job.kinds and job.methods.inner is not None and job.methods.inner.method == "mcmc":
        return 1
    if job.kinds or job.methods.outer.method == "mcmc":
        return 8
    return int(np.clip(SUBJECTS_PER_TASK // (n * job.design.looks[-1]), 1, 250))


def _keep_freed_memory() -> None:
    # glibc returns freed blocks to the system, to fault them in again, until it has once seen a
    # block this large freed. Predictive refits would otherwise pay for every piece.
    np.empty(30_000_000, np.uint8)


def _run_here(runs: dict[int, Repetitions], task: Task) -> Data:
    return runs[task.n].run(task.first, task.truths)


def _run_elsewhere(pickled_job: bytes, task: Task) -> Data:
    with threadpool_limits(1, "blas"):
        return _unpacked_run(pickled_job, task.n).run(task.first, task.truths)


@functools.lru_cache(maxsize=2)
def _unpacked_job(pickled_job: bytes) -> Job:
    return cloudpickle.loads(pickled_job)


@functools.lru_cache(maxsize=8)
def _unpacked_run(pickled_job: bytes, n: int) -> Repetitions:
    return Repetitions(_unpacked_job(pickled_job), n)
