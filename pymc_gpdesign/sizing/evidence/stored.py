"""A simulation's Dataset, read as evidence at each simulated size."""

import functools

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.evidence.stage import CountedStage, EnrolledStage, Stage
from pymc_gpdesign.trial.decisions import Recorded
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_from_json
from pymc_gpdesign.trial.timeline.looks import Dates, Events, by_enrolment, looks_in


class Stored:
    def __init__(self, sims: xr.Dataset) -> None:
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
        self.bounds = float(sims.attrs["lower"]), float(sims.attrs["upper"])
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

    def at(self, n: int) -> Recorded:
        if n not in self._recorded:
            one = self.sims.sel(n=n).transpose("rep", "analysis", ...)
            arrays = {str(name): one[name].values for name in one.data_vars}
            self._recorded[n] = Recorded(
                arrays, one["rank"].values if "rank" in one.coords else np.empty(0)
            )
        return self._recorded[n]

    def information(self, n: int) -> np.ndarray:
        """At each analysis, the mean of what the looks count: events, outcomes or subjects."""
        if by_enrolment(self.looks):
            return self.at(n).arrays["sample_size"]
        return self.mean("events" if "events" in self.sims else "outcomes", n)

    def _stage(self, n: int, t: int) -> Stage:
        stage = EnrolledStage.of(self.at(n), t)
        if by_enrolment(self.looks):
            return stage
        counts = self.information(n).clip(min=0.5)
        return CountedStage(stage.size, counts[t], stage.final_size, counts[-1], stage.seen)

    def thresholds(self, rules: Rules) -> Thresholds:
        """The rules over this design's analyses, if the simulations can answer for them."""
        thresholds = Thresholds.of(rules, len(self.looks))
        if "stop_under" not in self.sims.attrs or rules != rules_from_json(
            self.sims.attrs["stop_under"]
        ):
            self.require_whole("other rules")
        for kind in thresholds.predictive_kinds:
            if f"{kind}_sketch" not in self.sims:
                raise ValueError(
                    f"The rules need {kind.upper()}, which these simulations lack. Give the Design "
                    "a `predictive` and simulate again, or use success and posterior_futility "
                    "alone."
                )
        return thresholds

    def require_whole(self, purpose: str) -> None:
        if "stop_under" in self.sims.attrs:
            raise ValueError(
                f"These simulations skipped the analyses after a stop, so they cannot serve "
                f"{purpose}. Simulate without stop_under."
            )
