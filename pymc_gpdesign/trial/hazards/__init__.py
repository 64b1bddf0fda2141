"""Baseline hazards, which generate times to an event or predict them."""

from pymc_gpdesign.trial.hazards.baseline import Baseline, Hazard
from pymc_gpdesign.trial.hazards.breslow import Breslow
from pymc_gpdesign.trial.hazards.covariate_patterns import CovariatePatterns
from pymc_gpdesign.trial.hazards.parametric import Exponential, Piecewise, Weibull, tabulated
from pymc_gpdesign.trial.hazards.spline import Spline

__all__ = [
    "Baseline",
    "Breslow",
    "CovariatePatterns",
    "Exponential",
    "Hazard",
    "Piecewise",
    "Spline",
    "Weibull",
    "tabulated",
]
