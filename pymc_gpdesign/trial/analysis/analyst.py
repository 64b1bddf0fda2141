"""The summaries of one analysis. Simulated and real data both come through here."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.posterior.methods import (
    AUTO,
    METHOD_CODES,
    METHODS,
    Failure,
    Fit,
    Fitter,
    Request,
    Sampler,
    SandwichRate,
    Units,
    full_posterior,
    merge_fits,
    poorly_mixed,
)
from pymc_gpdesign.posterior.model import Batch, Data, censored_variables, censoring_of, likelihoods
from pymc_gpdesign.trial.analysis.closing import Closing
from pymc_gpdesign.trial.analysis.completion import (
    Completion,
    FunctionCompletion,
    ModelCompletion,
    Rows,
    stretches,
)
from pymc_gpdesign.trial.analysis.laggards import without_laggards
from pymc_gpdesign.trial.analysis.methods import Methods, failed_refits_name, refit_count_name
from pymc_gpdesign.trial.design import Design, family_of, problem_of, sampling_of
from pymc_gpdesign.trial.hypotheses.arms import State, next_shares
from pymc_gpdesign.trial.hypotheses.asking import asking
from pymc_gpdesign.trial.hypotheses.family import Family
from pymc_gpdesign.trial.learning_rate import batch_rate
from pymc_gpdesign.trial.sketch import Stake, checked_at
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.survival.completion import SurvivalCompletion
from pymc_gpdesign.trial.timeline.assignment import Offer
from pymc_gpdesign.trial.timeline.plan import Plan
from pymc_gpdesign.trial.timeline.roster import Roster
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.timeline import Recruitment

SEED_LIMIT = 2**63


class Analyst:
    def __init__(
        self,
        design: Design,
        roster: Roster,
        plan: Plan,
        methods: Methods,
        family: Family | None = None,
    ) -> None:
        """`family` may ask more of each fit than the design's own."""
        self.problem = problem_of(design)
        self._design, self._roster, self._plan = design, roster, plan
        self.family = family or family_of(design)
        units = Units(self.problem, tuple(roster.with_its_masks(roster.names)), design.cluster)
        plain = Fitter(self.problem, None, design.method, sampling_of(design))
        corrects = (
            design.cluster is not None if design.small_sample is None else design.small_sample
        )
        rate = batch_rate(
            design.learning_rate,
            units,
            replace(plain, method=design.inner_method or plain.method),
            corrects,
        )
        self.outer = replace(plain, rate=rate, method=methods.outer)
        self.inner = replace(
            self.outer,
            method=methods.inner or methods.outer,
            checks_data=callable(design.predictive) or design.future_covariates is not None,
        )

    @classmethod
    def of(cls, design: Design, recruitment: Recruitment, methods: Methods) -> "Analyst":
        return cls(design, recruitment.roster, recruitment.plan, methods)

    @property
    def refit_counts(self) -> list[str]:
        method = self.inner.method
        by_method = [refit_count_name(name) for name in METHODS if name != "laplace"]
        return (
            ["failed_refits"]
            + ["poor_refits"] * (method in ("mcmc", AUTO))
            + by_method * (method == AUTO)
        )

    def check_learning_rate(self, snapshots: Sequence[Snapshot]) -> None:
        if isinstance(self.outer.rate, SandwichRate):
            self.outer.rate.check([snapshot.data for snapshot in snapshots])

    def full_posterior(self, snapshot: Snapshot, seed: int) -> Any:
        return full_posterior(self.outer, snapshot.data, seed)

    def fit(
        self,
        snapshots: Sequence[Snapshot],
        seeds: np.ndarray,
        levels: tuple[float, ...] = (),
        floors: np.ndarray | None = None,
    ) -> Fit:
        return self.fit_by(self.outer, snapshots, Request(seeds, levels), floors)

    def next_offer(
        self, snapshot: Snapshot, fit: Fit, row: int, arms: np.ndarray, t: int, seed: int
    ) -> Offer | None:
        """For the `arms` that stay open after analysis `t`. None if it needs a fit that failed."""
        design, family, is_open = self._design, self.family, tuple(arms.tolist())
        assert family is not None
        if not family.adaptive:
            return Offer(is_open)
        if family.ranked and is_open != snapshot.open:  # the best is now one of fewer
            fit, row = self.fit([replace(snapshot, open=is_open)], np.array([seed])), 0
        if np.isnan(fit.log_mass[row]).any():
            return None
        assert design.arms is not None
        assert snapshot.arm is not None
        logs = fit.log_mass[row]
        state = State(
            pp=dict(zip(family.names, np.exp(logs[:, 1]).tolist(), strict=True)),
            best=fit.extras["best"][row].copy() if family.ranked else np.full(len(arms), np.nan),
            open=arms.copy(),
            counts=np.bincount(snapshot.arm, minlength=len(arms)),
            analysis=t + 1,
        )
        return Offer(is_open, next_shares(design.arms, state))

    def fit_by(
        self,
        fitter: Fitter,
        snapshots: Sequence[Snapshot],
        request: Request,
        floors: np.ndarray | None = None,
    ) -> Fit:
        """With several hypotheses, the answers have an axis for those.

        Arms that are best with a probability below their hypotheses' `floors` close at once.
        """
        if self.family is None:
            return fitter.fit_each([s.data for s in snapshots], request)
        by_open, parts = defaultdict(list), []
        for i, snapshot in enumerate(snapshots):
            by_open[snapshot.open if self.family.ranked else None].append(i)
        for rows in by_open.values():
            own, read = self._asked(fitter, snapshots[rows[0]])
            parts.append(
                (rows, read(own.fit_each([snapshots[i].data for i in rows], request.rows(rows))))
            )
        if floors is None:
            return merge_fits(parts)
        return without_laggards(
            self.family,
            snapshots,
            merge_fits(parts),
            floors,
            lambda rows: self.fit_by(fitter, [snapshots[i] for i in rows], request.rows(rows)),
        )

    def _asked(self, fitter: Fitter, snapshot: Snapshot) -> tuple[Fitter, Callable[[Fit], Fit]]:
        """The fitter for the arms that are open there, and how to read its fits."""
        if self.family is None:
            return fitter, lambda fit: fit
        asked = asking(self.family, snapshot.open)
        return replace(fitter, problem=replace(self.problem, questions=asked.questions)), asked.read

    def summaries(self, snapshots: Sequence[Snapshot], fit: Fit) -> Data:
        """One value per snapshot, named as in a simulation's Dataset."""
        summaries = {"logit_pp": fit.logit_pp, "estimate": fit.estimate, "posterior_sd": fit.sd}
        if fit.quantiles.shape[-1] == 3:
            summaries |= {"ci_lower": fit.quantiles[..., 1], "ci_upper": fit.quantiles[..., 2]}
        if (
            np.isfinite(self.problem.questions.bounds[: self.problem.questions.estimated])
            .all(axis=1)
            .any()
        ):
            summaries |= {"logit_below": fit.logit(0), "logit_above": fit.logit(2)}
        names = snapshots[0].facts.keys() - {"lost"}
        facts = {k: np.array([s.facts[k] for s in snapshots], float) for k in sorted(names)}
        # As integers, so that the trials of a task in which none is lost read as 0.
        if any(lost := [s.facts.get("lost", 0) for s in snapshots]):
            facts["lost"] = np.array(lost, np.int32)
        if self.family and self.family.arms:
            count = len(self.family.arms)
            facts["open"] = np.array([s.open for s in snapshots], bool)
            if snapshots[0].arm is not None:
                counts = [np.bincount(s.arm, minlength=count) for s in snapshots]  # type: ignore[arg-type]
                facts["arm_subjects"] = np.array(counts, float)
        return summaries | fit.extras | facts

    def predict(
        self,
        snapshot: Snapshot,
        sampler: Sampler,
        logit_pp: Any,
        kinds: Sequence[str],
        draws: int,
        seed: int,
        stakes: Mapping[str, Stake] | None = None,
    ) -> tuple[Data, dict[str, int]]:
        """For "ip" and "fp", the completed data's logits of PP from the largest down.

        Refits that failed come last, as NaN. The counts are `refit_counts`, and failures by reason.
        With `stakes`, refits end once the verdict is plain, and there may be fewer logits.
        """
        rng, shape = np.random.default_rng(seed), (draws, *np.shape(logit_pp))
        inner, read = self._asked(self.inner, snapshot)
        enrolled = self._roster.enrolled(snapshot.enrolled)
        rows = {kind: self.rows_for(kind, snapshot) for kind in kinds}
        logits = {n: np.full(shape, logit_pp) for n in rows.values()}
        unknown = sorted(n for n in logits if n != enrolled or snapshot.pending.any())
        counts = dict.fromkeys(self.refit_counts, 0)

        marks = () if stakes is None else checked_at(draws)

        def refitted(n: Rows, batch: Batch, first: int, request: Request) -> bool:
            """Whether the loop for these rows goes on."""
            own = [kind for kind in kinds if rows[kind] == n]
            for among_all, some in stretches(first, batch.size, marks):
                refit = read(inner.fit(batch.rows(some), request.rows(some)))
                logits[n][among_all], end = refit.logit_pp, among_all.stop
                _count_refits(counts, refit)
                if (
                    stakes
                    and end >= min(marks, default=draws)
                    and not any(stakes[k].is_open(logits[n][:end], draws) for k in own)
                ):
                    logits[n] = logits[n][:end]
                    return False
            return True

        if not all(enrolled):  # with nobody to resample, FP is taken as 1, which stops no trial
            logits[self.rows_for("fp", snapshot)] = np.full(shape, LOGIT_LIMIT)
        elif unknown:
            points = sampler(rng, draws)
            seeds = rng.integers(SEED_LIMIT, size=draws)
            centre, done = points.mean(axis=0), 0
            seen = max(sum(enrolled) - snapshot.pending.sum() / 2, sum(enrolled) / 2)
            logits |= {n: np.full(shape, -LOGIT_LIMIT) for n in unknown}
            closing = self.closing()
            # Where closing draws random numbers, other batches would give it other ones.
            completion = self.completion(marks if closing.sees_all(snapshot) else ())
            for batch in completion(snapshot, points, unknown[-1], rng):
                piece, done = slice(done, done + batch.size), done + batch.size
                for n in tuple(unknown):
                    # The new mode lies between the old one and the draw behind the new outcomes.
                    starts = centre + (1 - seen / sum(n)) * (points[piece] - centre)
                    closed = closing(snapshot, batch, rng, enrols=n != enrolled)
                    if not refitted(n, closed, piece.start, Request(seeds[piece], (), starts)):
                        unknown.remove(n)
                if not unknown:
                    break
        return {kind: -np.sort(-logits[n], axis=0) for kind, n in rows.items()}, counts

    def completed(
        self, snapshot: Snapshot, points: np.ndarray, kind: str, rng: np.random.Generator
    ) -> list[Data]:
        """The data sets behind "ip" or "fp", one for each posterior draw."""
        batches = self.completion()(snapshot, points, self.rows_for(kind, snapshot), rng)
        closed = [self.closing()(snapshot, batch, rng, enrols=True) for batch in batches]
        return [batch[m] for batch in closed for m in range(batch.size)]

    def rows_for(self, kind: str, snapshot: Snapshot) -> Rows:
        """Of the completed data behind "ip" or "fp"."""
        enrolled = self._roster.enrolled(snapshot.enrolled)
        if kind == "ip":
            return enrolled
        return (
            self._roster.rows if snapshot.future is None else (enrolled[0] + len(snapshot.future),)
        )

    def closing(self) -> Closing:
        return Closing(self.problem, self._roster, self._plan)

    def completion(self, marks: tuple[int, ...] = ()) -> Completion:
        predictive, roster, follow_up = self._design.predictive, self._roster, self._plan.follow_up
        if callable(predictive):
            return FunctionCompletion(self.problem, roster, predictive)
        if isinstance(predictive, Hazard):
            if follow_up is None:
                raise ValueError(
                    "A survival predictive needs a survival.Trial as its scenario, or a Scenario "
                    "with times to an event and an accrual_rate."
                )
            return SurvivalCompletion(self.problem, roster, predictive, follow_up, marks)
        if roster.censoring is None:
            return ModelCompletion(self.problem, roster, self._design.future_covariates)
        graph = self.problem.graph
        drawn = [name for name in likelihoods(graph) if name in roster.names]
        if follow_up is None or not (
            censored_variables(graph) and censoring_of(graph) and drawn == [roster.censoring.time]
        ):
            raise ValueError(
                "predictive='model' extends a censored time only if it is the one likelihood, as "
                "pm.Censored(..., upper=pm.math.switch(event, np.inf, time), observed=time). "
                "Write it so, or use survival.Exponential(), Weibull() or Piecewise(breaks)."
            )
        return SurvivalCompletion(self.problem, roster, None, follow_up, marks)


def least_sd(sd: np.ndarray) -> np.ndarray:
    """Of each fit's hypotheses."""
    return np.fmin.reduce(sd.reshape(len(sd), -1), axis=1)


def _count_refits(counts: dict[str, int], refit: Fit) -> None:
    for reason in refit.reason[refit.failed].tolist():
        name = failed_refits_name(Failure(reason))
        counts[name] = counts.get(name, 0) + 1
        counts["failed_refits"] += 1
    if "r_hat" in refit.extras:
        counts["poor_refits"] += int(poorly_mixed(refit.extras, least_sd(refit.sd)).sum())
    if "fit_method" in refit.extras:
        for name, code in METHOD_CODES.items():
            if count := np.count_nonzero(refit.extras["fit_method"] == code):
                counts[refit_count_name(name)] += int(count)
