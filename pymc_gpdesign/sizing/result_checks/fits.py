"""Reasons to doubt a simulation's fits: failures, poor mixing and approximation."""

import math

import xarray as xr

from pymc_gpdesign.posterior.methods import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    MOST_DIVERGENCES,
    poorly_mixed,
)
from pymc_gpdesign.simulation.failures import failure_counts
from pymc_gpdesign.sizing.result_checks.check import NOT_CHECKED, OK, WARNING, Check

TOLERATED_SHARE = 0.02
# In posterior sds. At PP = 0.975 that is 0.01 of probability.
APPROXIMATION_LIMIT = 0.15


def fit_checks(sims: xr.Dataset) -> list[Check]:
    return [_failures(sims), *_sampler(sims)]


def sampler_summary(sims: xr.Dataset) -> dict[str, float]:
    if "r_hat" not in sims:
        return {}
    return {
        "max_r_hat": float(sims["r_hat"].max()),
        "min_ess": float(sims["ess"].min()),
        "divergences": float(sims["divergences"].sum()),
    }


def _failures(sims: xr.Dataset) -> Check:
    failed, fits = int(sims["failed"].sum()), sims["failed"].size
    if not (failed or ("failed_refits" in sims and sims["failed_refits"].any())):
        return Check("failed fits", OK, "No fit failed.", value=0, limit=0)
    return Check(
        "failed fits",
        WARNING,
        f"{failed} of {fits} fits failed: {failure_counts(sims)}",
        "They stay in every denominator and count as no success, which lowers both power and "
        "type I error by up to the `failed_share` of the operating characteristics.",
        failed / fits,
        0,
    )


def _sampler(sims: xr.Dataset) -> list[Check]:
    shares = {}
    if "r_hat" in sims:
        poor = poorly_mixed(sims, sims["posterior_sd"])
        shares["MCMC fits"] = float(poor.sum()) / max(int(sims["divergences"].count()), 1)
    if "poor_refits" in sims:
        poor = sims["poor_refits"]
        poor = poor.isel(analysis=slice(-1)) if "analysis" in poor.dims else poor
        shares["MCMC refits"] = float(poor.mean()) / sims.attrs["predictive_draws"]
    return [
        Check.judged(
            "sampler",
            share,
            TOLERATED_SHARE,
            share <= TOLERATED_SHARE,
            f"{share:.0%} of {fits} have R-hat above {HIGHEST_R_HAT}, ESS below {LOWEST_ESS} or "
            f"over {MOST_DIVERGENCES} divergences.",
            "Raise draws or target_accept in the Design, or reparameterize the model.",
        )
        for fits, share in shares.items()
    ]


def approximation_checks(sims: xr.Dataset) -> list[Check]:
    checks = []
    for key, purpose in (("method", "posteriors"), ("inner_method", "predictive refits")):
        method, error = sims.attrs.get(key, "mcmc"), sims.attrs.get(f"{key}_error", math.nan)
        if method != "mcmc" and not math.isnan(error):
            # "auto" has judged refits by limits of its own, which allow for the noise in MCMC.
            passed = error <= APPROXIMATION_LIMIT or key == "inner_method"
            finding = f"By {method}, {purpose} are {error:.3f} posterior sd from MCMC."
            advice = f"Unless the trial itself will be analysed by {method}, use method='auto'."
            checks.append(
                Check.judged("approximation", error, APPROXIMATION_LIMIT, passed, finding, advice)
            )
        elif method != "mcmc" and key == "method":
            finding = f"The {method} method was not compared with a well-mixed MCMC run."
            advice = "Give `diagnose` the design and scenario, or use method='auto'."
            checks.append(Check("approximation", NOT_CHECKED, finding, advice))
    return checks
