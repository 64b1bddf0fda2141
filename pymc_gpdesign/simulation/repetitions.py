"""Simulating and analysing a run of repetitions at one sample size."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from pymc_gpdesign.posterior.batch import Data
from pymc_gpdesign.posterior.fit import Fit
from pymc_gpdesign.simulation.seeds import REPETITION, stream
from pymc_gpdesign.trial.analyst import SEED_LIMIT, Analyst, Methods
from pymc_gpdesign.trial.decisions import Recorded, decide
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.trial.sketch import Stake, sketch_ranks
from pymc_gpdesign.trial.snapshot import Cohort, Snapshot

FIT, COMPLETE_FIT, PREDICTION = range(3)
AFTER_FOLLOW_UP = (
    "logit_pp",
    "logit_below",
    "logit_above",
    "estimate",
    "posterior_sd",
    "calendar_time",
)


@dataclass(frozen=True)
class Job:
    """Everything that decides a simulation's numbers. `kinds` are "ip" and "fp", if wanted."""

    design: Design
    scenario: Scenario
    methods: Methods
    seed: int
    kinds: tuple[str, ...]
    predictive_draws: int
    stop_under: Rules | None = None

    @property
    def ranks(self) -> np.ndarray:
        return sketch_ranks(self.predictive_draws)


class Repetitions:
    def __init__(self, job: Job, n: int) -> None:
        self._job, self._n, self._ranks = job, n, job.ranks
        self._analyses = len(job.design.looks)
        recruitment = job.scenario._recruit(job.design, sample_sizes(n, tuple(job.design.looks)))
        self._recruitment = recruitment
        self._analyst = Analyst(
            job.design, recruitment.subject_names, recruitment.rows, recruitment.plan, job.methods
        )
        self._thresholds = Thresholds.of(job.stop_under, self._analyses) if job.stop_under else None

    def run(self, first: int, truths: np.ndarray) -> Data:
        """Arrays over (repetition, analysis), for the repetitions from `first` on."""
        cohorts, seeds = [], []
        for rep, truth in enumerate(truths.tolist(), first):
            rng = np.random.default_rng(stream(self._job.seed, REPETITION, self._n, rep))
            seeds.append(rng.integers(SEED_LIMIT, size=(self._analyses, 3)))
            try:
                cohorts.append(self._recruitment.draw(rng, truth))
            except Exception as error:
                error.add_note(
                    f"While generating repetition {rep}, with n={self._n} and truth={truth:g}."
                )
                raise
        return self.analyse(cohorts, np.array(seeds))

    def analyse(self, cohorts: list[Cohort], seeds: np.ndarray) -> Data:
        shape = (len(cohorts), self._analyses)
        arrays = {"failed": np.zeros(shape, bool)}
        for kind in self._job.kinds:
            arrays[f"{kind}_sketch"] = np.full((*shape, len(self._ranks)), np.nan, np.float32)
            arrays["failed_refits"] = np.zeros(shape, np.int32)
        running = np.arange(len(cohorts))

        def record(t: int, summaries: Data) -> None:
            for name, values in summaries.items():
                if name not in arrays:
                    arrays[name] = np.full(shape, np.nan)
                arrays[name][running, t] = values

        for t in range(self._analyses):
            final = t == self._analyses - 1
            snapshots = [cohorts[i].observe(t, followed_up=final) for i in running]
            fit = self._analyst.fit(snapshots, seeds[running, t, FIT])
            summaries = self._analyst.summaries(snapshots, fit)
            record(t, summaries | {"failed": fit.failed})
            if not final and self._job.kinds:
                self._predict(arrays, running, t, snapshots, fit, seeds[running, t, PREDICTION])
            if self._recruitment.delayed and self._analyses > 1:
                if not final:
                    snapshots = [cohorts[i].observe(t, followed_up=True) for i in running]
                    fit = self._analyst.fit(snapshots, seeds[running, t, COMPLETE_FIT])
                    summaries = self._analyst.summaries(snapshots, fit)
                    arrays["failed"][running, t] |= fit.failed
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
            logits, failures = self._analyst.predict(
                snapshots[row],
                fit.sampler(row),
                logit_pp[row],
                job.kinds,
                job.predictive_draws,
                seeds[row],
                stakes,
            )
            arrays["failed_refits"][running[row], t] = failures
            for kind, ordered in logits.items():
                arrays[f"{kind}_sketch"][running[row], t] = ordered[self._ranks - 1]
