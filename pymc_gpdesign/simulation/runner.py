"""The simulations of one call: its workers, checkpoint, progress bar and limit on failed fits."""

import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import is_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.simulation.checkpoints.checkpoint import Checkpoint
from pymc_gpdesign.simulation.failures import FailedFitsError, failure_counts
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.preflight_checks.comparisons import compare_methods
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.simulation.table import Table
from pymc_gpdesign.simulation.workers.forecast import refits_per_trial, seconds_per_trial
from pymc_gpdesign.simulation.workers.pool import Workers
from pymc_gpdesign.simulation.workers.progress import ProgressBar, in_words
from pymc_gpdesign.trial.analysis import Methods, with_comparisons
from pymc_gpdesign.trial.design import BOOTSTRAP, Design
from pymc_gpdesign.trial.scenarios import Scenario

log = logging.getLogger("pymc_gpdesign")

# Work that takes longer is announced even without a progress bar.
LONG_SECONDS = 10


@dataclass(frozen=True)
class Execution:
    """How a call runs. None of it changes a number."""

    cores: int | None
    progressbar: bool
    executor: Any
    checkpoint: PathLike | None
    max_failed: float

    def __post_init__(self) -> None:
        if not (is_number(self.max_failed) and 0 <= self.max_failed <= 1):
            raise ValueError(f"max_failed must be a share from 0 to 1, not {self.max_failed!r}.")


class Runner:
    def __init__(self, random_seed: RandomSeed, execution: Execution) -> None:
        self._workers, path = Workers(execution.cores, execution.executor), execution.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path)
        self._progressbar, self._max_failed = execution.progressbar, execution.max_failed
        self._bar = ProgressBar(False, 0)
        self._unannounced, self._started, self._insists = 0, time.monotonic(), False
        resumed = self._checkpoint.seed if self._checkpoint and random_seed is None else random_seed
        self.seed = root_seed(resumed)

    def claim_checkpoint(
        self, design: Design, scenarios: Mapping[str, Scenario], n: int, **settings: Any
    ) -> None:
        if self._checkpoint:
            settings |= {"random_seed": str(self.seed)}
            self._checkpoint.claim(design, scenarios, settings, n)

    def resumed(self, methods: Methods) -> Methods:
        """Before format 3, "auto" took one method for a whole run, and such a run keeps it."""
        stored = self._checkpoint.methods if self._checkpoint else None
        if stored is None or stored == (methods.outer, methods.inner):
            return methods
        outer = stored[0] if methods.outer == AUTO else methods.outer
        return Methods(
            outer, stored[1] if methods.inner == AUTO else methods.inner, "as in the checkpoint"
        )

    @contextmanager
    def expecting(self, trials: int) -> Iterator[None]:
        """Within this, simulations share one announcement and one bar."""
        self._bar, self._unannounced, finished = (
            ProgressBar(self._progressbar, trials),
            trials,
            False,
        )
        try:
            yield
            finished = True
        finally:
            self._bar.close(finished)
            self._bar, self._unannounced = ProgressBar(False, 0), 0

    def expect_more(self, trials: int) -> None:
        """The next simulation that has work to do announces them."""
        self._unannounced, self._insists = trials, True
        self._bar.expect(trials)

    def run(self, role: str, job: Job, sizes: Sequence[int], reps: int, label: str) -> xr.Dataset:
        whole = replace(job, settled_for=None)
        if (
            job.settled_for
            and self._checkpoint
            and self._checkpoint.has(role, Table.of(whole, sizes, 1))
        ):
            job = whole  # as an earlier release ran it
        table = Table.of(job, sizes, reps)
        if self._checkpoint:
            self._checkpoint.restore(role, job, table)
        comparisons = [record for n in sizes for record in compare_methods(job, n, reps)]
        restored = int(table.done.sum())
        self._unannounced = max(self._unannounced - restored, 0)
        if restored < table.done.size:
            self._announce(job, sizes[len(sizes) // 2], reps)
        self._bar.begin(label, table.done.size - restored, restored)
        failed = dict.fromkeys(sizes, np.zeros(2, int))
        with closing(self._workers.run(job, table)) as results:
            for task, arrays in results:
                table.fill(task.n, task.reps, arrays)
                if self._checkpoint:
                    self._checkpoint.keep(role, table, task.n, task.reps, arrays)
                self._bar.advance(len(task.truths))
                failed[task.n] = failed[task.n] + [_failed_trials(job, arrays), len(task.truths)]
                count, seen = failed[task.n]
                if count > self._max_failed * seen + 3 * math.sqrt(seen):  # beyond any doubt
                    raise self._too_many(table, task.n, count / seen)
        for i, n in enumerate(sizes):
            count = _failed_trials(job, {name: v[i] for name, v in table.arrays.items()})
            if count > self._max_failed * reps:
                raise self._too_many(table, n, count / reps)
        return with_comparisons(table.dataset(), comparisons)

    def _announce(self, job: Job, n: int, reps: int) -> None:
        trials, self._unannounced = self._unannounced, 0
        if not trials:
            return
        workers = self._workers.count
        wanted = self._progressbar or self._insists or job.design.learning_rate == BOOTSTRAP
        negligible = (1 if wanted else LONG_SECONDS) * workers / trials
        seconds = trials * seconds_per_trial(job, n, min(trials, reps), negligible) / workers
        spent = time.monotonic() - self._started
        if wanted or seconds > LONG_SECONDS:
            log.info(
                "%s trials, up to %s refits: about %s on %d worker(s), with the %s spent so far.",
                f"{trials:,}",
                f"{trials * refits_per_trial(job, n):,}",
                in_words(spent + seconds),
                workers,
                in_words(spent),
            )

    def _too_many(self, table: Table, n: int, share: float) -> FailedFitsError:
        sims = table.dataset() if table.done.all() else table.so_far()
        error = FailedFitsError(
            f"Fits failed in {share:.0%} of the trials at n={n}, above max_failed="
            f"{self._max_failed:g}, so no figure could be trusted: "
            f"{failure_counts(sims.sel(n=n))} To go on regardless, raise max_failed. The trials so "
            "far are in this error's `sims`."
        )
        error.sims = sims
        return error


def _failed_trials(job: Job, arrays: Mapping[str, np.ndarray]) -> float:
    """Trials with a failed fit. Failed refits count by their share of an analysis's."""
    failed = arrays["failed"].any(axis=1)
    if "failed_refits" not in arrays:
        return int(failed.sum())
    shares = arrays["failed_refits"].max(axis=1) / (
        job.prediction.draws * len(job.prediction.kinds)
    )
    return np.maximum(failed, shares).sum()
