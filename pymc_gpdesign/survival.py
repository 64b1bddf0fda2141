"""Times to an event: the scenario, the losses and the predictives."""

from pymc_gpdesign.posterior.cox import cox_loss, exponential_loss
from pymc_gpdesign.trial.survival.breslow import Breslow
from pymc_gpdesign.trial.survival.parametric import Exponential, Piecewise, Weibull
from pymc_gpdesign.trial.survival.spline import Spline
from pymc_gpdesign.trial.survival.trial import Trial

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
