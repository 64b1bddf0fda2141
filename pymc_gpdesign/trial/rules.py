"""Decision thresholds, as the user states them and as one array per rule."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, one_of
from pymc_gpdesign.common.display import Described

Threshold = float | Sequence[float | None] | None
RULE_TITLES = {
    "success": "success if PP >=",
    "interim_success": "success if IP >=",
    "futility": "futility if FP <",
    "posterior_futility": "futility if PP <",
}
RULE_NAMES = tuple(RULE_TITLES)


@dataclass(frozen=True, kw_only=True, repr=False)
class Rules(Described):
    """When a trial stops, and what it concludes.

    Each threshold is a number, or one value per analysis where None skips that analysis. The
    rules for interim analyses may leave out the value for the final one. Success is judged first.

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
    after_interim_success : {"stop", "follow_up"}
        Declare success at once, or stop enrolling, finish follow-up and then test PP >= gamma.
    """

    success: Threshold = None
    interim_success: Threshold = None
    futility: Threshold = None
    posterior_futility: Threshold = None
    after_interim_success: str = "stop"

    def __post_init__(self) -> None:
        for name in RULE_NAMES:
            object.__setattr__(self, name, _normalized(name, getattr(self, name)))
        one_of("after_interim_success", self.after_interim_success, ("stop", "follow_up"))
        if self.after_interim_success == "follow_up" and self.interim_success is None:
            raise ValueError(
                "after_interim_success='follow_up' needs an interim_success threshold."
            )

    def __repr__(self) -> str:
        given = [f"{k}={v!r}" for k, v in asdict(self).items() if v not in (None, "stop")]
        return f"Rules({', '.join(given)})"

    def _facts(self) -> dict[str, str]:
        facts = {}
        for name, title in RULE_TITLES.items():
            if (rule := getattr(self, name)) is not None:
                values = rule if isinstance(rule, tuple) else (rule,)
                facts[title] = ", ".join("-" if v is None else f"{v:.15g}" for v in values)
        if self.after_interim_success == "follow_up":
            facts["after interim success"] = "stop enrolling, finish follow-up, then test PP"
        return facts


@dataclass(frozen=True)
class Thresholds:
    """Rules laid out over the analyses, with NaN where a rule does not apply."""

    success: np.ndarray
    interim_success: np.ndarray
    futility: np.ndarray
    posterior_futility: np.ndarray
    interims_use_ip: bool
    follows_up: bool

    @classmethod
    def of(cls, rules: Rules, analyses: int) -> "Thresholds":
        if not isinstance(rules, Rules):
            raise TypeError(f"rules must be a Rules, such as Rules(success=0.975), not {rules!r}.")
        gamma, xi, kappa, floor = (_laid_out(rules, name, analyses) for name in RULE_NAMES)
        follows_up = rules.after_interim_success == "follow_up"
        laid_out = cls(gamma, xi, kappa, floor, rules.interim_success is not None, follows_up)
        if np.isnan(gamma).all():
            raise ValueError(
                "The rules have no success threshold. Set `success`, or calibrate them."
            )
        if np.isnan(gamma[-1]) and "fp" in laid_out.predictive_kinds:
            raise ValueError("`futility` predicts success at the final analysis: give it a gamma.")
        if (np.isnan(laid_out.ip_gamma) & ~np.isnan(xi)).any():
            raise ValueError(
                "`interim_success` needs a gamma, at its own analysis or the final one."
            )
        return laid_out

    @property
    def ip_gamma(self) -> np.ndarray:
        return np.where(np.isnan(self.success), self.success[-1], self.success)

    @property
    def on_pp(self) -> np.ndarray:
        """The gammas that PP itself is held to. The others only define IP."""
        is_final = np.arange(len(self.success)) == len(self.success) - 1
        return np.where(is_final | (not self.interims_use_ip), self.success, np.nan)

    @property
    def used(self) -> np.ndarray:
        """The analyses at which some rule can stop a trial."""
        rules = [self.on_pp, self.interim_success, self.futility, self.posterior_futility]
        return ~np.isnan(rules).all(axis=0)

    @property
    def predictive_kinds(self) -> tuple[str, ...]:
        used = {"ip": self.interim_success, "fp": self.futility}
        return tuple(kind for kind, levels in used.items() if not np.isnan(levels).all())


def rules_to_json(rules: Rules) -> str:
    return json.dumps(asdict(rules))


def rules_from_json(text: str) -> Rules:
    return Rules(**json.loads(text))


def _normalized(name: str, threshold: Any) -> Threshold:
    def checked(value: Any) -> float | None:
        if value is not None and not (is_number(value) and 0 <= value <= 1):
            raise ValueError(f"{name} takes probabilities from 0 to 1, or None, not {value!r}.")
        return None if value is None else float(value)

    if getattr(threshold, "ndim", None) == 0:
        threshold = threshold.item()
    if isinstance(threshold, Iterable) and not isinstance(threshold, str):
        return tuple(checked(np.asarray(value).tolist()) for value in threshold)
    return checked(threshold)


def _laid_out(rules: Rules, name: str, analyses: int) -> np.ndarray:
    threshold = getattr(rules, name)
    applies = analyses if name == "success" else analyses - 1
    values = threshold if isinstance(threshold, tuple) else (threshold,) * applies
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
