"""The stopping rules as the user states them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, one_of, probability
from pymc_gpdesign.common.display import TableRepr
from pymc_gpdesign.trial.protocol import ALL, ANY
from pymc_gpdesign.trial.rules.interval_width import WIDTH
from pymc_gpdesign.trial.rules.posterior_probability import PP_FUTILITY, PP_SUCCESS
from pymc_gpdesign.trial.rules.predictive_probability import FP_FUTILITY, IP_SUCCESS
from pymc_gpdesign.trial.rules.rule import FUTILITY, Rule

RULES = (PP_SUCCESS, IP_SUCCESS, FP_FUTILITY, PP_FUTILITY, WIDTH)

# One hypothesis's thresholds: the same at each analysis, or one for each.
Levels = float | Sequence[float | None] | None
Threshold = Levels | Mapping[str, Levels]

EACH = "each"
REQUIRE_TITLES = {
    ALL: "every threshold at one analysis",
    ANY: "any one claim, which ends the trial",
    EACH: "each hypothesis is settled on its own",
}
# Checkpoints compare the rules as text, so a later field is stored only if it is not the default.
ALWAYS_STORED = (
    "success",
    "interim_success",
    "futility",
    "posterior_futility",
    "after_interim_success",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Rules(TableRepr):
    """When a trial stops, and what it concludes.

    Each threshold is a number, or one value per analysis where None skips that analysis. The
    rules for interim analyses may leave out the value for the final one. Success is judged first.
    With several hypotheses a plain value applies to them all, and a dict to those that it names.

    Parameters
    ----------
    success
        gamma: success when PP >= gamma. Leave it out for `calibrate` to fill in.
    interim_success
        xi: at interim analyses, success when IP >= xi. It replaces the rule on PP there. IP is
        the probability of reaching that analysis's gamma, or the final gamma if it has none. With
        no outcome pending, IP is 0 or 1.
    futility
        kappa: stop when FP < kappa.
    posterior_futility
        Stop at an interim analysis when PP is below this.
    width
        Success needs the credible interval to be no wider. It may stand without `success`.
    ci_prob : float, optional
        The probability of that interval. A search or a calibration records the one that it used,
        so that the rules are never applied to another. By default it is the call's.
    after_interim_success : {"stop", "follow_up"}
        Declare success at once, or stop enrolling, finish follow-up and then test PP >= gamma.
    require : {"all", "any", "each"}
        With several hypotheses. Under "all", success needs every threshold at one analysis, and any
        floor that is missed ends a trial that does not succeed there. Otherwise a hypothesis below
        its floor is dropped, and the trial ends when none is left. Under "any" the first claim ends
        it too.

    Examples
    --------
    Three analyses, with stricter thresholds early on and a floor at both interim analyses:

    >>> gpd.Rules(success=[0.999, 0.99, 0.98], posterior_futility=0.2)
    Rules(success=(0.999, 0.99, 0.98), posterior_futility=0.2)
    """

    success: Threshold = None
    interim_success: Threshold = None
    futility: Threshold = None
    posterior_futility: Threshold = None
    after_interim_success: str = "stop"
    width: Threshold = None
    require: str = ALL
    ci_prob: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for rule in RULES:
            object.__setattr__(self, rule.name, _normalized(rule, getattr(self, rule.name)))
        one_of("after_interim_success", self.after_interim_success, ("stop", "follow_up"))
        if self.after_interim_success == "follow_up" and self.interim_success is None:
            raise ValueError(
                "after_interim_success='follow_up' needs an interim_success threshold."
            )
        if self.width is not None and (self.interim_success, self.futility) != (None, None):
            raise ValueError(
                "IP and FP predict PP alone, so they cannot be joined with `width`. Use success "
                "and posterior_futility."
            )
        if self.ci_prob is not None:
            object.__setattr__(self, "ci_prob", probability("ci_prob", self.ci_prob))
            if self.width is None:
                raise ValueError("ci_prob says which interval `width` is for, so give that too.")
        one_of("require", self.require, REQUIRE_TITLES)
        if self.after_interim_success == "follow_up" and self.require == EACH:
            raise ValueError(
                "after_interim_success='follow_up' stops all enrolment, so it needs require='all' "
                "or 'any'."
            )

    def __hash__(self) -> int:
        return hash(json.dumps(_thresholds_of(self), sort_keys=True))

    def __repr__(self) -> str:
        return f"Rules({', '.join(f'{name}={value!r}' for name, value in _given(self).items())})"

    def _facts(self) -> dict[str, str]:
        facts = {}
        for rule in RULES:
            for name, levels in by_hypothesis(getattr(self, rule.name)).items():
                values = levels if isinstance(levels, tuple) else (levels,)
                text = ", ".join("-" if value is None else f"{value:.15g}" for value in values)
                facts[f"{name}: {rule.title}" if name else rule.title] = text
        if self.ci_prob is not None:
            facts["credible interval"] = f"{100 * self.ci_prob:g}%"
        if self.require != ALL:
            facts["require"] = REQUIRE_TITLES[self.require]
        if self.after_interim_success == "follow_up":
            facts["after interim success"] = "stop enrolling, finish follow-up, then test PP"
        return facts


def by_hypothesis(threshold: Any) -> dict[str, Any]:
    """Return a rule's levels by hypothesis. Those that apply to all stand under an empty name."""
    named = threshold if isinstance(threshold, dict) else {"": threshold}
    return {name: levels for name, levels in named.items() if levels is not None}


def differ_by_analysis(rules: Rules) -> bool:
    """Return whether some rule lists a value for each analysis."""
    return any(
        isinstance(levels, tuple)
        for rule in RULES
        for levels in by_hypothesis(getattr(rules, rule.name)).values()
    )


def without_futility(rules: Rules) -> Rules:
    """Return the rules of a trial that ignores every threshold for futility."""
    removed: dict[str, Any] = {rule.name: None for rule in RULES if rule.role == FUTILITY}
    return replace(rules, **removed)


def check_interval(rules: Rules, ci_prob: float) -> None:
    """Refuse rules whose width is meant for a credible interval with another probability."""
    if rules.ci_prob not in (None, ci_prob):
        raise ValueError(
            f"The rules' width is for a {100 * rules.ci_prob:g}% credible interval, but ci_prob is "
            f"{ci_prob:g}. Simulate or analyse with ci_prob={rules.ci_prob:g}."
        )


def for_interval(rules: Rules, ci_prob: float) -> Rules:
    """Return the rules, with any width recorded as that of an interval with this probability."""
    return rules if rules.width is None else replace(rules, ci_prob=ci_prob)


def rules_to_json(rules: Rules) -> str:
    """Return the rules as the text that files store. Their `ci_prob` is stored beside it."""
    stored = {*ALWAYS_STORED, *_given(rules)}
    return json.dumps({k: value for k, value in _thresholds_of(rules).items() if k in stored})


def rules_from_json(text: str) -> Rules:
    """Return the rules that `rules_to_json` wrote."""
    return Rules(**json.loads(text))


def _thresholds_of(rules: Rules) -> dict[str, Any]:
    """Return the fields by which two sets of rules are compared."""
    return {name: value for name, value in asdict(rules).items() if name != "ci_prob"}


def _given(rules: Rules) -> dict[str, Any]:
    """Return the fields that differ from their defaults."""
    return {name: value for name, value in asdict(rules).items() if value != getattr(Rules, name)}


def _normalized(rule: Rule, threshold: Any) -> Any:
    """Return a user's threshold, checked, as a float, a tuple or a dict of those."""

    def checked(value: Any) -> float | None:
        return None if value is None else rule.checked(rule.name, value)

    if isinstance(threshold, Mapping):
        if any(isinstance(levels, Mapping) for levels in threshold.values()):
            raise ValueError(
                f"{rule.name} takes a number or a list for each hypothesis, not a dict."
            )
        return {name: _normalized(rule, levels) for name, levels in threshold.items()}
    if getattr(threshold, "ndim", None) == 0:
        threshold = threshold.item()
    if isinstance(threshold, Iterable) and not isinstance(threshold, str):
        levels = limited_length(rule.name, threshold, limits.LOOKS)
        return tuple(checked(np.asarray(value).tolist()) for value in levels)
    return checked(threshold)
