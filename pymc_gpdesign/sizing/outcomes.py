"""How each simulated trial ends, and how well it then estimates the target."""

import numpy as np
import xarray as xr
from scipy.special import logit

from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.result_checks.check import warn_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks, sampler_summary
from pymc_gpdesign.trial.decisions import Outcomes, Recorded, decide
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.sketch import share_reaching

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
AT_THE_STOP = {
    "estimate": "estimate",
    "ci_lower": "ci_lower",
    "ci_upper": "ci_upper",
    "duration": "calendar_time",
    "sample_size": "subjects",
    "events": "events",
    "short": "short",
}


def trial_outcomes(sims: xr.Dataset, rules: Rules) -> xr.Dataset:
    """How each simulated trial ends under these rules.

    Returns
    -------
    xarray.Dataset
        Over ``(n, rep)``: `success`, `futility`, the `last_analysis`, and there the `sample_size`,
        `duration`, `estimate`, `ci_lower` and `ci_upper`; the `truth`; and `in_doubt`, where a
        failed fit may have changed the outcome. With `Events`, `short` marks the trials that
        never reached theirs.
    """
    stored = Stored(sims)
    ends = [_ends(stored.at(n), stored.thresholds(rules)) for n in stored.sizes]
    warn_of(fit_checks(stored.sims))
    attributes = {
        k: v for k, v in sims.attrs.items() if k in ("random_seed", "versions", "ci_prob")
    }
    return xr.Dataset(
        {name: (("n", "rep"), np.array([own[name] for own in ends])) for name in ends[0]},
        {"n": stored.sizes, "rep": stored.sims["rep"].values},
        stamp("trial outcomes") | attributes | {"rules": rules_to_json(rules)},
    )


def in_doubt(recorded: Recorded, outcomes: Outcomes, thresholds: Thresholds) -> np.ndarray:
    """The trials that might have ended otherwise, had no fit failed."""
    arrays = recorded.arrays
    doubtful = arrays["failed"].T & thresholds.used[:, None]
    questions = {
        "ip": (thresholds.ip_gamma, thresholds.interim_success),
        "fp": (np.full(len(doubtful), thresholds.success[-1]), thresholds.futility),
    }
    for kind in thresholds.predictive_kinds:
        gammas, levels = questions[kind]
        for t in np.flatnonzero(~np.isnan(levels) & arrays["failed_refits"].any(axis=0)):
            share = share_reaching(arrays[f"{kind}_sketch"][:, t], recorded.ranks, logit(gammas[t]))
            lost = arrays["failed_refits"][:, t] / recorded.ranks[-1]
            # A share of 0 may be a bare verdict, stored under `stop_under`.
            reachable = (share + lost >= levels[t]) | (share == 0)
            doubtful[t] |= (lost > 0) & (share < levels[t]) & reachable
    return (doubtful & outcomes.reached).any(axis=0)


def performance(stored: Stored, n: int, thresholds: Thresholds) -> xr.Dataset:
    """At the analysis where each trial stops, for a simulated size."""
    ends = _ends(stored.at(n), thresholds)
    error = ends["estimate"] - ends["truth"]
    averaged = {"bias": error, "mse": error**2}
    found: dict = {"estimated_trials": np.count_nonzero(~np.isnan(error))}
    if "ci_lower" in ends:
        averaged["interval_width"] = ends["ci_upper"] - ends["ci_lower"]
        covered = (ends["ci_lower"] <= ends["truth"]) & (ends["truth"] <= ends["ci_upper"])
        # A failed fit covers nothing. A trial resumed from format 1 has no interval to count.
        covered = covered[np.isnan(error) | ~np.isnan(ends["ci_lower"])]
        found |= {"coverage": covered.mean(), "coverage_se": share_se(covered.mean(), covered.size)}
    for name, values in averaged.items():
        values = values[~np.isnan(values)]
        found[name] = values.mean() if values.size else np.nan
        found[f"{name}_se"] = values.std(ddof=1) / values.size**0.5 if values.size > 1 else np.nan
    for name in ("sample_size", "duration"):
        if name in ends:
            quantiles = np.quantile(ends[name], QUANTILES, method="inverted_cdf")
            found[f"{name}_quantile"] = ("quantile", quantiles)
    found |= sampler_summary(stored.sims.sel(n=n))
    return xr.Dataset(found, {"quantile": list(QUANTILES)})


def _ends(recorded: Recorded, thresholds: Thresholds) -> dict[str, np.ndarray]:
    arrays, outcomes = recorded.arrays, decide(recorded, thresholds)
    last, trials = outcomes.last.astype(int), np.arange(recorded.trials)
    ends = {
        "success": outcomes.success.any(axis=0),
        "futility": outcomes.futility.any(axis=0),
        "last_analysis": last + 1,
        "sample_size": arrays["sample_size"][last],
        "truth": arrays["truth"],
        "in_doubt": in_doubt(recorded, outcomes, thresholds),
    }
    followed_up = outcomes.stops.any(axis=0) & thresholds.follows_up
    for name, source in AT_THE_STOP.items():
        if source in arrays:
            later = arrays.get(f"{source}_complete", arrays[source])
            ends[name] = np.where(followed_up, later[trials, last], arrays[source][trials, last])
    return ends
