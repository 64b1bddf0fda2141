"""The posterior summaries of one analysis. Simulated and real data both come through here."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_gpdesign.posterior.features import Anchor, anchor_of
from pymc_gpdesign.posterior.methods import (
    Fit,
    FitRequest,
    Fitter,
    IndependentUnits,
    SandwichRate,
    merge_fits,
)
from pymc_gpdesign.posterior.model import INSIDE, Data
from pymc_gpdesign.trial.analysis.methods import Methods
from pymc_gpdesign.trial.analysis.predictor import Predictor
from pymc_gpdesign.trial.decisions import unlikely_best_arms
from pymc_gpdesign.trial.design import (
    Design,
    batch_rate,
    corrects_sandwich,
    problem_of,
    protocol_of,
    queries_of,
    sampling_of,
)
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.protocol import (
    BEST,
    AllocationState,
    StageAllocation,
    TrialProtocol,
    next_shares,
)
from pymc_gpdesign.trial.rules import PP_FUTILITY, Thresholds
from pymc_gpdesign.trial.subjects import SubjectRows
from pymc_gpdesign.trial.timeline import Plan, Recruitment


class Analyst:
    """Fits the design's model to snapshots of trials, and summarizes the fits.

    Attributes
    ----------
    protocol : TrialProtocol
        By default the design's. Real data ask more of their one fit.
    fitter : Fitter
        Fits the data that an analysis sees.
    predictor : Predictor
        Completes those data and refits them.
    """

    def __init__(
        self,
        design: Design,
        subject_rows: SubjectRows,
        plan: Plan,
        methods: Methods,
        protocol: TrialProtocol | None = None,
    ) -> None:
        self.problem, self.protocol = problem_of(design), protocol or protocol_of(design)
        self._arms = design.arms
        names = tuple(subject_rows.with_its_masks(subject_rows.names))
        plain = Fitter(self.problem, None, design.method, sampling_of(design))
        plain = replace(plain, as_in_format_4=methods.as_in_format_4)
        rate = batch_rate(
            design.learning_rate,
            IndependentUnits(self.problem, names, design.cluster),
            replace(plain, method=design.inner_method or plain.method),
            corrects_sandwich(design.small_sample, design.cluster),
        )
        self.fitter = replace(plain, rate=rate, method=methods.outer)
        refitter = replace(
            self.fitter,
            method=methods.inner or methods.outer,
            checks_data=callable(design.predictive) or design.future_covariates is not None,
        )
        self.predictor = Predictor(design, self.protocol, subject_rows, plan, refitter)

    @classmethod
    def of(cls, design: Design, recruitment: Recruitment, methods: Methods) -> "Analyst":
        """Return the analyst of the trials that are simulated with this recruitment."""
        return cls(design, recruitment.layout.subject_rows, recruitment.plan, methods)

    def check_learning_rate(self, snapshots: Sequence[Snapshot]) -> None:
        """Refuse data for which a sandwich learning rate cannot be computed."""
        if isinstance(self.fitter.rate, SandwichRate):
            self.fitter.rate.check([snapshot.data for snapshot in snapshots])

    def fit(
        self, snapshots: Sequence[Snapshot], request: FitRequest, fitter: Fitter | None = None
    ) -> Fit:
        """Return the fits over (snapshot, hypothesis), by default by the analyst's own fitter."""
        # Only a comparison of the arms depends on which are open.
        rows_by_arms, fits = defaultdict(list), []
        for row, snapshot in enumerate(snapshots):
            rows_by_arms[snapshot.open if self.protocol.ranked else ()].append(row)
        for open_arms, rows in rows_by_arms.items():
            queries, data = queries_of(self.protocol, open_arms), [snapshots[i].data for i in rows]
            fit = queries.put_to(fitter or self.fitter).fit_each(data, request.rows(rows))
            fits.append((rows, queries.read(fit)))
        return merge_fits(fits)

    def fit_dropping_arms(
        self,
        snapshots: Sequence[Snapshot],
        request: FitRequest,
        thresholds: Thresholds | None,
        t: int,
        fitter: Fitter | None = None,
    ) -> Fit:
        """Fit analysis `t`, close the arms that are unlikely to be best, and repeat until none is.

        The snapshots lose those arms, whose hypotheses keep the PP that closed them.
        """
        fit = self.fit(snapshots, request, fitter)
        best_of_arm = self.protocol.tied & self.protocol.of_kind(BEST)
        while thresholds is not None and best_of_arm.any():
            is_open = np.array([snapshot.open for snapshot in snapshots])
            closing = is_open & unlikely_best_arms(thresholds, t, fit.logit_pp, fit.extras["best"])
            if not (rows := np.flatnonzero(closing.any(axis=1))).size:
                break
            is_open &= ~closing
            for i in rows.tolist():
                snapshots[i].open = tuple(is_open[i].tolist())
            refit = self.fit([snapshots[i] for i in rows.tolist()], request.rows(rows), fitter)
            has_floor = ~np.isnan(thresholds.levels[PP_FUTILITY.name][t])
            keeps_pp = (~is_open[rows] @ best_of_arm) & has_floor & ~refit.failed[:, None]
            refit.log_mass[keeps_pp] = fit.log_mass[rows][keeps_pp]
            fit = merge_fits([(np.arange(len(snapshots)), fit), (rows, refit)])
        return fit

    def next_allocation(
        self, snapshot: Snapshot, fit: Fit, row: int, open_arms: np.ndarray, t: int, seed: int
    ) -> StageAllocation | None:
        """Return the allocation among the arms that stay open after analysis `t`.

        `row` is the snapshot's place in the fit. The answer is None if it needs a fit that failed.
        """
        protocol, is_open = self.protocol, tuple(open_arms.tolist())
        if not protocol.adaptive:
            return StageAllocation(is_open)
        if protocol.ranked and is_open != snapshot.open:  # the best is now one of fewer
            fit, row = self.fit([replace(snapshot, open=is_open)], FitRequest(np.array([seed]))), 0
        if np.isnan(fit.log_mass[row]).any():
            return None
        assert self._arms is not None
        assert snapshot.arm is not None
        state = AllocationState(
            pp=dict(
                zip(protocol.names, np.exp(fit.log_mass[row, :, INSIDE]).tolist(), strict=True)
            ),
            best=fit.extras["best"][row].copy() if protocol.ranked else open_arms * np.nan,
            open=open_arms.copy(),
            counts=np.bincount(snapshot.arm, minlength=len(open_arms)),
            analysis=t + 1,
        )
        return StageAllocation(is_open, next_shares(self._arms, state))

    def summaries(self, snapshots: Sequence[Snapshot], fit: Fit) -> Data:
        """Return arrays with a row for each snapshot, named as in a simulation's Dataset."""
        summaries = {"logit_pp": fit.logit_pp, "estimate": fit.estimate, "posterior_sd": fit.sd}
        if fit.quantiles.shape[-1] == 3:
            summaries |= {"ci_lower": fit.quantiles[..., 1], "ci_upper": fit.quantiles[..., 2]}
        questions = self.problem.questions
        if np.isfinite(questions.bounds[: questions.estimated]).all(axis=1).any():  # equivalence
            summaries |= {"logit_below": fit.logit(0), "logit_above": fit.logit(2)}
        return summaries | fit.extras | self.facts(snapshots)

    def facts(self, snapshots: Sequence[Snapshot]) -> Data:
        """Return those of the summaries that need no fit, such as the counts of subjects."""
        names = snapshots[0].facts.keys() - {"lost"}
        facts = {k: np.array([s.facts[k] for s in snapshots], float) for k in sorted(names)}
        # As integers, so that the trials of a task in which none is lost read as 0.
        if any(lost := [s.facts.get("lost", 0) for s in snapshots]):
            facts["lost"] = np.array(lost, np.int32)
        if arms := len(self.protocol.arms):
            facts["open"] = np.array([s.open for s in snapshots], bool)
            if counts := [
                np.bincount(s.arm, minlength=arms) for s in snapshots if s.arm is not None
            ]:
                facts["arm_subjects"] = np.array(counts, float)
        return facts

    def anchor(self, snapshots: Sequence[Snapshot], seeds: np.ndarray) -> Anchor:
        """Return the anchor for the features of snapshots like these, with every arm open."""
        fitter = queries_of(self.protocol).put_to(self.fitter)
        return anchor_of(fitter, [snapshot.data for snapshot in snapshots], seeds)

    def features(self, snapshots: Sequence[Snapshot], anchor: Anchor) -> np.ndarray:
        """Return a row for each snapshot, from which an emulator can predict its summaries."""
        fitter = queries_of(self.protocol).put_to(self.fitter)
        return anchor.features(fitter, [snapshot.data for snapshot in snapshots])
