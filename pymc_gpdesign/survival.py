"""Times to an event: the scenario, the losses and the predictives."""

from pymc_gpdesign.posterior.cox import cox_loss, exponential_loss
from pymc_gpdesign.trial.hazards import Breslow, Exponential, Piecewise, Spline, Weibull
from pymc_gpdesign.trial.scenarios import Trial

__all__ = [
    "Breslow",
    "Exponential",
    "Piecewise",
    "Spline",
    "Trial",
    "Weibull",
    "cox_loss",
    "exponential_loss",
]
