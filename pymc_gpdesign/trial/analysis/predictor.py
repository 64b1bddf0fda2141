"""The predictive probabilities of one analysis: complete its data many times, and refit each."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.posterior.methods import (
    AUTO,
    METHOD_CODES,
    Failure,
    Fit,
    FitRequest,
    Fitter,
    Sampler,
    poorly_mixed,
)
from pymc_gpdesign.posterior.model import Batch, Data, censored_variables, censoring_of, likelihoods
from pymc_gpdesign.trial.analysis.methods import failed_refits_name, refit_count_name
from pymc_gpdesign.trial.decisions import PredictiveThreshold, checked_at
from pymc_gpdesign.trial.design import Design, queries_of
from pymc_gpdesign.trial.hazards import Hazard
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.prediction import (
    Completion,
    FinalCut,
    FunctionCompletion,
    ModelCompletion,
    Rows,
    SurvivalCompletion,
    stretches,
)
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.subjects import SubjectRows
from pymc_gpdesign.trial.timeline import Plan

SEED_LIMIT = 2**63
# Refits by these are counted under "auto" even if there are none. Other counts appear as needed.
ALWAYS_COUNTED = ("quadrature", "mcmc", "third_order", "importance")


@dataclass(frozen=True)
class Predictor:
    """Draws completions of a snapshot from the posterior predictive distribution, and refits them.

    IP completes the enrolled subjects, and FP the whole trial. Both use the same completions.
    """

    design: Design
    protocol: TrialProtocol
    subject_rows: SubjectRows
    plan: Plan
    fitter: Fitter

    @property
    def refit_counts(self) -> list[str]:
        """The names of the counts that `predict` always gives."""
        by_method = [refit_count_name(name) for name in ALWAYS_COUNTED]
        may_sample, chooses = self.fitter.method in ("mcmc", AUTO), self.fitter.method == AUTO
        return ["failed_refits"] + ["poor_refits"] * may_sample + by_method * chooses

    def predict(
        self,
        snapshot: Snapshot,
        sampler: Sampler,
        logit_pp: np.ndarray,
        kinds: Sequence[str],
        draws: int,
        seed: int,
        fixed: Mapping[str, PredictiveThreshold] | None = None,
    ) -> tuple[Data, dict[str, int]]:
        """Return the completions' logits of PP for "ip" and "fp", and counts of the refits.

        The logits are over (completion, hypothesis), from the largest down, with NaN at the end
        for refits that failed. Under `fixed` thresholds the refits end once those are decided, so
        there may be fewer logits than `draws`.
        """
        rng, shape = np.random.default_rng(seed), (draws, len(logit_pp))
        queries = queries_of(self.protocol, snapshot.open)
        fitter, counts = queries.put_to(self.fitter), dict.fromkeys(self.refit_counts, 0)
        enrolled, rows = (
            self.rows_for("ip", snapshot),
            {k: self.rows_for(k, snapshot) for k in kinds},
        )
        # By the rows of the completed data. Where nothing is unknown, they are the present data.
        logits = {size: np.full(shape, logit_pp) for size in rows.values()}
        undecided = sorted(size for size in logits if size != enrolled or snapshot.pending.any())
        checks = () if fixed is None else checked_at(draws)

        def refit(size: Rows, batch: Batch, first: int, request: FitRequest) -> bool:
            """Refit the completions from `first` on, and return whether more are needed."""
            asked = [fixed[kind] for kind in kinds if fixed and rows[kind] == size]
            for among_all, in_batch in stretches(first, batch.size, checks):
                fit = queries.read(fitter.fit(batch.rows(in_batch), request.rows(in_batch)))
                logits[size][among_all], done = fit.logit_pp, among_all.stop
                _count_refits(counts, fit)
                may_end = asked and done >= min(checks, default=draws)
                if may_end and not any(
                    level.is_open(logits[size][:done], draws) for level in asked
                ):
                    logits[size] = logits[size][:done]
                    return False
            return True

        if not all(enrolled):  # with nobody to resample, FP is taken as 1, which stops no trial
            logits[self.rows_for("fp", snapshot)] = np.full(shape, LOGIT_LIMIT)
        elif undecided:
            points, seeds = sampler(rng, draws), rng.integers(SEED_LIMIT, size=draws)
            centre, piece, final_cut = points.mean(axis=0), slice(0), self._final_cut
            seen = max(sum(enrolled) - snapshot.pending.sum() / 2, sum(enrolled) / 2)
            # Where the final cut draws random numbers, other batches would give it other ones.
            completion = self._completion(checks if final_cut.sees_all(snapshot) else ())
            for batch in completion(snapshot, points, undecided[-1], rng):
                piece = slice(piece.stop, piece.stop + batch.size)
                for size in tuple(undecided):
                    # The new mode lies between the old one and the draw behind the new outcomes.
                    starts = centre + (1 - seen / sum(size)) * (points[piece] - centre)
                    final = final_cut(snapshot, batch, rng, enrols=size != enrolled)
                    if not refit(size, final, piece.start, FitRequest(seeds[piece], (), starts)):
                        undecided.remove(size)
                if not undecided:
                    break
        return {kind: -np.sort(-logits[size], axis=0) for kind, size in rows.items()}, counts

    def completed(
        self, snapshot: Snapshot, points: np.ndarray, kind: str, rng: np.random.Generator
    ) -> list[Data]:
        """Return the data sets behind "ip" or "fp", one for each posterior draw in `points`."""
        batches = self._completion()(snapshot, points, self.rows_for(kind, snapshot), rng)
        finals = [self._final_cut(snapshot, batch, rng, enrols=True) for batch in batches]
        return [batch[m] for batch in finals for m in range(batch.size)]

    def rows_for(self, kind: str, snapshot: Snapshot) -> Rows:
        """Return the rows of the completed data behind "ip" or "fp"."""
        enrolled = self.subject_rows.enrolled(snapshot.enrolled)
        if kind == "ip":
            return enrolled
        future = snapshot.future
        return self.subject_rows.rows if future is None else (enrolled[0] + len(future),)

    @functools.cached_property
    def _final_cut(self) -> FinalCut:
        return FinalCut(self.fitter.problem, self.subject_rows, self.plan)

    def _completion(self, checks: tuple[int, ...] = ()) -> Completion:
        """Return what draws the unknown outcomes for the design's `predictive`."""
        problem, subject_rows, follow_up = (
            self.fitter.problem,
            self.subject_rows,
            self.plan.follow_up,
        )
        if callable(predictive := self.design.predictive):
            return FunctionCompletion(problem, subject_rows, predictive)
        if isinstance(predictive, Hazard):
            if follow_up is None:
                raise ValueError(
                    "A survival predictive needs a survival.Trial as its scenario, or a Scenario "
                    "with times to an event and an accrual_rate."
                )
            return SurvivalCompletion(problem, subject_rows, predictive, follow_up, checks)
        if subject_rows.censoring is None:
            return ModelCompletion(problem, subject_rows, self.design.future_covariates)
        drawn = [name for name in likelihoods(problem.graph) if name in subject_rows.names]
        is_censored = censored_variables(problem.graph) and censoring_of(problem.graph)
        if follow_up is None or not is_censored or drawn != [subject_rows.censoring.time]:
            raise ValueError(
                "predictive='model' extends a censored time only if it is the one likelihood, as "
                "pm.Censored(..., upper=pm.math.switch(event, np.inf, time), observed=time). "
                "Write it so, or use survival.Exponential(), Weibull() or Piecewise(breaks)."
            )
        return SurvivalCompletion(problem, subject_rows, None, follow_up, checks)


def _count_refits(counts: dict[str, int], fit: Fit) -> None:
    """Add these refits' failures, poorly mixed chains and methods to the counts."""
    for reason in fit.reason[fit.failed].tolist():
        for name in ("failed_refits", failed_refits_name(Failure(reason))):
            counts[name] = counts.get(name, 0) + 1
    if "r_hat" in fit.extras:
        counts["poor_refits"] += int(poorly_mixed(fit.extras, np.fmin.reduce(fit.sd, axis=1)).sum())
    for name, code in METHOD_CODES.items() if "fit_method" in fit.extras else ():
        if count := np.count_nonzero(fit.extras["fit_method"] == code):
            counts[refit_count_name(name)] = counts.get(refit_count_name(name), 0) + int(count)
