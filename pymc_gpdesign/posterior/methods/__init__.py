"""The methods that compute a posterior, one a module, and the choice among them."""

from pymc_gpdesign.posterior.methods.fitter import METHODS, Fitter
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, Request, Sampler, Sampling
from pymc_gpdesign.posterior.methods.mcmc import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    MOST_DIVERGENCES,
    poorly_mixed,
)
from pymc_gpdesign.posterior.methods.pymc_sample import full_posterior
from pymc_gpdesign.posterior.methods.sandwich import SandwichRate
from pymc_gpdesign.posterior.methods.selection import Choice, choose_method, error_against_mcmc

__all__ = [
    "HIGHEST_R_HAT",
    "LOWEST_ESS",
    "METHODS",
    "MOST_DIVERGENCES",
    "Choice",
    "Failure",
    "Fit",
    "Fitter",
    "Request",
    "Sampler",
    "Sampling",
    "SandwichRate",
    "choose_method",
    "error_against_mcmc",
    "full_posterior",
    "poorly_mixed",
]
