"""The rules laid out as arrays over a protocol's analyses and hypotheses."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.trial.protocol import ALL, ANY, BEST, TrialProtocol
from pymc_gpdesign.trial.rules.posterior_probability import PP_FUTILITY, PP_SUCCESS
from pymc_gpdesign.trial.rules.predictive_probability import PREDICTIVE_KINDS, predicted_gamma
from pymc_gpdesign.trial.rules.rule import CONDITION, FUTILITY, SUCCESS, Rule
from pymc_gpdesign.trial.rules.rules import EACH, RULES, Levels, Rules, Threshold


class SuccessCriterion(NamedTuple):
    """Which claims make a trial count as a success.

    Attributes
    ----------
    claims : str or None
        "any" claim, "all" that are true, the claim of the hypothesis of this name, or, for None,
        a false claim. The last gives the type I error rate.
    leading : bool
        Whether the named hypothesis must also have the highest PP when it is claimed.
    """

    claims: str | None = ANY
    leading: bool = False


ANY_CLAIM, FALSE_CLAIM = SuccessCriterion(), SuccessCriterion(None)


@dataclass(frozen=True)
class Thresholds:
    """Each rule's thresholds over (analysis, hypothesis), with NaN where it does not apply.

    Attributes
    ----------
    levels : dict of ndarray
        The thresholds, by the rule's name. Where a condition such as a width stands alone,
        `success` is 0.
    interims_use_ip : bool
        Whether IP decides success at the interim analyses. The gammas there then only define IP.
    follows_up : bool
        Whether a stop by IP is followed by follow-up and a test of PP.
    """

    protocol: TrialProtocol
    levels: Mapping[str, np.ndarray]
    interims_use_ip: bool
    follows_up: bool
    require: str
    criterion: SuccessCriterion = ANY_CLAIM

    @classmethod
    def of(cls, rules: Rules, protocol: TrialProtocol, analyses: int = 0) -> "Thresholds":
        """Lay out and check the rules, by default for as many analyses as the protocol has."""
        if not isinstance(rules, Rules):
            raise TypeError(f"rules must be a Rules, such as Rules(success=0.975), not {rules!r}.")
        levels = {
            rule.name: _table(rule, getattr(rules, rule.name), protocol, analyses) for rule in RULES
        }
        conditions = [levels[rule.name] for rule in RULES if rule.role == CONDITION]
        stand_alone = np.isnan(levels["success"]).all(axis=0) & ~np.isnan(conditions).all(axis=0)
        levels["success"][stand_alone] = 0
        thresholds = cls(
            protocol,
            levels,
            interims_use_ip=rules.interim_success is not None,
            follows_up=rules.after_interim_success == "follow_up",
            require=rules.require,
        )
        _check_gammas(thresholds)
        if protocol.named:
            _check_can_succeed(thresholds)
        return thresholds

    def check_bounds(self) -> None:
        """Refuse a threshold on the PP of a target without bounds, which is always 1."""
        on_pp = np.nansum([self.success, self.levels["posterior_futility"]], axis=(0, 1)) > 0
        for statement in itertools.compress(self.protocol.statements, on_pp):
            if any(np.isinf([part.lower, part.upper]).all() for part in statement.parts):
                raise ValueError(
                    "A threshold on PP needs a hypothesis, which is lower < target < upper: give "
                    "lower, upper or both. Only Rules(width=...) does without, and without alpha."
                )

    def warn_of_moot(self, *, can_be_pending: bool) -> None:
        """Warn of options of the rules that cannot take effect in these trials."""
        warn_of_moot(
            "Rules",
            require=self.require != ALL and len(self.protocol.names) == 1,
            after_interim_success=self.follows_up and not can_be_pending,
        )

    def with_levels(self, name: str, levels: np.ndarray) -> "Thresholds":
        """Return these thresholds with others for one rule."""
        return replace(self, levels={**self.levels, name: levels})

    def without_futility(self) -> "Thresholds":
        """Return the thresholds of a trial that ignores every one for futility."""
        removed = {rule.name: self.success * np.nan for rule in RULES if rule.role == FUTILITY}
        return replace(self, levels={**self.levels, **removed})

    def only_at(self, t: int) -> "Thresholds":
        """Return these thresholds without the interim rules of analyses other than `t`."""
        elsewhere = np.arange(len(self.success))[:, None] != t
        levels = {
            rule.name: np.where(elsewhere & rule.interim_only, np.nan, self.levels[rule.name])
            for rule in RULES
        }
        return replace(self, levels=levels)

    @property
    def success(self) -> np.ndarray:
        """The gammas."""
        return self.levels["success"]

    @property
    def ip_gamma(self) -> np.ndarray:
        """The gammas that IP predicts."""
        return predicted_gamma("ip", self.success)

    @functools.cached_property
    def in_force(self) -> dict[Rule, np.ndarray]:
        """The rules that apply somewhere, with their thresholds. Those for success come first."""
        levels = {rule: self.levels[rule.name] for rule in RULES}
        if self.interims_use_ip:
            levels[PP_SUCCESS] = np.vstack([self.success[:-1] * np.nan, self.success[-1]])
        return {
            rule: levels[rule]
            for rule in sorted(RULES, key=lambda rule: rule.role)
            if not np.isnan(levels[rule]).all()
        }

    def applies(self, *roles: int) -> np.ndarray:
        """Return where a rule with one of these roles applies, over (analysis, hypothesis)."""
        tables = [levels for rule, levels in self.in_force.items() if rule.role in roles]
        return ~np.isnan([self.success * np.nan, *tables]).all(axis=0)

    def on(self, *statistics: str) -> np.ndarray:
        """Return the thresholds in force on these statistics, over (rule, analysis, hypothesis)."""
        tables = [levels for rule, levels in self.in_force.items() if rule.statistic in statistics]
        return np.reshape(tables, (-1, *self.success.shape))

    @functools.cached_property
    def claimable(self) -> np.ndarray:
        """Which hypotheses have a threshold for success. The others can only fail."""
        return ~np.isnan(self.success).all(axis=0)

    @property
    def used(self) -> np.ndarray:
        """The analyses at which some rule can stop a trial."""
        return self.applies(SUCCESS, FUTILITY).any(axis=1)

    @property
    def predictive_kinds(self) -> tuple[str, ...]:
        """Those of "ip" and "fp" that some rule judges."""
        return tuple(rule.statistic for rule in self.in_force if rule.statistic in PREDICTIVE_KINDS)

    def predictive_questions(self) -> list[tuple[str, int, int, float, float]]:
        """Return each "ip" or "fp" that is judged: its analysis, hypothesis, gamma and level."""
        return [
            (
                rule.statistic,
                t,
                h,
                predicted_gamma(rule.statistic, self.success, t)[h],
                levels[t, h],
            )
            for rule, levels in self.in_force.items()
            if rule.statistic in PREDICTIVE_KINDS
            for t, h in np.argwhere(~np.isnan(levels)).tolist()
        ]

    @property
    def closes_arms(self) -> bool:
        """Whether an arm can close while its trial goes on."""
        roles = {ALL: (), ANY: (FUTILITY,), EACH: (FUTILITY, SUCCESS)}[self.require]
        settles = self.applies(*roles)[:-1].any(axis=0)
        # An arm that is far from best closes at the final analysis too, and so changes the rest.
        settles |= self.applies(FUTILITY)[-1] & bool(roles)
        return bool((self.protocol.tied & settles).any())

    @property
    def futility_can_raise_errors(self) -> bool:
        """Whether a trial that obeys its floors may make more false claims than one that does not.

        It may where a floor drops one hypothesis and the trial goes on: a true claim that would
        have ended it is lost, or an arm closes and leaves the others likelier to be best.
        """
        goes_on = self.require != ALL and len(self.protocol.names) > 1
        return goes_on and bool(self.applies(FUTILITY).any())

    def needs_steering(self, dropping_matters: bool) -> bool:
        """Return whether only trials that were run under these rules can answer for them."""
        # FP predicts a trial with the arms that are open, so closing one always changes it.
        closing_matters = self.closes_arms and (dropping_matters or "fp" in self.predictive_kinds)
        has_later_data = len(self.success) > 1 or self.closes_arms
        return has_later_data and (self.protocol.follows_results or closing_matters)

    @property
    def steers_by_success(self) -> bool:
        """Whether the thresholds for success change the data of a trial that goes on."""
        return self.require == EACH or "fp" in self.predictive_kinds


def restated(rules: Rules, name: str, thresholds: Thresholds, *, listed: bool = False) -> Rules:
    """Return the rules with one rule's values taken from the thresholds.

    The rule keeps the form in which the user stated it, unless it is to be `listed` by analysis.
    """

    def stated(form: Levels, h: int) -> Levels:
        values = thresholds.levels[name][:, h].tolist()
        levels = tuple(None if math.isnan(value) else value for value in values)
        return form if form is None else levels if listed or isinstance(form, tuple) else levels[0]

    given, names = getattr(rules, name), thresholds.protocol.names
    tuned: Any = (
        {key: stated(form, names.index(key)) for key, form in given.items()}
        if isinstance(given, dict)
        else stated(given, 0)
    )
    return replace(rules, **{name: tuned})


def _table(rule: Rule, threshold: Threshold, protocol: TrialProtocol, analyses: int) -> np.ndarray:
    """Return one rule's thresholds over (analysis, hypothesis)."""
    names = protocol.names if protocol.named else ()
    if isinstance(threshold, dict) and (unknown := [key for key in threshold if key not in names]):
        raise ValueError(
            f"{rule.name} names the unknown hypothesis {listed(unknown)}. "
            + (f"The design has {listed(names)}." if names else "The design has only one target.")
        )
    columns = [
        _column(
            rule,
            threshold.get(name) if isinstance(threshold, Mapping) else threshold,
            analyses or len(protocol.looks),
            # A floor on being best closes arms at the final analysis too.
            to_the_end=not rule.interim_only or (rule is PP_FUTILITY and statement.kind == BEST),
        )
        for name, statement in zip(protocol.names, protocol.statements, strict=True)
    ]
    return np.column_stack(columns)


def _column(rule: Rule, levels: Levels, analyses: int, *, to_the_end: bool) -> np.ndarray:
    """Return one hypothesis's thresholds over the analyses."""
    applies = analyses if to_the_end else analyses - 1
    values = levels if isinstance(levels, tuple) else (levels,) * applies
    if rule.interim_only and len(values) == analyses - 1:
        applies = len(values)
    if not applies and levels is not None:
        raise ValueError(
            f"{rule.name} applies at interim analyses, and the design has none. Add looks, such as "
            "(1, 2), or (1, 1) for an interim analysis at the last enrolment."
        )
    if len(values) not in (applies, analyses):
        raise ValueError(
            f"{rule.name} has {len(values)} values, but the design has {analyses} analyses. "
            "Give one number, or one value per analysis."
        )
    return np.array([*values[:applies], *[None] * (analyses - applies)], float)


def _check_gammas(thresholds: Thresholds) -> None:
    """Refuse rules that lack a threshold on PP, or the one that a prediction needs."""
    if np.isnan(thresholds.success).all():
        raise ValueError("The rules have no success threshold. Set `success`, or calibrate them.")
    lacking = {
        kind for kind, _, _, gamma, _ in thresholds.predictive_questions() if np.isnan(gamma)
    }
    if "fp" in lacking:
        raise ValueError("`futility` predicts success at the final analysis: give it a gamma.")
    if lacking:
        raise ValueError("`interim_success` needs a gamma, at its own analysis or the final one.")


def _check_can_succeed(thresholds: Thresholds) -> None:
    """Refuse rules for named hypotheses under which no trial could succeed."""
    protocol = thresholds.protocol
    for h in np.flatnonzero(~np.isnan(thresholds.levels["width"]).all(axis=0)).tolist():
        if protocol.estimand(h) is None:
            raise ValueError(
                f"{protocol.names[h]!r} has no one target, and so no width. Give `width` by "
                "hypothesis."
            )
    if obstacle := _obstacle_to_success(thresholds):
        raise ValueError(
            f"The rules can never succeed under require={thresholds.require!r}: {obstacle} Change "
            "the thresholds, or use require='any' if one claim is enough."
        )


def _obstacle_to_success(thresholds: Thresholds) -> str | None:
    names, statements = thresholds.protocol.names, thresholds.protocol.statements
    possible = thresholds.applies(SUCCESS) & (thresholds.ip_gamma < 1)
    if not possible.any():
        return "no PP reaches a threshold of 1."
    if thresholds.require != ALL:
        return None
    gammas = thresholds.ip_gamma[possible[:, thresholds.claimable].all(axis=1)]
    if not len(gammas):
        return "no analysis has a threshold below 1 for every hypothesis."
    for a, b in itertools.combinations(np.flatnonzero(thresholds.claimable), 2):
        if statements[a].excludes(statements[b]) and (gammas[:, a] + gammas[:, b] > 1).all():
            return f"{names[a]!r} and {names[b]!r} exclude each other."
    return None
