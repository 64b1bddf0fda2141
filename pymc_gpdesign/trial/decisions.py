"""Apply thresholds to the summaries of many trials, real, simulated or projected."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.trial.hypotheses.family import ALL, ANY
from pymc_gpdesign.trial.hypotheses.standing import NOT_YET, Crossings, Standing
from pymc_gpdesign.trial.rules import Aim, Thresholds
from pymc_gpdesign.trial.sketch import order_statistic

BY_ARM = ("arm_subjects", "best", "open")


class Evidence(Protocol):
    """Summaries at analysis `t` (from 0), one value per trial. NaN crosses no threshold."""

    @property
    def trials(self) -> int: ...

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        """With the suffix "_complete": once those enrolled by then have been followed up."""

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        """At least 0 where PP reaches gamma."""

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        """At least 0 where the predictive probability "ip" or "fp" of gamma reaches `level`."""

    def width(self, t: int) -> np.ndarray:
        """Of the credible interval."""


@dataclass(frozen=True)
class Several:
    """Each hypothesis's evidence on the same trials, and over (trial, hypothesis) if it `holds`."""

    parts: Sequence[Evidence]
    holds: np.ndarray

    @property
    def trials(self) -> int:
        return len(self.holds)


@dataclass(frozen=True)
class Recorded:
    """Evidence from arrays over (trial, analysis), named as in a simulation's Dataset."""

    arrays: Mapping[str, np.ndarray]
    ranks: np.ndarray

    @property
    def trials(self) -> int:
        return len(self.arrays["logit_pp"])

    @functools.cached_property
    def parts(self) -> list["Recorded"]:
        """Each hypothesis's, if a third axis is over those."""
        if self.arrays["logit_pp"].ndim == 2:
            return [self]
        own = {k: v for k, v in self.arrays.items() if v.ndim > 2 and k not in BY_ARM}
        own |= {k: v for k, v in self.arrays.items() if k == "truth"}
        sliced = {k: np.moveaxis(v, min(v.ndim - 1, 2), 0) for k, v in own.items()}
        return [
            Recorded({**self.arrays, **{k: v[h] for k, v in sliced.items()}}, self.ranks)
            for h in range(own["logit_pp"].shape[2])
        ]

    @functools.cached_property
    def is_two_sided(self) -> bool:
        """Among several hypotheses, a one-sided one is stored with nothing on its other side."""
        sides = (self.arrays.get(f"logit_{side}") for side in ("below", "above"))
        return all(own is not None and (own > -LOGIT_LIMIT).any() for own in sides)

    @property
    def holds(self) -> np.ndarray:
        return self.arrays["holds"]

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self.arrays.get(f"logit_pp{suffix}", self.arrays["logit_pp"])[:, t]

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        return self.logit_pp(t, suffix) - logit(gamma)

    def width(self, t: int) -> np.ndarray:
        return self.arrays["ci_upper"][:, t] - self.arrays["ci_lower"][:, t]

    def quantile(self, kind: str, t: int, level: float) -> np.ndarray:
        return order_statistic(self.arrays[f"{kind}_sketch"][:, t], self.ranks, level)

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        return self.quantile(kind, t, level) - logit(gamma)


@dataclass(frozen=True)
class Outcomes:
    """Over (analysis, trial): what happens at that analysis to a trial that reaches it."""

    reached: np.ndarray
    stops: np.ndarray  # for success, or to test for it after follow-up
    success: np.ndarray
    futility: np.ndarray
    claims: "Claims | None" = None

    def settled(self) -> np.ndarray:
        """Over (hypothesis, trial): the analysis whose estimate stands. One target has one row."""
        return self.last[None] if self.claims is None else self.claims.settled(self.last)

    @property
    def last(self) -> np.ndarray:
        """For each trial, the analysis (from 0) at which it ends."""
        return self.reached[1:].sum(axis=0, dtype=np.uint16)


@dataclass(frozen=True)
class Claims:
    """With several hypotheses. `arms` has those that enrol, over (analysis, arm, trial)."""

    standing: Standing
    arms: np.ndarray
    evidence: Several | Recorded
    thresholds: Thresholds

    @property
    def false(self) -> np.ndarray:
        """Over (hypothesis, trial), as are the two below."""
        return self.claimed & ~self.evidence.holds.T

    @property
    def claimed(self) -> np.ndarray:
        return self.standing.claimed < NOT_YET

    @functools.cached_property
    def leading(self) -> np.ndarray:
        """Claimed with the highest PP of the hypotheses that were open then."""
        standing, leading = self.standing, np.zeros_like(self.claimed)
        settled = self.settled(np.array(NOT_YET))
        for t in np.unique(standing.claimed[self.claimed]).tolist():
            logits = np.array([part.logit_pp(t) for part in self.evidence.parts])
            rivals = (settled >= t) & self.thresholds.claimable[:, None]
            highest = np.where(rivals, logits, -np.inf).argmax(axis=0)
            leading |= (standing.claimed == t) & (np.arange(len(logits))[:, None] == highest)
        return leading

    def settled(self, last: np.ndarray) -> np.ndarray:
        """The analysis at which each is claimed or dropped, or else its trial's `last`."""
        return np.minimum(np.minimum(self.standing.claimed, self.standing.dropped), last)

    def subjects(self, enrolled: np.ndarray) -> np.ndarray:
        """Over (trial, arm), from counts by (trial, analysis, arm) that may ignore closures."""
        added = np.nan_to_num(np.diff(enrolled, axis=1, prepend=0))
        return np.einsum("rta,tar->ra", added, self.arms)

    def time_of(self, aim: Aim) -> np.ndarray:
        """For each trial, the analysis at which it meets this aim."""
        times, family = self.standing.claimed, self.thresholds.family
        assert family is not None
        if aim.claims == ALL:
            wanted = self.evidence.holds.T & self.thresholds.claimable[:, None]
            return np.where(wanted.any(axis=0), (times * wanted).max(axis=0), NOT_YET)
        if aim.claims in (None, ANY):
            return (np.where(self.false, times, NOT_YET) if aim.claims is None else times).min(
                axis=0
            )
        h = family.names.index(aim.claims)
        return np.where(self.leading[h], times[h], NOT_YET) if aim.leading else times[h]


def crossings(evidence: Evidence, thresholds: Thresholds, t: int) -> Crossings:
    gamma, last = thresholds.success, len(thresholds.success) - 1
    xi, kappa = thresholds.interim_success[t], thresholds.futility[t]
    stops = success = futile = np.zeros(evidence.trials, bool)
    if t == last or not thresholds.interims_use_ip:
        stops = success = evidence.pp_margin(t, gamma[t]) >= 0
        if not np.isnan(thresholds.width[t]):
            stops = success = success & (evidence.width(t) <= thresholds.width[t])
    elif not np.isnan(xi):
        stops = success = evidence.margin("ip", t, thresholds.ip_gamma[t], xi) >= 0
        if thresholds.follows_up:
            success = stops & (evidence.pp_margin(t, thresholds.ip_gamma[t], "_complete") >= 0)
    if not np.isnan(kappa):
        futile = evidence.margin("fp", t, gamma[last], kappa) < 0
    if not np.isnan(thresholds.posterior_futility[t]):
        futile = futile | (evidence.pp_margin(t, thresholds.posterior_futility[t]) < 0)
    return stops, success, futile


def parts_of(evidence: Any) -> Sequence[Evidence]:
    return getattr(evidence, "parts", [evidence])


def each_crossing(evidence: Several | Recorded, thresholds: Thresholds, t: int) -> list[Crossings]:
    return [crossings(*own, t) for own in zip(evidence.parts, thresholds.parts, strict=True)]


def decide(evidence: Any, thresholds: Thresholds) -> Outcomes:
    """`evidence` has `parts` if the thresholds have a family."""
    analyses, running = len(thresholds.success), np.ones(evidence.trials, bool)
    reached, stops, success, futility = np.zeros((4, analyses, len(running)), bool)
    if thresholds.family is None:
        for t in range(analyses):
            reached[t] = running
            meets, wins, misses = crossings(evidence, thresholds, t)
            stops[t], success[t] = running & meets, running & wins
            futility[t] = running & ~meets & misses
            running = running & ~(meets | misses)
        return Outcomes(reached, stops, success, futility)
    standing, arms = Standing(thresholds, evidence.trials), []
    for t in range(analyses):
        reached[t] = standing.running
        arms.append(standing.arms & standing.running)
        stops[t], futility[t] = standing.step(t, each_crossing(evidence, thresholds, t))
    claims = Claims(standing, np.array(arms), evidence, thresholds)
    success = claims.time_of(thresholds.aim) == np.arange(analyses)[:, None]
    return Outcomes(reached, stops, success, futility, claims)
