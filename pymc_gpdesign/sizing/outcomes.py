"""How each simulated trial ends, and how well it then estimates the target."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.simulation.table import EMULATED
from pymc_gpdesign.sizing.claims import claims_by_trial
from pymc_gpdesign.sizing.evidence.correction import (
    as_predicted,
    corrected_quantiles,
    exact_weights,
    is_emulated,
)
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.result_checks.check import issue_warnings
from pymc_gpdesign.sizing.result_checks.fits import fit_checks, sampler_summary
from pymc_gpdesign.trial.decisions import Outcomes, Recorded, decide
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
ESTIMATION_INPUTS = ("estimate", "ci_lower", "ci_upper", "truth")
# Outcomes that are read at the analysis where a trial stops, and the arrays that hold them.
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
    """Return how each simulated trial ends under these rules.

    Returns
    -------
    xarray.Dataset
        Over ``(n, rep)``: `success`, `futility`, the `last_analysis`, and there the `sample_size`,
        `duration`, `estimate`, `ci_lower` and `ci_upper`; the `truth`; and `in_doubt`, where a
        failed fit may have changed the outcome. With `Events`, `short` marks the trials that
        never reached theirs. With several hypotheses, each is `claimed` or `dropped`, and its
        estimate is from the analysis that settled it. With arms, `arm_subjects` counts each one's.
        In a search's simulations, `emulated` marks the trials whose outcome is a prediction.

    Examples
    --------
    >>> outcomes = gpd.trial_outcomes(sims, rules).sel(n=30)
    >>> np.unique(outcomes["sample_size"]).tolist()
    [30, 60]
    >>> estimates_of_successes = outcomes["estimate"].where(outcomes["success"], drop=True)
    """
    stored = StoredTrials(sims)
    by_size = [_outcome_arrays(stored.at(n), stored.thresholds(rules)) for n in stored.sizes]
    stored.thresholds(rules).warn_of_moot(can_be_pending=stored.has_pending)
    issue_warnings(fit_checks(stored.sims))
    attributes = {
        name: value
        for name, value in sims.attrs.items()
        if name in ("random_seed", "versions", "ci_prob")
    }
    outcomes = xr.Dataset(
        {
            name: (
                ("n", "rep", "arm" if name == "arm_subjects" else "hypothesis")[: values.ndim + 1],
                np.array([arrays[name] for arrays in by_size]),
            )
            for name, values in by_size[0].items()
        },
        {"n": stored.sizes, "rep": stored.sims["rep"].values},
        format_attributes("trial outcomes") | attributes | {"rules": rules_to_json(rules)},
    )
    return stored.protocol.handed_out(outcomes)


def in_doubt(recorded: Recorded, outcomes: Outcomes) -> np.ndarray:
    """Return the trials that might have ended otherwise, had no fit failed."""
    arrays, thresholds = recorded.arrays, outcomes.thresholds
    doubtful = arrays["failed"].T & thresholds.used[:, None]
    for kind, t, h, gamma, level in thresholds.predictive_questions():
        if (failed := arrays["failed_refits"][:, t]).any():
            summaries = recorded.hypotheses[h]
            share = summaries.predictive_probability(kind, t, gamma)
            draws = (
                arrays[f"{kind}_draws"][:, t] if f"{kind}_draws" in arrays else summaries.ranks[-1]
            )
            # A share of 0 may be a bare verdict, stored under `stop_under`.
            reachable = (share + failed / np.maximum(draws, 1) >= level) | (share == 0)
            doubtful[t] |= (failed > 0) & (share < level) & reachable
    return (doubtful & outcomes.reached).any(axis=0)


def widths_at_the_stop(outcomes: Outcomes) -> np.ndarray:
    """Return the interval's width where each hypothesis is settled, over (hypothesis, trial)."""
    settled_at = outcomes.settled_at
    widths = np.empty(settled_at.shape)
    for h, summaries in enumerate(outcomes.evidence.hypotheses):
        for t in np.unique(settled_at[h]).tolist():
            np.copyto(widths[h], summaries.width(t), where=settled_at[h] == t)
    return widths


def performance(stored: StoredTrials, n: int, thresholds: Thresholds) -> xr.Dataset:
    """Return bias, coverage and quantiles of size where the trials stop, at a simulated size."""
    recorded = stored.at(n)
    ends, weights = _outcome_arrays(recorded, thresholds), exact_weights(recorded)
    predicted = (
        _outcome_arrays(as_predicted(recorded), thresholds) if is_emulated(recorded) else ends
    )
    by_hypothesis = [
        _estimation(
            {name: ends[name][weights > 0, h] for name in ESTIMATION_INPUTS if name in ends},
            weights[weights > 0],
        )
        for h in range(len(stored.protocol.names))
    ]
    figures: dict = {
        name: ("hypothesis", [row[name] for row in by_hypothesis]) for name in by_hypothesis[0]
    }
    for name in ("sample_size", "duration"):
        if name in ends:
            quantiles = corrected_quantiles(ends[name], predicted[name], weights, QUANTILES)
            figures[f"{name}_quantile"] = ("quantile", quantiles)
    if EMULATED in recorded.arrays:
        figures |= {"trials": recorded.trials, "exact_trials": np.count_nonzero(weights)}
    figures |= sampler_summary(stored.sims.sel(n=n))
    return stored.protocol.handed_out(xr.Dataset(figures, {"quantile": list(QUANTILES)}))


def _estimation(ends: dict[str, np.ndarray], weights: np.ndarray) -> dict[str, Any]:
    """Return the bias, mean squared error, width and coverage for one target, with their errors.

    They are from exactly fitted trials, each of which stands for as many as its weight.
    """
    error = ends["estimate"] - ends["truth"]
    averaged = {"bias": error, "mse": error**2}
    figures: dict = {"estimated_trials": np.count_nonzero(~np.isnan(error))}
    if "ci_lower" in ends:
        averaged["interval_width"] = ends["ci_upper"] - ends["ci_lower"]
        covered = (ends["ci_lower"] <= ends["truth"]) & (ends["truth"] <= ends["ci_upper"])
        # A failed fit covers nothing. A trial resumed from format 1 has no interval to count.
        counts = np.isnan(error) | ~np.isnan(ends["ci_lower"])
        share, _ = _weighted_mean(np.where(counts, covered, np.nan), weights)
        trials = weights[counts].sum() ** 2 / max((weights[counts] ** 2).sum(), 1)  # Kish's number
        share = share if figures["estimated_trials"] else np.nan
        figures |= {"coverage": share, "coverage_se": share_se(share, trials)}
    for name, values in averaged.items():
        figures[name], figures[f"{name}_se"] = _weighted_mean(values, weights)
    return figures


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the weighted mean of the values that are not NaN, and its standard error."""
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    if (count := values.size) < 2:
        return (values.item() if count else np.nan), np.nan
    mean = np.average(values, weights=weights)
    squares = ((weights * (values - mean)) ** 2).sum() * count / (count - 1)
    return mean, np.sqrt(squares) / weights.sum()


def _outcome_arrays(recorded: Recorded, thresholds: Thresholds) -> dict[str, np.ndarray]:
    """Return the variables of `trial_outcomes` at one size, each with the trials first."""
    arrays, outcomes = recorded.arrays, decide(recorded, thresholds)
    last, trials = outcomes.last.astype(int), np.arange(recorded.trials)
    ends = {
        "success": outcomes.success()[-1],
        "futility": outcomes.final.stopped_for_futility,
        "last_analysis": last + 1,
        "sample_size": arrays["sample_size"][last],
        "truth": arrays["truth"],
        "in_doubt": in_doubt(recorded, outcomes),
    }
    ends |= {EMULATED: arrays[EMULATED]} if EMULATED in arrays else {}
    followed_up = outcomes.final.stopped_for_success & thresholds.follows_up
    for name, source in AT_THE_STOP.items():
        if source in arrays:
            index: tuple = (trials, last)
            if arrays[source].ndim > 2:  # each hypothesis is read where it was settled
                index = trials, outcomes.settled_at, np.arange(arrays[source].shape[2])[:, None]
            complete = arrays.get(f"{source}_complete", arrays[source])
            ends[name] = np.where(followed_up, complete[index], arrays[source][index]).T
    if thresholds.protocol.named:
        claims = claims_by_trial(outcomes)
        ends |= {name: claims[name] for name in ("claimed", "dropped", "false_claim")}
    if "arm_subjects" in arrays:
        ends["arm_subjects"] = outcomes.subjects_by_arm(arrays["arm_subjects"]).round().astype(int)
        ends["sample_size"] = ends["arm_subjects"].sum(axis=1)
    return ends
