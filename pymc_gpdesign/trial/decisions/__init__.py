"""The state of many trials, and the step that applies the rules to them."""

from pymc_gpdesign.trial.decisions.evidence import (
    BY_ARM,
    BY_HYPOTHESIS,
    PREDICTED_SUFFIX,
    Evidence,
    Recorded,
    RecordedSummaries,
    hypothesis_axis,
    of_hypothesis,
)
from pymc_gpdesign.trial.decisions.outcomes import Outcomes, decide
from pymc_gpdesign.trial.decisions.sketch import (
    RISK,
    PredictiveThreshold,
    checked_at,
    share_reaching,
    sketch_of,
    sketch_ranks,
)
from pymc_gpdesign.trial.decisions.state import TrialState, settle, step, unlikely_best_arms

__all__ = [
    "BY_ARM",
    "BY_HYPOTHESIS",
    "PREDICTED_SUFFIX",
    "RISK",
    "Evidence",
    "Outcomes",
    "PredictiveThreshold",
    "Recorded",
    "RecordedSummaries",
    "TrialState",
    "checked_at",
    "decide",
    "hypothesis_axis",
    "of_hypothesis",
    "settle",
    "share_reaching",
    "sketch_of",
    "sketch_ranks",
    "step",
    "unlikely_best_arms",
]
