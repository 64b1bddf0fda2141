"""Reasons to doubt a simulation's fits: failures and poor mixing."""

import numpy as np
import xarray as xr

from pymc_gpdesign.posterior.methods import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    MOST_DIVERGENCES,
    poorly_mixed,
)
from pymc_gpdesign.simulation.failures import describe_failures
from pymc_gpdesign.simulation.table import EMULATED
from pymc_gpdesign.sizing.result_checks.check import OK, WARNING, Check
from pymc_gpdesign.trial.analysis import refit_count_name

TOLERATED_SHARE = 0.02


def fit_checks(sims: xr.Dataset) -> list[Check]:
    """Check for fits that failed, and for MCMC that mixed poorly."""
    return [_failure_check(sims), *sampler_checks(sims)]


def sampler_summary(sims: xr.Dataset) -> dict[str, float]:
    """Return the worst R-hat and ESS and the total of divergences, if any fit was by MCMC."""
    if "r_hat" not in sims:
        return {}
    return {
        "max_r_hat": float(sims["r_hat"].max()),
        "min_ess": float(sims["ess"].min()),
        "divergences": float(sims["divergences"].sum()),
    }


def _failure_check(sims: xr.Dataset) -> Check:
    failed, fits = int(sims["failed"].sum()), sims["failed"].size
    if not (failed or ("failed_refits" in sims and sims["failed_refits"].any())):
        return Check("failed fits", OK, "No fit failed.", value=0, limit=0)
    return Check(
        "failed fits",
        WARNING,
        f"{failed} of {fits} fits failed: {describe_failures(sims)}",
        "They stay in every denominator and count as no success, which lowers both power and "
        "type I error by up to the `failed_share` of the operating characteristics.",
        failed / fits,
        0,
    )


def sampler_checks(sims: xr.Dataset) -> list[Check]:
    """Check the share of the fits, and of the predictive refits, that mixed poorly."""
    shares = {}
    if "r_hat" in sims:
        sd = sims["posterior_sd"].where(np.logical_not(sims.get(EMULATED, False)))
        sd = sd.min("hypothesis") if "hypothesis" in sd.dims else sd
        fits = max(int(sd.count()), int(sims["r_hat"].count()), 1)
        shares["fits"] = float(poorly_mixed(sims, sd).sum()) / fits
    if "poor_refits" in sims and np.any(sims.get(refit_count_name("mcmc"), True)):
        poor = sims["poor_refits"]
        poor = poor.isel(analysis=slice(-1)) if "analysis" in poor.dims else poor
        shares["refits"] = float(poor.mean()) / sims.attrs["predictive_draws"]
    return [
        Check.judged(
            "sampler",
            share,
            TOLERATED_SHARE,
            f"{share:.0%} of the {kind} are by MCMC with R-hat above {HIGHEST_R_HAT}, ESS below "
            f"{LOWEST_ESS} or over {MOST_DIVERGENCES} divergences.",
            "Raise draws or target_accept in the Design, or reparameterize the model.",
        )
        for kind, share in shares.items()
    ]
