"""The methods that compute a posterior, one a module, and the choice among them."""

from pymc_gpdesign.posterior.methods.bootstrap import BOOTSTRAP_FITS, BootstrapRate
from pymc_gpdesign.posterior.methods.comparison import (
    Comparison,
    check_method,
    compare_with_reference,
    error_against_mcmc,
    is_approximate,
    is_valid_reference,
    may_approximate,
    paired_logits,
    summarize_errors,
)
from pymc_gpdesign.posterior.methods.fitter import AUTO, EXACT, METHOD_CODES, METHODS, Fitter
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    FitRequest,
    Sampler,
    Sampling,
    merge_fits,
)
from pymc_gpdesign.posterior.methods.mcmc import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    MOST_DIVERGENCES,
    poorly_mixed,
)
from pymc_gpdesign.posterior.methods.nested_laplace import field_of, has_large_field
from pymc_gpdesign.posterior.methods.parts.integration.target_line import select_contrast
from pymc_gpdesign.posterior.methods.parts.learning_rates.units import IndependentUnits
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into, dot, shifted
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives, logp_kernel
from pymc_gpdesign.posterior.methods.pymc_sample import full_posterior
from pymc_gpdesign.posterior.methods.sandwich import SandwichRate

__all__ = [
    "AUTO",
    "BOOTSTRAP_FITS",
    "EXACT",
    "HIGHEST_R_HAT",
    "LOWEST_ESS",
    "METHODS",
    "METHOD_CODES",
    "MOST_DIVERGENCES",
    "BootstrapRate",
    "Comparison",
    "Failure",
    "Fit",
    "FitRequest",
    "Fitter",
    "IndependentUnits",
    "Sampler",
    "Sampling",
    "SandwichRate",
    "check_method",
    "compare_with_reference",
    "copy_into",
    "dot",
    "error_against_mcmc",
    "field_of",
    "full_posterior",
    "has_large_field",
    "is_approximate",
    "is_valid_reference",
    "logp_derivatives",
    "logp_kernel",
    "may_approximate",
    "merge_fits",
    "paired_logits",
    "poorly_mixed",
    "select_contrast",
    "shifted",
    "summarize_errors",
]
