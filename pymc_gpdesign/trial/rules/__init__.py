"""The kinds of stopping rule, and their thresholds at each analysis."""

from pymc_gpdesign.trial.rules.interval_width import WIDTH
from pymc_gpdesign.trial.rules.posterior_probability import PP_FUTILITY, PP_SUCCESS
from pymc_gpdesign.trial.rules.predictive_probability import (
    FP_FUTILITY,
    IP_SUCCESS,
    PREDICTIVE_KINDS,
    predicted_gamma,
)
from pymc_gpdesign.trial.rules.rule import CONDITION, FUTILITY, SUCCESS, Summaries
from pymc_gpdesign.trial.rules.rules import (
    EACH,
    RULES,
    Rules,
    Threshold,
    check_interval,
    differ_by_analysis,
    for_interval,
    rules_from_json,
    rules_to_json,
    without_futility,
)
from pymc_gpdesign.trial.rules.thresholds import (
    ANY_CLAIM,
    FALSE_CLAIM,
    SuccessCriterion,
    Thresholds,
    restated,
)

__all__ = [
    "ANY_CLAIM",
    "CONDITION",
    "EACH",
    "FALSE_CLAIM",
    "FP_FUTILITY",
    "FUTILITY",
    "IP_SUCCESS",
    "PP_FUTILITY",
    "PP_SUCCESS",
    "PREDICTIVE_KINDS",
    "RULES",
    "SUCCESS",
    "WIDTH",
    "Rules",
    "SuccessCriterion",
    "Summaries",
    "Threshold",
    "Thresholds",
    "check_interval",
    "differ_by_analysis",
    "for_interval",
    "predicted_gamma",
    "restated",
    "rules_from_json",
    "rules_to_json",
    "without_futility",
]
