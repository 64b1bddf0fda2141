"""Simulating and analysing a run of repetitions at one sample size."""

import functools
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.posterior.methods import Fit
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.seeds import REPETITION, generators
from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.decisions import Recorded, decide
from pymc_gpdesign.trial.inputs.user_code import ONE_AT_A_TIME
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.sketch import Stake
from pymc_gpdesign.trial.timeline.looks import by_enrolment, sample_sizes
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.timeline import Course

FIT, COMPLETE_FIT, PREDICTION = range(3)
AFTER_FOLLOW_UP = (
    "logit_pp",
    "logit_below",
    "logit_above",
    "estimate",
    "posterior_sd",
    "ci_lower",
    "ci_upper",
    "fit_method",
    "calendar_time",
    "events",
)


class Repetitions:
    def __init__(self, job: Job, n: int) -> None:
        self._job, self._n, self._ranks = job, n, job.prediction.ranks
        self._analyses = len(job.design.looks)
        recruitment = job.scenario._recruit(job.design, sample_sizes(n, job.design.looks))
        self._recruitment = recruitment
        self.analyst = Analyst.of(job.design, recruitment, job.methods)
        self._thresholds = Thresholds.of(job.stop_under, self._analyses) if job.stop_under else None

    @property
    def delayed(self) -> bool:
        """Whether each interim analysis's subjects are fitted again after their follow-up."""
        wanted = by_enrolment(self._job.design.looks) or "ip" in self._job.prediction.kinds
        return self._recruitment.delayed and wanted

    def run(self, first: int, truths: np.ndarray) -> Data:
        """Arrays over (repetition, analysis), for the repetitions from `first` on."""
        timelines, seeds = self.draw(first, truths)
        try:
            return self.analyse(timelines, seeds)
        except CancelledError:
            raise
        except Exception as error:
            if len(timelines) == 1:
                self._place(error, "analysing", first, truths[0])
                raise
            unplaced = error
        for i in range(len(timelines)):  # to find the one that raises it
            self.run(first + i, truths[i : i + 1])
        raise unplaced

    def draw(self, first: int, truths: np.ndarray) -> tuple[list[Course], np.ndarray]:
        """Each repetition's subjects, and the seeds for its fits over (analysis, use)."""
        reps, timelines, raw = range(first, first + len(truths)), [], []
        streams = generators(self._job.seed, (REPETITION, self._n), reps)
        with ONE_AT_A_TIME:  # for the whole chunk: threads that take turns waste time on the GIL
            for rep, rng, truth in zip(reps, streams, truths.tolist(), strict=True):
                raw.append(rng.bit_generator.random_raw(3 * self._analyses))
                try:
                    timelines.append(self._recruitment.draw(rng, truth))
                except Exception as error:
                    self._place(error, "generating", rep, truth)
                    raise
        # What rng.integers(2**63) would give, in a fifth of the time.
        return timelines, (np.array(raw) >> 1).astype(np.int64).reshape(len(reps), -1, 3)

    def _place(self, error: Exception, doing: str, rep: int, truth: float) -> None:
        if isinstance(error, DataError):
            error.args = (f"In repetition {rep}: {error}",)
        job = self._job
        run: dict[str, Any] = {"random_seed": job.seed, "method": job.methods.outer}
        if job.prediction.kinds and job.methods.inner is not None:
            run |= {
                "inner_method": job.methods.inner,
                "predictive_draws": job.prediction.draws,
                "kinds": job.prediction.kinds,
            }
        error.add_note(
            f"While {doing} repetition {rep}, with n={self._n} and truth={truth:g}. To run it "
            f"alone: gpd.replay(design, scenario, {run}, n={self._n}, rep={rep})"
        )

    def analyse(self, timelines: list[Course], seeds: np.ndarray) -> Data:
        shape, tail = (len(timelines), self._analyses), (1 - self._job.ci_prob) / 2
        arrays = {"failed": np.zeros(shape, bool), "failure_reason": np.zeros(shape, np.int8)}
        for kind in self._job.prediction.kinds:
            arrays[f"{kind}_sketch"] = np.full((*shape, len(self._ranks)), np.nan, np.float32)
        if self._job.prediction.kinds:
            arrays |= {name: np.zeros(shape, np.int32) for name in self.analyst.refit_counts}
        running = np.arange(len(timelines))

        def record(t: int, summaries: Data) -> None:
            for name, values in summaries.items():
                if name not in arrays:
                    blank = np.nan if values.dtype.kind == "f" else 0
                    arrays[name] = np.full(shape, blank, values.dtype)
                arrays[name][running, t] = values

        for t in range(self._analyses):
            final = t == self._analyses - 1
            snapshots = [timelines[i].observe(t, followed_up=final) for i in running]
            fit = self.analyst.fit(snapshots, seeds[running, t, FIT], (tail, 1 - tail))
            summaries = self.analyst.summaries(snapshots, fit)
            record(t, summaries | {"failed": fit.failed, "failure_reason": fit.failure})
            if not final and self._job.prediction.kinds:
                self._predict(arrays, running, t, snapshots, fit, seeds[running, t, PREDICTION])
            if self.delayed and self._analyses > 1:
                if not final:
                    snapshots = [timelines[i].observe(t, followed_up=True) for i in running]
                    fit = self.analyst.fit(
                        snapshots, seeds[running, t, COMPLETE_FIT], (tail, 1 - tail)
                    )
                    summaries = self.analyst.summaries(snapshots, fit)
                    arrays["failed"][running, t] |= fit.failed
                    arrays["failure_reason"][running[fit.failed], t] = fit.failure[fit.failed]
                record(
                    t, {f"{k}_complete": v for k, v in summaries.items() if k in AFTER_FOLLOW_UP}
                )
            if self._thresholds is not None and not final:
                running = np.flatnonzero(
                    decide(Recorded(arrays, self._ranks), self._thresholds).reached[t + 1]
                )
                if not running.size:
                    break
        return arrays

    def _predict(
        self,
        arrays: Data,
        running: np.ndarray,
        t: int,
        snapshots: list[Snapshot],
        fit: Fit,
        seeds: np.ndarray,
    ) -> None:
        job, logit_pp, stakes = self._job, fit.logit_pp, None
        if (rules := self._thresholds) is not None:
            stakes = {
                "ip": Stake(logit(rules.ip_gamma[t]), rules.interim_success[t]),
                "fp": Stake(logit(rules.success[-1]), rules.futility[t]),
            }
        for row in np.flatnonzero(~fit.failed).tolist():
            logits, counts = self.analyst.predict(
                snapshots[row],
                functools.partial(fit.draws, row),
                logit_pp[row],
                job.prediction.kinds,
                job.prediction.draws,
                seeds[row],
                stakes,
            )
            for name, count in counts.items():
                if name not in arrays:
                    arrays[name] = np.zeros_like(arrays["failed_refits"])
                arrays[name][running[row], t] = count
            for kind, ordered in logits.items():
                # A refit that failed falls short of any threshold.
                arrays[f"{kind}_sketch"][running[row], t] = np.fmax(
                    ordered[self._ranks - 1], -LOGIT_LIMIT
                )
