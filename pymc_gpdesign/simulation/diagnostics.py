"""Reasons to doubt a simulation, read from its Dataset alone."""

import numpy as np
import xarray as xr

HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
MOST_DIVERGENCES = 10
TOLERATED_SHARE = 0.02
LARGEST_DRIFT = 0.15


def fit_problems(sims: xr.Dataset) -> list[str]:
    problems = []
    if failed := int(sims["failed"].sum()):
        problems.append(
            f"{failed} of {sims['failed'].size} fits failed (see the variable `failed`). Such an "
            "analysis crosses no threshold, which lowers both power and type I error. The usual "
            "causes are a flat prior or an undefined learning rate on a small data set."
        )
    if "failed_refits" in sims and (refits := int(sims["failed_refits"].sum())):
        problems.append(
            f"{refits} refits of completed data failed (see `failed_refits`). They count as not "
            "reaching gamma. Use proper priors, or another inner_method."
        )
    if "r_hat" in sims:
        poor = (sims["r_hat"] > HIGHEST_R_HAT) | (sims["ess"] < LOWEST_ESS)
        poor |= sims["divergences"] > MOST_DIVERGENCES
        poor |= sims["posterior_sd"] == 0  # chains that never moved have no R-hat
        if (
            share := float(poor.sum()) / max(int(sims["divergences"].count()), 1)
        ) > TOLERATED_SHARE:
            problems.append(
                f"{share:.0%} of MCMC fits have R-hat above {HIGHEST_R_HAT}, ESS below "
                f"{LOWEST_ESS} or over {MOST_DIVERGENCES} divergences (see `r_hat`, `ess`, "
                "`divergences`). Raise draws or target_accept in the Design, or reparameterize "
                "the model."
            )
    return problems


def estimand_drift(sims: xr.Dataset) -> xr.Dataset:
    """Over (n, analysis): how far follow-up moves the estimate, in interim posterior sds.

    If the loss suits the data, pending outcomes move it as often up as down. The median ignores
    the few wild estimates from data sets with almost no events.
    """
    shift = (sims["estimate_complete"] - sims["estimate"]) / sims["posterior_sd"]
    shift = shift.isel(analysis=slice(None, -1))
    count = shift.count("rep").clip(min=1)
    shift = shift.where(count > 1, 0.0)
    error = np.sqrt(np.pi / 2 / count) * shift.std("rep")
    return xr.Dataset({"drift": shift.median("rep"), "se": error}).where(count >= 30, 0.0)


def drift_problems(sims: xr.Dataset) -> list[str]:
    # Skipping after a stop selects the trials that go on, which would look like drift.
    if "estimate_complete" not in sims or sims.sizes["analysis"] < 2 or "stop_under" in sims.attrs:
        return []
    found = estimand_drift(sims).stack(cell=("n", "analysis"))
    excess = (abs(found["drift"]) - np.maximum(LARGEST_DRIFT, 4 * found["se"])).values
    if not (excess > 0).any():
        return []
    worst = found.isel(cell=int(np.nanargmax(excess)))
    return [
        f"The estimand drifts with the share of pending outcomes: at n={int(worst['n'])}, analysis "
        f"{int(worst['analysis'])}, finishing follow-up moves the estimate by "
        f"{float(worst['drift']):+.2f} posterior sd (se {float(worst['se']):.2f}). The loss is "
        "misspecified for censored data, or the prior pulls hard. Lines between sample sizes are "
        "unreliable here: simulate each n directly, or use a loss such as survival.cox_loss."
    ]
