"""Decision thresholds, as the user states them and as one array per rule."""

import functools
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, listed, one_of, positive
from pymc_gpdesign.common.display import Described
from pymc_gpdesign.trial.hypotheses.family import ALL, ANY, Family
from pymc_gpdesign.trial.hypotheses.hypothesis import BEST

Levels = float | Sequence[float | None] | None
Threshold = Levels | Mapping[str, Levels]
EACH = "each"
REQUIRE_TITLES = {
    ALL: "every threshold at one analysis",
    ANY: "any one claim, which ends the trial",
    EACH: "each hypothesis is settled on its own",
}
RULE_TITLES = {
    "success": "success if PP >=",
    "interim_success": "success if IP >=",
    "futility": "futility if FP <",
    "posterior_futility": "futility if PP <",
    "width": "success needs width <=",
}
RULE_NAMES = tuple(RULE_TITLES)
FOR_SUCCESS = ("success", "width")


@dataclass(frozen=True, kw_only=True, repr=False)
class Rules(Described):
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
        the probability of reaching that analysis's gamma, or the final gamma if it has none.
    futility
        kappa: stop when FP < kappa.
    posterior_futility
        Stop at an interim analysis when PP is below this.
    width
        Success needs the credible interval to be no wider. It may stand without `success`.
    after_interim_success : {"stop", "follow_up"}
        Declare success at once, or stop enrolling, finish follow-up and then test PP >= gamma.
    require : {"all", "any", "each"}
        With several hypotheses. Under "all", success needs every threshold at one analysis, and any
        floor that is missed ends the trial. Otherwise a hypothesis below its floor is dropped, and
        the trial ends when none is left. Under "any" the first claim ends it too.
    """

    success: Threshold = None
    interim_success: Threshold = None
    futility: Threshold = None
    posterior_futility: Threshold = None
    after_interim_success: str = "stop"
    width: Threshold = None
    require: str = ALL

    def __post_init__(self) -> None:
        for name in RULE_NAMES:
            object.__setattr__(self, name, _normalized(name, getattr(self, name)))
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
        one_of("require", self.require, REQUIRE_TITLES)
        if self.after_interim_success == "follow_up" and self.require == EACH:
            raise ValueError(
                "after_interim_success='follow_up' stops all enrolment, so it needs require='all' "
                "or 'any'."
            )

    def __hash__(self) -> int:
        return hash(json.dumps(asdict(self), sort_keys=True))

    def __repr__(self) -> str:
        given = [f"{k}={v!r}" for k, v in asdict(self).items() if v not in (None, "stop", ALL)]
        return f"Rules({', '.join(given)})"

    def _facts(self) -> dict[str, str]:
        facts = {}
        for name, title in RULE_TITLES.items():
            for hypothesis, rule in by_hypothesis(getattr(self, name)).items():
                values = rule if isinstance(rule, tuple) else (rule,)
                text = ", ".join("-" if v is None else f"{v:.15g}" for v in values)
                facts[f"{hypothesis}: {title}" if hypothesis else title] = text
        if self.require != ALL:
            facts["require"] = REQUIRE_TITLES[self.require]
        if self.after_interim_success == "follow_up":
            facts["after interim success"] = "stop enrolling, finish follow-up, then test PP"
        return facts


def by_hypothesis(rule: Any) -> dict[str, Any]:
    """A plain value stands under no name."""
    named = rule if isinstance(rule, dict) else {"": rule}
    return {name: own for name, own in named.items() if own is not None}


def is_per_analysis(rule: Threshold) -> bool:
    return any(isinstance(own, tuple) for own in by_hypothesis(rule).values())


class Aim(NamedTuple):
    """Which claims count as success: "any", "all" true ones, a false one, or a hypothesis's.

    If it must be `leading`, no open hypothesis may have a higher PP.
    """

    claims: str | None = ANY
    leading: bool = False


ANY_CLAIM, FALSE_CLAIM = Aim(), Aim(None)


@dataclass(frozen=True)
class Thresholds:
    """Rules laid out over the analyses and any hypotheses, with NaN where one does not apply.

    Where a width stands alone, `success` is 0.
    """

    success: np.ndarray
    interim_success: np.ndarray
    futility: np.ndarray
    posterior_futility: np.ndarray
    width: np.ndarray
    interims_use_ip: bool
    follows_up: bool
    family: Family | None = None
    require: str = ALL
    aim: Aim = ANY_CLAIM

    @classmethod
    def of(cls, rules: Rules, analyses: int, family: Family | None = None) -> "Thresholds":
        if not isinstance(rules, Rules):
            raise TypeError(f"rules must be a Rules, such as Rules(success=0.975), not {rules!r}.")
        gamma, xi, kappa, floor, width = (
            _table(rules, name, analyses, family) for name in RULE_NAMES
        )
        gamma[np.isnan(gamma).all(axis=0) & ~np.isnan(width)] = 0
        follows_up, uses_ip = (
            rules.after_interim_success == "follow_up",
            rules.interim_success is not None,
        )
        laid_out = cls(gamma, xi, kappa, floor, width, uses_ip, follows_up, family, rules.require)
        if np.isnan(gamma).all():
            raise ValueError(
                "The rules have no success threshold. Set `success`, or calibrate them."
            )
        if (np.isnan(gamma[-1]) & ~np.isnan(kappa)).any():
            raise ValueError("`futility` predicts success at the final analysis: give it a gamma.")
        if (np.isnan(laid_out.ip_gamma) & ~np.isnan(xi)).any():
            raise ValueError(
                "`interim_success` needs a gamma, at its own analysis or the final one."
            )
        if family is not None:
            _check_can_succeed(laid_out, family)
        return laid_out

    @functools.cached_property
    def parts(self) -> list["Thresholds"]:
        """Each hypothesis's own."""
        if self.family is None:
            return [self]
        return [
            replace(self, family=None, **{name: getattr(self, name)[:, h] for name in RULE_NAMES})
            for h in range(len(self.family.names))
        ]

    def check_bounds(self, bounds: tuple[float, float]) -> None:
        """Those of a lone target. Without any, only a width can be judged."""
        intervals = [s.parts for s in self.family.statements] if self.family else [[("", *bounds)]]
        for own, parts in zip(self.parts, intervals, strict=True):
            on_pp = np.nansum([own.success, own.posterior_futility]) > 0
            if on_pp and any(np.isinf(part[1:]).all() for part in parts):
                raise ValueError(
                    "A threshold on PP needs a hypothesis, which is lower < target < upper: give "
                    "lower, upper or both. Only Rules(width=...) does without, and without alpha."
                )

    @property
    def claimable(self) -> np.ndarray:
        return ~np.isnan(self.success).all(axis=0)

    @property
    def deciding(self) -> np.ndarray:
        """The thresholds for success, whether on PP or on IP."""
        return np.fmax(self.on_pp, self.interim_success)

    @property
    def closes_by_claims(self) -> bool:
        return self.require == EACH and self._touches_an_arm(self.deciding)

    @property
    def closes_arms(self) -> bool:
        floors = np.fmax(self.futility, self.posterior_futility)
        return self.closes_by_claims or (self.require != ALL and self._touches_an_arm(floors))

    def needs_steering(self, dropping_matters: bool) -> bool:
        """Whether only trials that were simulated under these rules can answer for them."""
        if self.family is None or not (len(self.success) > 1 or self.closes_arms):
            return False
        # FP predicts a trial with the arms that are open, so closing one always changes it.
        matters = dropping_matters or "fp" in self.predictive_kinds
        return self.family.follows_results or (self.closes_arms and matters)

    @property
    def steers_by_success(self) -> bool:
        """Whether the thresholds for success change the data of a trial that goes on."""
        return self.require == EACH or "fp" in self.predictive_kinds

    def floors_at(self, t: int) -> np.ndarray | None:
        """Those on PP, if they can close an arm."""
        return self.posterior_futility[t] if self.closes_arms else None

    def _touches_an_arm(self, levels: np.ndarray) -> bool:
        if self.family is None:
            return False
        # An arm that is far from best closes at the final analysis too, and so changes the rest.
        interims = ~np.isnan(levels[:-1]).all(axis=0)
        at_the_end = self.family.of_kind(BEST) & ~np.isnan(self.posterior_futility[-1])
        return bool((self.family.tied & (interims | at_the_end)).any())

    @property
    def ip_gamma(self) -> np.ndarray:
        return np.where(np.isnan(self.success), self.success[-1], self.success)

    @property
    def on_pp(self) -> np.ndarray:
        """The gammas that PP itself is held to. The others only define IP."""
        gamma = self.success.copy()
        if self.interims_use_ip:
            gamma[:-1] = np.nan
        return gamma

    @property
    def uses_width(self) -> bool:
        return not np.isnan(self.width).all()

    @property
    def used(self) -> np.ndarray:
        """The analyses at which some rule can stop a trial."""
        rules = [self.on_pp, self.interim_success, self.futility, self.posterior_futility]
        return ~np.isnan(rules).all(axis=0).reshape(len(self.success), -1).all(axis=1)

    def predictive_questions(self) -> list[tuple[str, int, float, float]]:
        """Each "ip" or "fp" that one hypothesis is judged by: its analysis, gamma and level."""
        final = np.full(len(self.success), self.success[-1])
        asked = {"ip": (self.ip_gamma, self.interim_success), "fp": (final, self.futility)}
        return [
            (kind, t, gammas[t], levels[t])
            for kind, (gammas, levels) in asked.items()
            for t in np.flatnonzero(~np.isnan(levels)).tolist()
        ]

    @property
    def predictive_kinds(self) -> tuple[str, ...]:
        used = {"ip": self.interim_success, "fp": self.futility}
        return tuple(kind for kind, levels in used.items() if not np.isnan(levels).all())


def with_levels(rules: Rules, name: str, thresholds: Thresholds, *, listed: bool = False) -> Rules:
    """With one rule as the thresholds have it, in the form in which the rules state it."""

    def stated(like: Levels, values: np.ndarray) -> Levels:
        levels = tuple(None if np.isnan(value) else float(value) for value in values)
        return like if like is None else levels if listed or isinstance(like, tuple) else levels[0]

    rule, parts = getattr(rules, name), [getattr(own, name) for own in thresholds.parts]
    if not isinstance(rule, dict):
        return replace(rules, **{name: stated(rule, parts[0])})  # type: ignore[arg-type]
    assert thresholds.family is not None
    columns = dict(zip(thresholds.family.names, parts, strict=True))
    return replace(rules, **{name: {key: stated(own, columns[key]) for key, own in rule.items()}})  # type: ignore[arg-type]


def rules_to_json(rules: Rules) -> str:
    # Checkpoints compare this text, so the default of a later field is left out.
    return json.dumps(
        {
            k: v
            for k, v in asdict(rules).items()
            if (k, v) not in (("require", ALL), ("width", None))
        }
    )


def rules_from_json(text: str) -> Rules:
    return Rules(**json.loads(text))


def _normalized(name: str, threshold: Any) -> Any:
    def checked(value: Any) -> float | None:
        if name == "width":
            return None if value is None else positive(name, value)
        if value is not None and not (is_number(value) and 0 <= value <= 1):
            raise ValueError(f"{name} takes probabilities from 0 to 1, or None, not {value!r}.")
        return None if value is None else float(value)

    if isinstance(threshold, Mapping):
        if any(isinstance(own, Mapping) for own in threshold.values()):
            raise ValueError(f"{name} takes a number or a list for each hypothesis, not a dict.")
        return {key: _normalized(name, own) for key, own in threshold.items()}
    if getattr(threshold, "ndim", None) == 0:
        threshold = threshold.item()
    if isinstance(threshold, Iterable) and not isinstance(threshold, str):
        return tuple(checked(np.asarray(value).tolist()) for value in threshold)
    return checked(threshold)


def _table(rules: Rules, name: str, analyses: int, family: Family | None) -> np.ndarray:
    rule, names = getattr(rules, name), family.names if family else ()
    if isinstance(rule, dict) and (unknown := [key for key in rule if key not in names]):
        raise ValueError(
            f"{name} names the unknown hypothesis {listed(unknown)}. "
            + (f"The design has {listed(names)}." if names else "The design has only one target.")
        )
    if family is None:
        return _laid_out(rule, name, analyses, name in FOR_SUCCESS)
    to_the_end = (name in FOR_SUCCESS) | family.of_kind(BEST) & (name == "posterior_futility")
    each = [rule.get(key) if isinstance(rule, dict) else rule for key in names]
    pairs = zip(each, to_the_end, strict=True)
    return np.column_stack([_laid_out(own, name, analyses, end) for own, end in pairs])


def _check_can_succeed(thresholds: Thresholds, family: Family) -> None:
    for h in np.flatnonzero(~np.isnan(thresholds.width).all(axis=0)).tolist():
        if family.estimand(h) is None:
            raise ValueError(
                f"{family.names[h]!r} has no one target, and so no width. Give `width` by "
                "hypothesis."
            )
    possible = np.where(np.isnan(thresholds.deciding), False, thresholds.ip_gamma < 1)
    fault = None if possible.any() else "no PP reaches a threshold of 1."
    if fault is None and thresholds.require == ALL:
        claimable = np.flatnonzero(thresholds.claimable)
        gammas = thresholds.ip_gamma[possible[:, claimable].all(axis=1)]
        if not len(gammas):
            fault = "no analysis has a threshold below 1 for every hypothesis."
        for a, b in itertools.combinations(claimable if fault is None else (), 2):
            if (
                family.statements[a].excludes(family.statements[b])
                and (gammas[:, a] + gammas[:, b] > 1).all()
            ):
                fault = f"{family.names[a]!r} and {family.names[b]!r} exclude each other."
    if fault is not None:
        raise ValueError(
            f"The rules can never succeed under require={thresholds.require!r}: {fault} Change the "
            "thresholds, or use require='any' if one claim is enough."
        )


def _laid_out(threshold: Levels, name: str, analyses: int, to_the_end: bool) -> np.ndarray:
    applies = analyses if to_the_end else analyses - 1
    values = threshold if isinstance(threshold, tuple) else (threshold,) * applies
    if name not in FOR_SUCCESS and len(values) == analyses - 1:
        applies = len(values)
    if not applies and threshold is not None:
        raise ValueError(
            f"{name} applies at interim analyses, and the design has none. Add looks, such as "
            "(1, 2), or (1, 1) for an interim analysis at the last enrolment."
        )
    if len(values) not in (applies, analyses):
        raise ValueError(
            f"{name} has {len(values)} values, but the design has {analyses} analyses. "
            "Give one number, or one value per analysis."
        )
    laid_out = np.full(analyses, np.nan)
    laid_out[:applies] = [np.nan if value is None else value for value in values[:applies]]
    return laid_out
