"""How data arise: from a function, from the model or from a pilot study."""

from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.scenarios.stage_check import check_stages, joined_stages
from pymc_gpdesign.trial.scenarios.survival_trial import Trial
from pymc_gpdesign.trial.scenarios.truth import (
    as_given,
    by_target,
    draw_truths,
    flattened,
    truth_text,
    typical,
)

__all__ = [
    "Scenario",
    "Trial",
    "as_given",
    "by_target",
    "check_stages",
    "draw_truths",
    "flattened",
    "joined_stages",
    "truth_text",
    "typical",
]
