"""A simulation's Dataset, read as evidence at each simulated size."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.sizing.evidence.correction import MORE_TRIALS, is_emulated
from pymc_gpdesign.sizing.evidence.stage import (
    CountInformation,
    EnrolmentInformation,
    LookInformation,
)
from pymc_gpdesign.trial.decisions import Recorded, hypothesis_axis
from pymc_gpdesign.trial.protocol import EQUIVALENT, Dates, Events, TrialProtocol, by_enrolment
from pymc_gpdesign.trial.rules import (
    ANY_CLAIM,
    WIDTH,
    Rules,
    SuccessCriterion,
    Thresholds,
    check_interval,
    rules_from_json,
)


class StoredTrials:
    """One scenario's simulated trials, checked and arranged for the rules to be applied.

    Parameters
    ----------
    sims : xarray.Dataset
        From `simulate`, with equally many trials at each size.
    longer : mapping of int to xarray.Dataset, optional
        All the trials of the sizes that have more than `sims` holds.
    lenient : bool
        Whether trials that some rules steered may be read under others, which must be near those.

    Attributes
    ----------
    sizes : list of int
        The simulated sizes, from the least.
    reps : int
        The number of trials at each size in `sims`.
    at : callable
        ``at(n)`` returns the `Recorded` trials of a simulated size.
    stage : callable
        ``stage(n, t)`` returns the `LookInformation` of their analysis `t`.
    mean : callable
        ``mean(name, n)`` returns the mean of an array over those trials.
    """

    def __init__(
        self,
        sims: xr.Dataset,
        longer: Mapping[int, xr.Dataset] | None = None,
        *,
        lenient: bool = False,
    ) -> None:
        if not (isinstance(sims, xr.Dataset) and "logit_pp" in sims and "looks" in sims.attrs):
            raise TypeError("Expected the Dataset that `simulate` returns, with its attributes.")
        if "done" in sims:
            raise ValueError("This is a checkpoint. Finish it by repeating the call to `simulate`.")
        self.protocol = TrialProtocol.stored_in(sims.attrs)
        self.looks = self.protocol.looks
        if "rep" not in sims.dims or sims.sizes.get("analysis") != len(self.looks):
            raise ValueError(
                "The simulations need their `rep` dimension and every analysis. To leave one out, "
                "put None in the rules."
            )
        sims = sims if "n" in sims.dims else sims.expand_dims("n")
        self.sims = sims if sims.indexes["n"].is_monotonic_increasing else sims.sortby("n")
        self.sizes = [int(n) for n in self.sims["n"]]
        if len(set(self.sizes)) < len(self.sizes):
            raise ValueError("The simulations repeat a size. Join runs of one size along 'rep'.")
        if self.sims["truth"].isnull().any():
            raise ValueError("The sizes have unequal numbers of repetitions. Simulate them alike.")
        self.reps, self._longer, self._lenient = sims.sizes["rep"], longer or {}, lenient
        if any(
            sims.sizes.get(dim, 1) != len(labels) for dim, labels in self.protocol.coords.items()
        ):
            raise ValueError(
                "The simulations need every hypothesis and arm. To leave a hypothesis out, give "
                "the thresholds as a dict without it."
            )
        self.at = functools.cache(self._recorded)
        self.stage = functools.cache(self._stage)
        self.mean = functools.cache(lambda name, n: self.at(n).arrays[name].mean(axis=0))

    @functools.cached_property
    def has_failures(self) -> bool:
        return any(
            self.sims[name].any() for name in ("failed", "failed_refits") if name in self.sims
        )

    def effective_reps(self, n: int) -> float:
        """Return the number of exactly fitted trials that those of a simulated size are worth."""
        return self.at(n).trials / (MORE_TRIALS if is_emulated(self.at(n)) else 1)

    @property
    def ci_prob(self) -> float:
        """The probability of the trials' credible intervals."""
        return float(self.sims.attrs.get("ci_prob", defaults.CI_PROB))

    @property
    def has_pending(self) -> bool:
        return "pending" in self.sims and bool(self.sims["pending"].any())

    @property
    def counted(self) -> str:
        """What n counts: "events", "outcomes", the "total" to enrol, or the "sample size"."""
        if isinstance(self.looks, Events):
            return self.information_counts
        return "total" if isinstance(self.looks, Dates) else "sample size"

    def alone(self, h: int) -> "StoredTrials":
        """Return one hypothesis's simulations, as those of a design with its target alone."""
        sims = self.sims.drop_dims(["arm", "target"], errors="ignore")
        if "hypothesis" in sims.dims:
            sims = sims.sel(hypothesis=self.protocol.names[h], drop=True)
        estimand = self.protocol.estimand(h)
        sims.attrs = {name: value for name, value in sims.attrs.items() if name != "hypotheses"}
        return StoredTrials(sims.assign_attrs(estimand._asdict() if estimand else {}))

    def _recorded(self, n: int) -> Recorded:
        """Return the trials of a simulated size, with an axis for even a lone hypothesis."""
        trials = self._longer.get(n, self.sims).sel(n=n)
        trials = trials.sel(self.protocol.coords) if self.protocol.named else trials
        trials = trials.transpose("rep", "analysis", ..., "rank", missing_dims="ignore")
        arrays = {str(name): values.values for name, values in trials.data_vars.items()}
        for name, values in arrays.items() if not self.protocol.named else ():
            if axis := hypothesis_axis(name):
                arrays[name] = np.expand_dims(values, axis)
        ranks = trials["rank"].values if "rank" in trials.coords else np.empty(0)
        return Recorded.of(arrays, ranks, self._holds(arrays))

    def _holds(self, arrays: Data) -> np.ndarray | None:
        """Return which hypotheses are true, if that is known. Equivalence is among open arms."""
        if not self.protocol.of_kind(EQUIVALENT).any():
            return arrays["holds"][:, None] if "holds" in arrays else None
        truths = dict(zip(self.protocol.judged_targets, arrays["target_truth"].T, strict=True))
        by_analysis = arrays["open"].swapaxes(0, 1)
        return np.stack([self.protocol.judge(truths, arms)[1] for arms in by_analysis], axis=1)

    @property
    def information_counts(self) -> str:
        """What `information` counts: "subjects", "events" or "outcomes"."""
        if by_enrolment(self.looks):
            return "subjects"
        return "events" if "events" in self.sims else "outcomes"

    def information(self, n: int) -> np.ndarray:
        """Return each analysis's mean events, outcomes or subjects, whichever the looks count."""
        if by_enrolment(self.looks):
            return self.at(n).arrays["sample_size"]
        counts = self.at(n).arrays[self.information_counts]
        return np.ma.masked_invalid(counts).mean(axis=0).filled(np.nan)

    def _stage(self, n: int, t: int) -> LookInformation:
        first_estimated = next(iter(self.protocol.estimated), 0)
        stage = EnrolmentInformation.of(self.at(n).hypotheses[first_estimated], t)
        if by_enrolment(self.looks):
            return stage
        counts = self.information(n).clip(min=0.5)
        return CountInformation(
            stage.size, counts[t], stage.final_size, counts[-1], stage.share_seen
        )

    def thresholds(self, rules: Rules, criterion: SuccessCriterion = ANY_CLAIM) -> Thresholds:
        """Return the rules over this design's analyses, if the simulations can answer for them."""
        # A lone target's truth may be on another scale, so its claims are not judged by that.
        criterion = criterion if self.protocol.named else ANY_CLAIM
        thresholds = Thresholds.of(rules, self.protocol)
        check_interval(rules, self.ci_prob)
        thresholds = replace(thresholds, criterion=criterion)
        thresholds.check_bounds()
        if "stop_under" in self.sims.attrs:
            if not (self._lenient or self._ran_under(rules, thresholds)):
                self.require_all_analyses("other rules")
        elif thresholds.needs_steering("dropping_matters" in self.sims.attrs):
            raise ValueError(
                "These rules close arms, which here changes what the trial learns about the rest. "
                "Simulate with stop_under=rules or, to tune them, use "
                "calibrate(design, rules, null=..., n=...)."
            )
        if WIDTH in thresholds.in_force and not self._has_intervals:
            raise ValueError(
                "These simulations lack credible intervals, as emulated trials and those of the "
                "first release do. Use `simulate` again."
            )
        for kind in thresholds.predictive_kinds:
            if f"{kind}_sketch" not in self.sims:
                raise ValueError(
                    f"The rules need {kind.upper()}, which these simulations lack. Give the Design "
                    "a `predictive` and simulate again, or use success and posterior_futility "
                    "alone."
                )
        return thresholds

    @functools.cached_property
    def _has_intervals(self) -> bool:
        return "ci_lower" in self.sims and bool(
            self.sims["ci_lower"].count() == self.sims["estimate"].count()
        )

    def _ran_under(self, rules: Rules, thresholds: Thresholds) -> bool:
        """Return whether trials that ran under `stop_under` can answer for these rules.

        Trials that went on past success also serve other thresholds for success.
        """
        run_rules = rules_from_json(self.sims.attrs["stop_under"])
        if "past_success" not in self.sims.attrs or thresholds.steers_by_success:
            return rules == run_rules
        claimable = Thresholds.of(run_rules, self.protocol).claimable
        with_run_success = replace(
            rules, success=run_rules.success, interim_success=run_rules.interim_success
        )
        return with_run_success == run_rules and np.array_equal(claimable, thresholds.claimable)

    def require_all_analyses(self, purpose: str) -> None:
        """Raise, naming the purpose, unless every trial ran to the final analysis."""
        if "stop_under" not in self.sims.attrs:
            return
        if "dropping_matters" in self.sims.attrs:
            raise ValueError(
                f"In these simulations later data followed the rules in stop_under, so they cannot "
                f"serve {purpose}. Simulate each size under the rules that you want. To tune them, "
                "use find_sample_size, or calibrate(design, rules, null=..., n=...)."
            )
        raise ValueError(
            f"These simulations skipped the analyses after a stop, so they cannot serve "
            f"{purpose}. Simulate without stop_under."
        )
