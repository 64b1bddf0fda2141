"""Simulating and analysing a run of repetitions at one sample size."""

import functools
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.posterior.features import Anchor
from pymc_gpdesign.posterior.methods import Fit, FitRequest
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.arrays import store
from pymc_gpdesign.simulation.job import Job, steering_attributes
from pymc_gpdesign.simulation.seeds import REPETITION, generators
from pymc_gpdesign.trial.analysis import Analyst
from pymc_gpdesign.trial.decisions import (
    PredictiveThreshold,
    Recorded,
    TrialState,
    of_hypothesis,
    sketch_of,
    step,
)
from pymc_gpdesign.trial.design import thresholds_of
from pymc_gpdesign.trial.inputs import ONE_AT_A_TIME
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.protocol import by_enrolment, sample_sizes
from pymc_gpdesign.trial.scenarios import as_given, by_target, truth_text
from pymc_gpdesign.trial.timeline import SimulatedTrial

# What each of an analysis's three seeds is for.
FIT, COMPLETE_FIT, PREDICTION = range(3)
# The summaries that are stored again, with the suffix "_complete", after follow-up.
AFTER_FOLLOW_UP = (
    *("logit_pp", "logit_below", "logit_above", "estimate", "posterior_sd", "ci_lower", "ci_upper"),
    *("fit_method", "calendar_time", "events", "features"),
)


class Repetitions:
    """Runs any of a job's trials at size n. A trial's numbers depend on its repetition alone."""

    def __init__(self, job: Job, n: int) -> None:
        self._job, self._n, self._ranks = job, n, job.prediction.ranks
        self._analyses = len(job.design.looks)
        recruitment = job.scenario._recruit(job.design, sample_sizes(n, job.design.looks))
        self._recruitment = replace(recruitment, shrinks_events=job.shrinks_events)
        self.analyst = Analyst.of(job.design, self._recruitment, job.methods)
        rules = job.stop_under or job.settled_for
        self._thresholds = thresholds_of(job.design, rules) if rules else None

    @property
    def refits_after_follow_up(self) -> bool:
        """Whether each interim analysis's subjects are fitted again once they are followed up."""
        # Those fits serve IP, and the checks of lines, which a trial that is steered does not have.
        for_lines = by_enrolment(self._job.design.looks) and not self._job.is_steered
        return self._recruitment.is_delayed and (for_lines or "ip" in self._job.prediction.kinds)

    def run(self, reps: Sequence[int], truths: np.ndarray) -> Data:
        """Return arrays over (repetition, analysis), for these repetitions with their truths."""
        job, (trials, seeds) = self._job, self.draw(reps, truths)
        try:
            arrays = self.describe(trials) if job.anchors else self.analyse(trials, seeds)
        except CancelledError:
            raise
        except Exception as error:
            if len(trials) == 1:
                self._locate(error, "analysing", reps[0], *as_given(job.scenario.truth, truths))
                raise
            unlocated = error
        else:
            if self.analyst.protocol.named:
                target_truths = by_target(job.design, job.scenario.truth, truths)
                arrays["target_truth"] = np.column_stack(list(target_truths.values()))
            return arrays
        for i in range(len(trials)):  # to find the one that raises it
            self.run(reps[i : i + 1], truths[i : i + 1])
        raise unlocated

    def draw(
        self, reps: Sequence[int], truths: np.ndarray
    ) -> tuple[list[SimulatedTrial], np.ndarray]:
        """Return each repetition's trial, and the seeds for its fits over (analysis, use)."""
        trials, raw_seeds = [], []
        streams = generators(self._job.seed, (REPETITION, self._job.stream_key(self._n)), reps)
        given = as_given(self._job.scenario.truth, truths)
        with ONE_AT_A_TIME:  # for the whole chunk: threads that take turns waste time on the GIL
            for rep, rng, truth in zip(reps, streams, given, strict=True):
                raw_seeds.append(rng.bit_generator.random_raw(3 * self._analyses))
                try:
                    trials.append(SimulatedTrial(self._recruitment, rng, truth))
                except Exception as error:
                    self._locate(error, "generating", rep, truth)
                    raise
        # What rng.integers(2**63) would give, in a fifth of the time.
        return trials, (np.array(raw_seeds) >> 1).astype(np.int64).reshape(len(reps), -1, 3)

    def analyse(self, trials: list[SimulatedTrial], seeds: np.ndarray) -> Data:
        """Run the trials look by look, and return their summaries as a Dataset stores them.

        Under the job's `stop_under`, the rules end trials and close arms on the way.
        """
        job, analyst, protocol = self._job, self.analyst, self.analyst.protocol
        steering = self._thresholds if job.stop_under else None
        shape, tail = (len(trials), self._analyses), (1 - job.ci_prob) / 2
        arrays = {"failed": np.zeros(shape, bool), "failure_reason": np.zeros(shape, np.int8)}
        state, running = TrialState.initial(protocol, len(trials)), np.arange(len(trials))

        def observed(t: int, *, followed_up: bool) -> list[Snapshot]:
            return [trials[i].observe(t, followed_up=followed_up) for i in running]

        def fitted(snapshots: list[Snapshot], t: int, use: int) -> tuple[Fit, Data]:
            """Fit the running trials at analysis `t`, and record those whose fit failed."""
            request = FitRequest(seeds[running, t, use], (tail, 1 - tail))
            fit = analyst.fit_dropping_arms(snapshots, request, steering, t)
            arrays["failed"][running, t] |= fit.failed
            arrays["failure_reason"][running[fit.failed], t] = fit.failure[fit.failed]
            return fit, analyst.summaries(snapshots, fit)

        for t in range(self._analyses):
            is_final = t == self._analyses - 1
            snapshots = observed(t, followed_up=is_final)
            fit, summaries = fitted(snapshots, t, FIT)
            if job.prediction.kinds and not is_final:
                undecided = state.running[running]
                summaries |= self._predict(t, snapshots, fit, seeds[running, t], undecided)
            if self.refits_after_follow_up and self._analyses > 1:
                later = summaries
                if not is_final:
                    completed = observed(t, followed_up=True)
                    for before, after in zip(snapshots, completed, strict=True):
                        after.open = before.open  # the arms that this analysis closed stay closed
                    _, later = fitted(completed, t, COMPLETE_FIT)
                summaries |= _after_follow_up(later)
            store(arrays, summaries, shape, (running, t))
            if self._thresholds is None or is_final:
                continue
            evidence = Recorded.of(arrays, self._ranks)
            state = step(state, evidence, self._thresholds, t, past_success=job.past_success)
            if steering is None:
                continue
            for row in np.flatnonzero(state.running[running]).tolist() if protocol.arms else ():
                i, trial = running[row], trials[running[row]]
                arms, seed = state.open_arms[:, i], seeds[i, t, FIT]
                allocation = analyst.next_allocation(snapshots[row], fit, row, arms, t, seed)
                # After a fit that failed, the open arms keep the probabilities that they had.
                trial.reallocate(allocation or trial.allocation.among(arms))
            if not (running := np.flatnonzero(state.running)).size:
                break
        return arrays if protocol.named else of_hypothesis(arrays, 0)

    def example_data(self) -> Data:
        """Return the data of the first trial's final analysis."""
        [trial], _ = self.draw([0], self._job.truths(self._n, 1))
        return trial.observe(self._analyses - 1, followed_up=True).data

    def anchors(self, truths: np.ndarray) -> dict[tuple[int, int], Anchor]:
        """Return a job's `anchors`, from fits of its first trials, which have these truths."""
        trials, seeds = self.draw(range(len(truths)), truths)
        final, anchors = self._analyses - 1, {}
        for t in range(self._analyses):
            for use in (FIT, COMPLETE_FIT)[: 1 + (self.refits_after_follow_up and t < final)]:
                followed_up = t == final or use == COMPLETE_FIT
                snapshots = [trial.observe(t, followed_up=followed_up) for trial in trials]
                anchors[t, use] = self.analyst.anchor(snapshots, seeds[:, t, use])
        return anchors

    def describe(self, trials: list[SimulatedTrial]) -> Data:
        """Return the trials' arrays with `features` in place of all that would need a fit."""
        anchors, arrays, final = self._job.anchors, Data(), self._analyses - 1
        assert anchors is not None
        width = max(anchor.width for anchor in anchors.values())
        for (t, use), anchor in anchors.items():
            followed_up = t == final or use == COMPLETE_FIT
            snapshots = [trial.observe(t, followed_up=followed_up) for trial in trials]
            features = np.zeros((len(trials), width), np.float32)
            with np.errstate(over="ignore"):
                features[:, : anchor.width] = self.analyst.features(snapshots, anchor)
            seen = self.analyst.facts(snapshots) | {"features": features}
            described = seen if use == FIT else {}
            if followed_up and (0, COMPLETE_FIT) in anchors:
                described = described | _after_follow_up(seen)
            store(arrays, described, (len(trials), self._analyses), (slice(None), t))
        return arrays

    def _locate(self, error: Exception, doing: str, rep: int, truth: Any) -> None:
        """Add to an error the repetition that raised it, and the call that replays that."""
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
        run |= steering_attributes(job) if self.analyst.protocol.named else {}
        error.add_note(
            f"While {doing} repetition {rep}, with n={self._n} and truth={truth_text(truth)}. To "
            f"run it alone: gpd.replay(design, scenario, {run}, n={self._n}, rep={rep})"
        )

    def _predict(
        self, t: int, snapshots: list[Snapshot], fit: Fit, seeds: np.ndarray, undecided: np.ndarray
    ) -> Data:
        """Return each trial's sketches for IP and FP, and the counts of its refits.

        Under fixed rules a loop ends once they are decided, and at once in a trial that is no
        longer `undecided`.
        """
        job, predictor, logit_pp = self._job, self.analyst.predictor, fit.logit_pp
        kinds, draws = job.prediction.kinds, job.prediction.draws
        thresholds = already_decided = None
        if self._thresholds is not None and not job.past_success:
            thresholds = PredictiveThreshold.at(self._thresholds, t, exact=job.exact_loops)
            already_decided = {
                kind: threshold._replace(level=threshold.level * np.nan)
                for kind, threshold in thresholds.items()
            }
        shape = (*logit_pp.shape, len(self._ranks))
        arrays: Data = {f"{kind}_sketch": np.full(shape, np.nan, np.float32) for kind in kinds}
        count_names = predictor.refit_counts + [
            f"{kind}_draws" for kind in kinds if job.settled_for
        ]
        arrays |= {name: np.zeros(len(snapshots), np.int32) for name in count_names}
        for row in np.flatnonzero(~fit.failed).tolist():
            logits, counts = predictor.predict(
                snapshots[row],
                functools.partial(fit.draws, row),
                logit_pp[row],
                kinds,
                draws,
                seeds[row, PREDICTION],
                thresholds if undecided[row] else already_decided,
            )
            for kind, ordered in logits.items():
                if job.settled_for:
                    counts[f"{kind}_draws"] = len(ordered)
                elif thresholds:
                    ordered = thresholds[kind].verdict(ordered, draws)
                arrays[f"{kind}_sketch"][row] = sketch_of(ordered, self._ranks)
            for name, count in counts.items():
                arrays.setdefault(name, np.zeros(len(snapshots), np.int32))[row] = count
        return arrays


def _after_follow_up(summaries: Data) -> Data:
    """Return the summaries that are stored again after follow-up, under their names for that."""
    return {f"{name}_complete": v for name, v in summaries.items() if name in AFTER_FOLLOW_UP}
