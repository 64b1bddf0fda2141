"""Survival losses, Cox's arithmetic, and the hazards that a model implies."""

from pymc_gpdesign.posterior.cox.hazards import (
    log_densities,
    log_relative_hazards,
    log_survivals,
    model_hazards,
    names_outside_predictor,
)
from pymc_gpdesign.posterior.cox.losses import cox_loss, exponential_loss
from pymc_gpdesign.posterior.cox.ties import merge_near_ties
from pymc_gpdesign.posterior.cox.two_arms import with_two_arm_shortcut

__all__ = [
    "cox_loss",
    "exponential_loss",
    "log_densities",
    "log_relative_hazards",
    "log_survivals",
    "merge_near_ties",
    "model_hazards",
    "names_outside_predictor",
    "with_two_arm_shortcut",
]
