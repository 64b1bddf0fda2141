"""Simulating and analysing a run of repetitions at one sample size."""

import functools
from concurrent.futures import CancelledError
from dataclasses import astuple
from typing import Any, cast

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.posterior.methods import Fit
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job, steering_attributes
from pymc_gpdesign.simulation.seeds import REPETITION, generators
from pymc_gpdesign.simulation.steering import Steering
from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.decisions import Recorded
from pymc_gpdesign.trial.design import thresholds_of
from pymc_gpdesign.trial.inputs.user_code import ONE_AT_A_TIME
from pymc_gpdesign.trial.scenarios.truth import as_given, by_target, truth_text
from pymc_gpdesign.trial.sketch import Stake, sketch_of
from pymc_gpdesign.trial.timeline.looks import by_enrolment, sample_sizes
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.staged import StagedTrial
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
        self._thresholds, self._settling = (
            thresholds_of(job.design, rules) if rules else None
            for rules in (job.stop_under, job.settled_for)
        )

    @property
    def delayed(self) -> bool:
        """Whether each interim analysis's subjects are fitted again after their follow-up."""
        job = self._job
        # They serve IP, and the checks of lines, which a trial that is steered does not have.
        for_lines = by_enrolment(job.design.looks) and not job.is_steered
        wanted = for_lines or "ip" in job.prediction.kinds
        return self._recruitment.delayed and wanted

    def run(self, first: int, truths: np.ndarray) -> Data:
        """Arrays over (repetition, analysis), for the repetitions from `first` on."""
        timelines, seeds = self.draw(first, truths)
        try:
            return self.analyse(timelines, seeds) | self._target_truths(truths)
        except CancelledError:
            raise
        except Exception as error:
            if len(timelines) == 1:
                self._place(error, "analysing", first, *as_given(self._job.scenario.truth, truths))
                raise
            unplaced = error
        for i in range(len(timelines)):  # to find the one that raises it
            self.run(first + i, truths[i : i + 1])
        raise unplaced

    def draw(self, first: int, truths: np.ndarray) -> tuple[list[Course], np.ndarray]:
        """Each repetition's subjects, and the seeds for its fits over (analysis, use)."""
        reps, timelines, raw = range(first, first + len(truths)), [], []
        streams = generators(self._job.seed, (REPETITION, self._job.stream_key(self._n)), reps)
        given = as_given(self._job.scenario.truth, truths)
        with ONE_AT_A_TIME:  # for the whole chunk: threads that take turns waste time on the GIL
            for rep, rng, truth in zip(reps, streams, given, strict=True):
                raw.append(rng.bit_generator.random_raw(3 * self._analyses))
                try:
                    timelines.append(self._recruitment.draw(rng, truth))
                except Exception as error:
                    self._place(error, "generating", rep, truth)
                    raise
        # What rng.integers(2**63) would give, in a fifth of the time.
        return timelines, (np.array(raw) >> 1).astype(np.int64).reshape(len(reps), -1, 3)

    def _target_truths(self, truths: np.ndarray) -> Data:
        if self.analyst.family is None:
            return {}
        each = by_target(self._job.design, self._job.scenario.truth, truths)
        return {"target_truth": np.column_stack(list(each.values()))}

    def _place(self, error: Exception, doing: str, rep: int, truth: Any) -> None:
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
        if self.analyst.family is not None:
            run |= steering_attributes(job)
        error.add_note(
            f"While {doing} repetition {rep}, with n={self._n} and truth={truth_text(truth)}. To "
            f"run it alone: gpd.replay(design, scenario, {run}, n={self._n}, rep={rep})"
        )

    def analyse(self, timelines: list[Course], seeds: np.ndarray) -> Data:
        job, analyst, rules = self._job, self.analyst, self._thresholds
        shape, tail = (len(timelines), self._analyses), (1 - job.ci_prob) / 2
        arrays = {"failed": np.zeros(shape, bool), "failure_reason": np.zeros(shape, np.int8)}
        steering = Steering(rules, len(timelines), job.past_success)
        settling = Steering(self._settling, len(timelines), False)

        def record(t: int, summaries: Data) -> None:
            for name, values in summaries.items():
                if name not in arrays:
                    blank = np.nan if values.dtype.kind == "f" else 0
                    arrays[name] = np.full(shape + values.shape[1:], blank, values.dtype)
                arrays[name][steering.running, t] = values

        def fitted(t: int, use: int) -> tuple[list[Snapshot], Fit]:
            followed_up = use == COMPLETE_FIT or t == self._analyses - 1
            snapshots = [timelines[i].observe(t, followed_up=followed_up) for i in steering.running]
            floors = rules.floors_at(t) if rules else None
            own = seeds[steering.running, t, use]
            return snapshots, analyst.fit(snapshots, own, (tail, 1 - tail), floors)

        for t in range(self._analyses):
            final, running = t == self._analyses - 1, steering.running
            snapshots, fit = fitted(t, FIT)
            summaries = analyst.summaries(snapshots, fit)
            record(t, summaries | {"failed": fit.failed, "failure_reason": fit.failure})
            if not final and job.prediction.kinds:
                own = seeds[running, t, PREDICTION]
                record(t, self._predict(t, snapshots, fit, own, np.isin(running, settling.running)))
            if self.delayed and self._analyses > 1:
                if not final:
                    later, again = fitted(t, COMPLETE_FIT)
                    summaries = analyst.summaries(later, again)
                    arrays["failed"][running, t] |= again.failed
                    arrays["failure_reason"][running[again.failed], t] = again.failure[again.failed]
                record(
                    t, {f"{k}_complete": v for k, v in summaries.items() if k in AFTER_FOLLOW_UP}
                )
            if final or not (rows := steering.decide(Recorded(arrays, self._ranks), t)).size:
                break
            settling.decide(Recorded(arrays, self._ranks), t)
            for row in rows.tolist() if job.design.arms and rules else ():
                i, seen = running[row], (snapshots[row], fit, row)
                steering.offer(
                    analyst, cast(StagedTrial, timelines[i]), i, seen, t, seeds[i, t, FIT]
                )
        return arrays

    def _predict(
        self, t: int, snapshots: list[Snapshot], fit: Fit, seeds: np.ndarray, undecided: np.ndarray
    ) -> Data:
        """The loops of a trial that is no longer `undecided` take the fewest draws."""
        job, logit_pp, (kinds, draws) = self._job, fit.logit_pp, astuple(self._job.prediction)
        stakes = moot = None
        if (rules := self._thresholds or self._settling) is not None and not job.past_success:
            stakes = {
                "ip": Stake(logit(rules.ip_gamma[t]), rules.interim_success[t]),
                "fp": Stake(logit(rules.success[-1]), rules.futility[t]),
            }
            moot = {kind: own._replace(level=own.level * np.nan) for kind, own in stakes.items()}
        shape = (*logit_pp.shape, len(self._ranks))
        found: Data = {f"{kind}_sketch": np.full(shape, np.nan, np.float32) for kind in kinds}
        counted = self.analyst.refit_counts + [f"{kind}_draws" for kind in kinds if self._settling]
        found |= {name: np.zeros(len(snapshots), np.int32) for name in counted}
        for row in np.flatnonzero(~fit.failed).tolist():
            logits, counts = self.analyst.predict(
                snapshots[row],
                functools.partial(fit.draws, row),
                logit_pp[row],
                kinds,
                draws,
                seeds[row],
                stakes if undecided[row] else moot,
            )
            for kind, ordered in logits.items():
                if self._settling:
                    counts[f"{kind}_draws"] = len(ordered)
                elif stakes:
                    ordered = stakes[kind].verdict(ordered, draws)
                found[f"{kind}_sketch"][row] = sketch_of(ordered, self._ranks)
            for name, count in counts.items():
                found.setdefault(name, np.zeros(len(snapshots), np.int32))[row] = count
        return found
