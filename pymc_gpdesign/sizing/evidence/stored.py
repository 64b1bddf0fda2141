"""A simulation's Dataset, read as evidence at each simulated size."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.evidence.stage import CountedStage, EnrolledStage, Stage
from pymc_gpdesign.trial.decisions import Recorded
from pymc_gpdesign.trial.hypotheses.family import Family
from pymc_gpdesign.trial.rules import Aim, Rules, Thresholds, rules_from_json
from pymc_gpdesign.trial.timeline.looks import Dates, Events, by_enrolment, looks_in


class Stored:
    """`longer` has, for some sizes, more repetitions than the rest.

    If `lenient`, trials that were steered by some rules are read under any, which must be near.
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
        self.looks = looks_in(sims.attrs)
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
        self.reps = sims.sizes["rep"]
        self.family, self._longer, self._lenient = (
            Family.stored_in(sims.attrs),
            longer or {},
            lenient,
        )
        if self.family and any(sims.sizes.get(k) != len(v) for k, v in self.family.coords.items()):
            raise ValueError(
                "The simulations need every hypothesis and arm. To leave a hypothesis out, give "
                "the thresholds as a dict without it."
            )
        self.bounds = (
            float(sims.attrs.get("lower", -np.inf)),
            float(sims.attrs.get("upper", np.inf)),
        )
        self._recorded: dict[int, Recorded] = {}
        self.stage = functools.cache(self._stage)
        self.mean = functools.cache(lambda name, n: self.at(n).arrays[name].mean(axis=0))

    @functools.cached_property
    def has_failures(self) -> bool:
        return any(
            self.sims[name].any() for name in ("failed", "failed_refits") if name in self.sims
        )

    @property
    def counted(self) -> str:
        """What n counts."""
        if isinstance(self.looks, Events):
            return "events" if "events" in self.sims else "outcomes"
        return "total" if isinstance(self.looks, Dates) else "sample size"

    @functools.cached_property
    def estimated(self) -> dict[int, str]:
        """The first hypothesis on each target, with that target."""
        if self.family is None:
            return {0: self.sims.attrs.get("target", "")}
        first: dict[str, int] = {}
        for h in range(len(self.family.names)):
            if part := self.family.estimand(h):
                first.setdefault(part.target, h)
        return {h: target for target, h in first.items()}

    def alone(self, h: int) -> xr.Dataset:
        """One hypothesis's simulations, as those of a design with one target."""
        if self.family is None:
            return self.sims
        others = [name for name in ("arm", "target") if name in self.sims.dims]
        sims = self.sims.drop_dims(others).sel(hypothesis=self.family.names[h], drop=True)
        part = self.family.estimand(h)
        sims.attrs = {k: v for k, v in sims.attrs.items() if k != "hypotheses"}
        return sims.assign_attrs(part._asdict() if part else {})

    def at(self, n: int) -> Recorded:
        if n not in self._recorded:
            one = self._longer.get(n, self.sims).sel(n=n)
            one = one.sel(self.family.coords) if self.family else one
            one = one.transpose("rep", "analysis", ..., "rank", missing_dims="ignore")
            arrays = {str(name): one[name].values for name in one.data_vars}
            self._recorded[n] = Recorded(
                arrays, one["rank"].values if "rank" in one.coords else np.empty(0)
            )
        return self._recorded[n]

    def information(self, n: int) -> np.ndarray:
        """At each analysis, the mean of what the looks count: events, outcomes or subjects."""
        if by_enrolment(self.looks):
            return self.at(n).arrays["sample_size"]
        counts = self.at(n).arrays["events" if "events" in self.sims else "outcomes"]
        return np.ma.masked_invalid(counts).mean(axis=0).filled(np.nan)

    def _stage(self, n: int, t: int) -> Stage:
        parts = self.at(n).parts
        stage = EnrolledStage.of(parts[next(iter(self.estimated), 0)], t)
        if by_enrolment(self.looks):
            return stage
        counts = self.information(n).clip(min=0.5)
        return CountedStage(stage.size, counts[t], stage.final_size, counts[-1], stage.seen)

    def thresholds(self, rules: Rules, aim: Aim = Aim()) -> Thresholds:
        """The rules over this design's analyses, if the simulations can answer for them."""
        thresholds = replace(Thresholds.of(rules, len(self.looks), self.family), aim=aim)
        thresholds.check_bounds(self.bounds)
        if "stop_under" in self.sims.attrs:
            if not (self._lenient or self._ran_under(rules, thresholds)):
                self.require_whole("other rules")
        elif thresholds.needs_steering("dropping_matters" in self.sims.attrs):
            raise ValueError(
                "These rules close arms, which here changes what the trial learns about the rest. "
                "Simulate with stop_under=rules."
            )
        if thresholds.uses_width and not self._has_intervals:
            raise ValueError("These simulations lack credible intervals. Simulate them again.")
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
        own = rules_from_json(self.sims.attrs["stop_under"])
        if "past_success" not in self.sims.attrs or thresholds.steers_by_success:
            return rules == own
        claimable = Thresholds.of(own, len(self.looks), self.family).claimable
        alike = replace(rules, success=own.success, interim_success=own.interim_success) == own
        return alike and np.array_equal(claimable, thresholds.claimable)

    def require_whole(self, purpose: str) -> None:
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
