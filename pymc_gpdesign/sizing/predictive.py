"""IP and FP of every simulated trial."""

import numpy as np
import xarray as xr
from scipy.special import logit

from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.trial.hypotheses.family import ANY
from pymc_gpdesign.trial.rules import Rules, Threshold, Thresholds
from pymc_gpdesign.trial.sketch import share_reaching


def predictive_probabilities(sims: xr.Dataset, gamma: Threshold) -> xr.Dataset:
    """The predictive probabilities `ip` and `fp` of every simulated trial, for any gamma.

    `gamma` is a number or one per analysis, as in `Rules.success`. The final analysis has NaN.
    `ip_se` and `fp_se` are their Monte Carlo errors.
    """
    stored = Stored(sims)
    stored.require_whole("predictive probabilities")
    thresholds = Thresholds.of(Rules(success=gamma, require=ANY), len(stored.looks), stored.family)
    kinds = [kind for kind in ("ip", "fp") if f"{kind}_sketch" in sims]
    if not kinds:
        raise ValueError(
            "These simulations have no predictive draws. Give the Design a `predictive`."
        )
    result = xr.Dataset(attrs=stamp("predictive probabilities"))
    for kind in kinds:
        sketch = stored.sims[f"{kind}_sketch"].transpose("analysis", ..., "n", "rep", "rank")
        gammas = (
            thresholds.ip_gamma
            if kind == "ip"
            else np.broadcast_to(thresholds.success[-1], thresholds.success.shape)
        )
        shares = sketch.isel(rank=0, drop=True).astype(float)
        for at, value in np.ndenumerate(gammas):
            shares.values[at] = share_reaching(
                sketch.values[at], sketch["rank"].values, logit(value)
            )
        result[kind] = shares.transpose("n", "rep", ...)
        draws = stored.sims.get(f"{kind}_draws", sketch["rank"].max())
        result[f"{kind}_se"] = share_se(result[kind], draws.clip(min=1))
    return result
