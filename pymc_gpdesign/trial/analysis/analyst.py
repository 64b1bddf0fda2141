"""The summaries of one analysis. Simulated and real data both come through here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.posterior.methods import (
    Choice,
    Fit,
    Fitter,
    Request,
    Sampler,
    SandwichRate,
    choose_method,
    error_against_mcmc,
    full_posterior,
    poorly_mixed,
)
from pymc_gpdesign.posterior.model import Batch, Data
from pymc_gpdesign.trial.analysis.completion import Completion, FunctionCompletion, ModelCompletion
from pymc_gpdesign.trial.design import Design, problem_of, sampling_of
from pymc_gpdesign.trial.learning_rate import batch_rate
from pymc_gpdesign.trial.sketch import Stake
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.survival.completion import SurvivalCompletion
from pymc_gpdesign.trial.timeline.allocation import FollowUpPlan
from pymc_gpdesign.trial.timeline.snapshot import Snapshot
from pymc_gpdesign.trial.timeline.timeline import Recruitment

SEED_LIMIT = 2**63
COMPLETED_PILOTS = 8


@dataclass(frozen=True)
class Methods:
    outer: Choice
    inner: Choice | None = None

    @classmethod
    def stored_in(cls, attributes: Mapping[str, Any]) -> "Methods":
        names = [name for name in ("method", "inner_method") if name in attributes]
        return cls(*(Choice(attributes[name], "as before", requested=True) for name in names))

    def attributes(self) -> dict[str, str | float]:
        attributes: dict[str, str | float] = {}
        for name, choice in (("method", self.outer), ("inner_method", self.inner)):
            if choice is not None:
                attributes |= {name: choice.method, f"{name}_reason": choice.reason}
                if choice.error is not None:
                    attributes[f"{name}_error"] = choice.error
        return attributes


class Analyst:
    """`subject_names` have a row per subject, and `rows` of them at the final analysis."""

    def __init__(
        self,
        design: Design,
        subject_names: list[str],
        rows: int,
        plan: FollowUpPlan | None,
        methods: Methods | None = None,
    ) -> None:
        self.problem = problem_of(design)
        self._design, self._subject_names, self._rows, self._plan = (
            design,
            subject_names,
            rows,
            plan,
        )
        rate = batch_rate(design.learning_rate, self.problem, subject_names)
        self._outer = Fitter(self.problem, rate, design.method, sampling_of(design))
        default = "auto" if design.method == "mcmc" else design.method
        self._inner = replace(self._outer, method=design.inner_method or default)
        if methods is not None:
            self._outer = replace(self._outer, method=methods.outer.method)
        if methods is not None and methods.inner is not None:
            self._inner = replace(self._inner, method=methods.inner.method)

    @classmethod
    def of(cls, design: Design, recruitment: Recruitment, methods: Methods | None) -> "Analyst":
        return cls(design, recruitment.subject_names, recruitment.rows, recruitment.plan, methods)

    @property
    def refit_counts(self) -> list[str]:
        return ["failed_refits"] + ["poor_refits"] * (self._inner.method == "mcmc")

    def check_learning_rate(self, snapshots: Sequence[Snapshot]) -> None:
        if isinstance(self._outer.rate, SandwichRate):
            self._outer.rate.check([snapshot.data for snapshot in snapshots])

    def choose_methods(
        self, snapshots: Sequence[Snapshot], kinds: Sequence[str], rng: np.random.Generator
    ) -> Methods:
        """Settle both methods on these pilot snapshots, and use them from now on."""
        seeds = rng.integers(SEED_LIMIT, size=len(snapshots))
        outer = choose_method(self._outer, [s.data for s in snapshots], seeds, refits=False)
        self._outer = replace(self._outer, method=outer.method)
        if not kinds:
            return Methods(outer)
        fit = self.fit(snapshots, seeds)
        fitted = np.flatnonzero(~fit.failed).tolist()
        completed = []
        for row in fitted:
            snapshot = snapshots[row]
            rows = (
                self._enrolled(snapshot) if "ip" in kinds and snapshot.pending.any() else self._rows
            )
            points = fit.sampler(row)(rng, -(-COMPLETED_PILOTS // len(fitted)))
            for batch in self._completion()(snapshot, points, rows, rng):
                completed += [batch[m] for m in range(batch.size)]
        seeds = rng.integers(SEED_LIMIT, size=len(completed))
        inner = choose_method(self._inner, completed, seeds, refits=True)
        self._inner = replace(self._inner, method=inner.method)
        return Methods(outer, inner)

    def error_against_mcmc(self, snapshots: Sequence[Snapshot], rng: np.random.Generator) -> float:
        seeds = rng.integers(SEED_LIMIT, size=len(snapshots))
        return error_against_mcmc(self._outer, [s.data for s in snapshots], seeds)

    def full_posterior(self, snapshot: Snapshot, seed: int) -> Any:
        return full_posterior(self._outer, snapshot.data, seed)

    def fit(
        self, snapshots: Sequence[Snapshot], seeds: np.ndarray, levels: tuple[float, ...] = ()
    ) -> Fit:
        return self._outer.fit_each([s.data for s in snapshots], Request(seeds, levels))

    def summaries(self, snapshots: Sequence[Snapshot], fit: Fit) -> Data:
        """One value per snapshot, named as in a simulation's Dataset."""
        summaries = {"logit_pp": fit.logit_pp, "estimate": fit.estimate, "posterior_sd": fit.sd}
        if fit.quantiles.shape[1] == 3:
            summaries |= {"ci_lower": fit.quantiles[:, 1], "ci_upper": fit.quantiles[:, 2]}
        if np.isfinite([self.problem.lower, self.problem.upper]).all():
            summaries |= {"logit_below": fit.logit(0), "logit_above": fit.logit(2)}
        facts = {
            name: np.array([s.facts[name] for s in snapshots], float) for name in snapshots[0].facts
        }
        return summaries | fit.extras | facts

    def predict(
        self,
        snapshot: Snapshot,
        sampler: Sampler,
        logit_pp: float,
        kinds: Sequence[str],
        draws: int,
        seed: int,
        stakes: Mapping[str, Stake] | None = None,
    ) -> tuple[Data, dict[str, int]]:
        """For "ip" and "fp", the completed data's logits of PP from the largest down.

        Also the `refit_counts`. A refit that failed counts as falling short of any threshold.
        With `stakes`, refits end once they cannot change the verdict, and the logits hold only it.
        """
        rng = np.random.default_rng(seed)
        enrolled = self._enrolled(snapshot)
        rows = {kind: enrolled if kind == "ip" else self._rows for kind in kinds}
        logits = {n: np.full(draws, logit_pp) for n in rows.values()}
        unknown = sorted(n for n in logits if n > enrolled or snapshot.pending.any())
        counts = dict.fromkeys(self.refit_counts, 0)

        def is_open(n: int, done: int) -> bool:
            own = [kind for kind in kinds if rows[kind] == n]
            return stakes is None or any(stakes[k].is_open(logits[n][:done], draws) for k in own)

        if unknown:
            points = sampler(rng, draws)
            seeds = rng.integers(SEED_LIMIT, size=draws)
            centre, done = points.mean(axis=0), 0
            seen = enrolled - snapshot.pending.sum() / 2
            logits |= {n: np.full(draws, -LOGIT_LIMIT) for n in unknown}
            for batch in self._completion()(snapshot, points, unknown[-1], rng):
                piece, done = slice(done, done + batch.size), done + batch.size
                for n in unknown:
                    # The new mode lies between the old one and the draw behind the new outcomes.
                    starts = centre + (1 - seen / n) * (points[piece] - centre)
                    fit = self._inner.fit(
                        self._first_rows(batch, n), Request(seeds[piece], (), starts)
                    )
                    logits[n][piece] = np.nan_to_num(fit.logit_pp, nan=-LOGIT_LIMIT)
                    counts["failed_refits"] += int(fit.failed.sum())
                    if "poor_refits" in counts:
                        counts["poor_refits"] += int(poorly_mixed(fit.extras, fit.sd).sum())
                if not (unknown := [n for n in unknown if is_open(n, done)]):
                    break
        if stakes is not None:
            return {kind: stakes[kind].verdict(logits[n]) for kind, n in rows.items()}, counts
        return {kind: -np.sort(-logits[n]) for kind, n in rows.items()}, counts

    def _enrolled(self, snapshot: Snapshot) -> int:
        return len(snapshot.enrolled[self._subject_names[0]])

    def _first_rows(self, batch: Batch, n: int) -> Batch:
        return batch.with_columns(
            **{name: batch.columns[name][:, :n] for name in self._subject_names}
        )

    def _completion(self) -> Completion:
        design, names = self._design, self._subject_names
        if isinstance(design.predictive, Hazard):
            if self._plan is None:
                raise ValueError("A survival predictive needs a survival.Trial as its scenario.")
            return SurvivalCompletion(self.problem, names, design.predictive, self._plan)
        if callable(design.predictive):
            return FunctionCompletion(self.problem, names, design.predictive)
        if self._plan is not None:
            raise ValueError(
                "predictive='model' cannot extend a censored time. Use survival.Exponential(), "
                "Weibull() or Piecewise(breaks), which read the hazard from the model."
            )
        return ModelCompletion(self.problem, names, design.future_covariates)
