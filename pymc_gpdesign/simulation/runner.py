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
from pymc_gpdesign.simulation.failures import FailedFitsError, describe_failures
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import compare_methods
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.simulation.table import SimulationTable
from pymc_gpdesign.simulation.workers.pool import Workers
from pymc_gpdesign.simulation.workers.progress import ProgressBar, duration_text
from pymc_gpdesign.simulation.workers.run_time import fits_per_trial, seconds_per_trial
from pymc_gpdesign.trial.analysis import Methods, with_comparisons
from pymc_gpdesign.trial.design import BOOTSTRAP, Design
from pymc_gpdesign.trial.scenarios import Scenario

log = logging.getLogger("pymc_gpdesign")

# Work that takes longer is announced even without a progress bar.
LONG_SECONDS = 10


@dataclass(frozen=True)
class Execution:
    """The options for how a call runs, as in `simulate`. None of them changes a number."""

    cores: int | None
    progressbar: bool
    executor: Any
    checkpoint: PathLike | None
    max_failed: float

    def __post_init__(self) -> None:
        if not (is_number(self.max_failed) and 0 <= self.max_failed <= 1):
            raise ValueError(f"max_failed must be a share from 0 to 1, not {self.max_failed!r}.")


class Runner:
    """Runs the simulations of one call, which share its workers, checkpoint and progress bar.

    Attributes
    ----------
    seed : int
        The call's seed. If none was given, it is the checkpoint's, or else a new one.
    """

    def __init__(self, random_seed: RandomSeed, execution: Execution) -> None:
        self._workers, path = Workers(execution.cores, execution.executor), execution.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path)
        self._progressbar, self._max_failed = execution.progressbar, execution.max_failed
        self._bar = ProgressBar(shown=False, expected=0)
        self._started = time.monotonic()
        # The trials whose run time is still to be logged, and whether even a short one is.
        self._unannounced, self._always_announce = 0, False
        self._is_open_ended, self._closing_trials = False, 0
        seed = self._checkpoint.seed if self._checkpoint and random_seed is None else random_seed
        self.seed = root_seed(seed)

    def attach_checkpoint(
        self, design: Design, scenarios: Mapping[str, Scenario], n: int, **settings: Any
    ) -> None:
        """Tie the checkpoint, if there is one, to this call. One from another call is refused."""
        if self._checkpoint:
            settings |= {"random_seed": str(self.seed)}
            self._checkpoint.attach(design, scenarios, settings, n)

    @property
    def resumes_older_run(self) -> bool:
        """Whether the checkpoint has trials from before format 5."""
        return self._checkpoint is not None and self._checkpoint.has_older_records

    def resumed_methods(self, methods: Methods) -> Methods:
        """Return the methods to run: these, unless the checkpoint has fixed what "auto" means.

        Before format 3, "auto" took one method for a whole run, and up to format 4 it chose among
        fewer. Such a run keeps its choice.
        """
        if not self._checkpoint or (stored := self._checkpoint.methods) is None:
            return methods
        methods = replace(methods, as_in_format_4=self.resumes_older_run)
        if stored == (methods.outer, methods.inner):
            return methods
        outer = stored[0] if methods.outer == AUTO else methods.outer
        inner = stored[1] if methods.inner == AUTO else methods.inner
        return replace(methods, outer=outer, inner=inner, reason="as in the checkpoint")

    def resumed_job(self, job: Job) -> Job:
        """Return the job with the random streams of the checkpoint's trials, if rules steer them.

        Arms really close in such trials, so `dropping_matters` then only chooses their streams.
        """
        stored = self._checkpoint.attributes if self._checkpoint and job.stop_under else None
        return replace(job, dropping_matters="dropping_matters" in stored) if stored else job

    @contextmanager
    def expecting(
        self, trials: int, *, open_ended: bool = False, closing: int = 0
    ) -> Iterator[None]:
        """Give the simulations within one progress bar and one estimate of their run time.

        In `open_ended` work, `trials` are the fewest that will run. The `closing` ones among them
        come after any that are added.
        """
        self._bar = ProgressBar(shown=self._progressbar, expected=trials)
        self._is_open_ended, self._closing_trials = open_ended, closing
        self._unannounced, finished = trials, False
        try:
            yield
            finished = True
        finally:
            self._bar.close(finished)
            self._bar, self._unannounced = ProgressBar(shown=False, expected=0), 0

    def start_closing(self) -> None:
        """Note that the closing trials have begun, so that the bar keeps no more room for them."""
        self._closing_trials = 0

    def expect_more(self, trials: int) -> None:
        """Add trials to the bar. The next simulation with work to do logs their run time."""
        self._unannounced, self._always_announce = trials, True
        self._bar.expect(trials)

    def run(self, role: str, job: Job, sizes: Sequence[int], reps: int, label: str) -> xr.Dataset:
        """Simulate `reps` trials at each size, and return their Dataset.

        The `role` names the scenario in the checkpoint, and the `label` is shown on the bar.
        """
        with_all_refits = replace(job, settled_for=None)
        if (
            job.settled_for
            and self._checkpoint
            and self._checkpoint.has_trials(role, SimulationTable.of(with_all_refits, sizes, 1))
        ):
            job = with_all_refits  # as an earlier release ran it
        table = self.restored(role, job, sizes, reps)
        return self.completed(role, job, table, label, restored=int(table.done.sum()))

    def restored(self, role: str, job: Job, sizes: Sequence[int], reps: int) -> SimulationTable:
        """Return a table for the job's trials, with any that the checkpoint has."""
        table = SimulationTable.of(job, sizes, reps)
        if self._checkpoint:
            self._checkpoint.restore(role, job, table)
        return table

    def completed(
        self, role: str, job: Job, table: SimulationTable, label: str, restored: int = 0
    ) -> xr.Dataset:
        """Run all the trials that the table lacks, and return its Dataset.

        So many of the others were `restored`, and were expected to run.
        """
        sizes, reps, missing = table.sizes, table.reps, int((~table.done).sum())
        comparisons = [record for n in sizes for record in compare_methods(job, n, reps)]
        self._unannounced = max(self._unannounced - restored, 0)
        if missing:
            self.announce_run_time([(job, 1)], sizes[len(sizes) // 2], reps)
        self.begin(label, missing, restored)
        self.fill(role, job, table, missing)
        for i, n in enumerate(sizes):
            failed = _count_failed_trials(job, {name: v[i] for name, v in table.arrays.items()})
            if failed > self._max_failed * reps:
                raise self._failed_fits_error(table, n, failed / reps)
        return with_comparisons(table.dataset(), comparisons)

    def begin(self, label: str, trials: int, restored: int = 0) -> None:
        """Show on the bar that so many trials are about to run, besides those `restored`."""
        self._bar.begin(label, trials, restored, self._closing_trials)

    def fill(self, role: str, job: Job, table: SimulationTable, progress: float) -> None:
        """Run the table's wanted trials that are not done, and move the bar by `progress`."""
        if not (missing := int((table.wanted & ~table.done).sum())):
            self._bar.advance(progress)
            return
        failed_and_finished = dict.fromkeys(table.sizes, np.zeros(2, int))
        with closing(self._workers.run(job, table)) as results:
            for task, arrays in results:
                table.fill(task.n, task.reps, arrays)
                if self._checkpoint:
                    self._checkpoint.append(role, table, task.n, task.reps, arrays)
                self._bar.advance(len(task.reps) * progress / missing)
                failed_and_finished[task.n] = failed_and_finished[task.n] + [
                    _count_failed_trials(job, arrays),
                    len(task.reps),
                ]
                failed, finished = failed_and_finished[task.n]
                # Stop early only if the share is above the limit beyond any Monte Carlo error.
                if failed > self._max_failed * finished + 3 * math.sqrt(finished):
                    raise self._failed_fits_error(table, task.n, failed / finished)

    def announce_run_time(self, work: Sequence[tuple[Job, float]], n: int, reps: int) -> None:
        """Log how long the unannounced trials will take, if that is long or was asked for.

        `work` has each job that they need, with how many of its trials run for each of them. The
        first is the one that fits them.
        """
        trials, self._unannounced = self._unannounced, 0
        if not trials:
            return
        (job, fitted_share), workers = work[0], self._workers.count
        wanted = self._progressbar or self._always_announce or job.design.learning_rate == BOOTSTRAP
        negligible = (1 if wanted else LONG_SECONDS) * workers / trials
        seconds = (trials / workers) * sum(
            share * seconds_per_trial(part, n, min(trials, reps), negligible / share)
            for part, share in work
        )
        spent = time.monotonic() - self._started
        if wanted or seconds > LONG_SECONDS:
            log.info(
                "%s%s trials, %s %s fits: about %s on %d worker(s), with the %s spent so far.%s",
                "The next " * self._is_open_ended,
                f"{trials:,}",
                "up to" if len(work) == 1 else "emulated from about",
                f"{round(trials * fitted_share) * fits_per_trial(job, n):,}",
                duration_text(spent + seconds),
                workers,
                duration_text(spent),
                " The search may need more." * self._is_open_ended,
            )

    def _failed_fits_error(self, table: SimulationTable, n: int, share: float) -> FailedFitsError:
        sims = table.dataset() if table.done.all() else table.partial_dataset()
        error = FailedFitsError(
            f"Fits failed in {share:.0%} of the trials at n={n}, above max_failed="
            f"{self._max_failed:g}, so no figure could be trusted: "
            f"{describe_failures(sims.sel(n=n))} To go on regardless, raise max_failed. The trials "
            "so far are in this error's `sims`."
        )
        error.sims = sims
        return error


def _count_failed_trials(job: Job, arrays: Mapping[str, np.ndarray]) -> float:
    """Return the number of trials with a failed fit.

    A trial in which only refits failed counts as their largest share at any analysis.
    """
    if job.anchors:
        return 0
    failed = arrays["failed"].any(axis=1)
    if "failed_refits" not in arrays:
        return int(failed.sum())
    refits_per_analysis = job.prediction.draws * len(job.prediction.kinds)
    shares = arrays["failed_refits"].max(axis=1) / refits_per_analysis
    return np.maximum(failed, shares).sum()
