"""Explanations of failed fits, and the error that too many of them raise."""

import numpy as np
import xarray as xr

from pymc_gpdesign.posterior.methods import Failure
from pymc_gpdesign.trial.analysis import failed_refits_name

EXPLANATIONS = {
    Failure.NO_MODE: "no mode was found (replace flat priors by wide ones, or start at a larger n)",
    Failure.IRREGULAR_TARGET: "the target was flat or turned near the mode (use method='auto')",
    Failure.NO_INTEGRAL: "the posterior had no finite integral (use a proper prior)",
    Failure.SAMPLER: "the sampler could not run (set `initval`, or reparameterize the model)",
    Failure.WEIGHTS: "importance sampling did not reach its precision (use method='auto')",
    Failure.NO_START: "the density was 0 or undefined at the initial point (check the data against "
    "the likelihood's support, or set `initval`)",
    Failure.NO_LEARNING_RATE: "the learning rate was undefined (give it a value for such data)",
}


class FailedFitsError(ValueError):
    """The error raised when too many fits fail. Its `sims` holds the trials so far."""

    sims: xr.Dataset


def describe_failures(sims: xr.Dataset) -> str:
    """Return one sentence on how many fits failed for each reason, and what to do about it."""
    unexplained_fits, clauses = int(sims["failed"].sum()), []
    if "failure_reason" in sims:
        for failure, explanation in EXPLANATIONS.items():
            if count := int((sims["failure_reason"].values == failure).sum()):
                clauses.append(f"in {count} fit(s) {explanation}")
                unexplained_fits -= count
    if unexplained_fits:
        clauses.append(
            f"for {unexplained_fits} fit(s) the reason was not stored (check for flat priors)"
        )
    unexplained_refits = int(sims["failed_refits"].sum()) if "failed_refits" in sims else 0
    for failure, explanation in EXPLANATIONS.items():
        if count := int(np.nansum(sims.get(failed_refits_name(failure), 0))):
            clauses.append(f"in {count} refit(s) of completed data {explanation}")
            unexplained_refits -= count
    if unexplained_refits:
        clauses.append(
            f"for {unexplained_refits} refit(s) of completed data the reason was not stored"
        )
    return "; ".join(clauses) + "."
