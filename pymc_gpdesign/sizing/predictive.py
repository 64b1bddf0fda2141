"""The interim and final predictive probabilities (IP and FP) of every simulated trial."""

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.trial.protocol import ANY
from pymc_gpdesign.trial.rules import Rules, Threshold, Thresholds, predicted_gamma


def predictive_probabilities(sims: xr.Dataset, gamma: Threshold) -> xr.Dataset:
    """Return the predictive probabilities `ip` and `fp` of every simulated trial, for any gamma.

    `gamma` is a number or one per analysis, as in `Rules.success`. The final analysis has NaN.
    `ip_se` and `fp_se` are their Monte Carlo errors.

    Examples
    --------
    >>> predicting = gpd.Design(model, target="mu", lower=0, looks=(1, 2), predictive="model")
    >>> trials = gpd.simulate(
    ...     predicting, alternative, 30, reps=20, predictive_draws=100, progressbar=False
    ... )
    >>> gpd.predictive_probabilities(trials, gamma=0.98)["fp"].dims
    ('n', 'rep', 'analysis')
    """
    stored = StoredTrials(sims)
    stored.require_all_analyses("predictive probabilities")
    thresholds = Thresholds.of(Rules(success=gamma, require=ANY), stored.protocol)
    kinds = [kind for kind in ("ip", "fp") if f"{kind}_sketch" in sims]
    if not kinds:
        raise ValueError(
            "These simulations have no predictive draws. Give the Design a `predictive`."
        )
    coords = {dim: stored.sims[dim] for dim in ("n", "rep", "analysis")}
    result = xr.Dataset(coords=coords, attrs=format_attributes("predictive probabilities"))
    for kind in kinds:
        shares = np.empty((len(stored.sizes), stored.reps, *thresholds.success.shape))
        for (t, h), threshold in np.ndenumerate(predicted_gamma(kind, thresholds.success)):
            for i, n in enumerate(stored.sizes):
                summaries = stored.at(n).hypotheses[h]
                shares[i, :, t, h] = summaries.predictive_probability(kind, t, threshold)
        result[kind] = ("n", "rep", "analysis", "hypothesis"), shares
        draws = stored.sims.get(f"{kind}_draws", stored.sims["rank"].max())
        result[f"{kind}_se"] = share_se(result[kind], draws.clip(min=1))
    if "ip" in kinds:  # with no outcome pending there is nothing to predict, and IP is 0 or 1
        is_certain = result["ip"].isin([0, 1]) & (stored.sims.get("pending", 0) == 0)
        result["ip_se"] = result["ip_se"].where(~is_certain, 0)
    return stored.protocol.handed_out(result)
