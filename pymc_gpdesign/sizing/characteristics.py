"""Power, stopping probabilities, and expected size and duration."""

import json
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.sizing.claims import DIMS, claims_by_trial
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines, View
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.outcomes import in_doubt, performance, widths_at_the_stop
from pymc_gpdesign.sizing.precision import share_interval, share_se, z_of
from pymc_gpdesign.sizing.result_checks.check import warn_of
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.extrapolation import extrapolation_checks, settling_checks
from pymc_gpdesign.sizing.result_checks.fits import fit_checks, sampler_summary
from pymc_gpdesign.sizing.result_checks.movement import movement_checks
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.trial.decisions import Outcomes, decide
from pymc_gpdesign.trial.protocol import check_sizes, sample_sizes
from pymc_gpdesign.trial.rules import (
    ANY_CLAIM,
    WIDTH,
    Rules,
    SuccessCriterion,
    Thresholds,
    rules_to_json,
)

# Means at the analysis where a trial stops, and the variables that they are of.
EXPECTED = {
    "expected_n": "subjects",
    "expected_duration": "calendar_time",
    "expected_events": "events",
}
AT_EACH_LOOK = ("subjects", "events", "outcomes", "lost", "calendar_time")


def operating_characteristics(
    sims: xr.Dataset,
    rules: Rules,
    n: int | Iterable[int] | None = None,
    *,
    lines: str = defaults.LINES,
    bins: int = defaults.BINS,
    ci_prob: float = defaults.CI_PROB,
) -> xr.Dataset:
    """How trials end under these rules. Under the null, `power` is the type I error rate.

    Parameters
    ----------
    sims : xarray.Dataset
        From `simulate`.
    n : int or sequence of int, optional
        Sizes of the first analysis; by default the simulated ones. Those are counted directly,
        and others follow lines through the nearest two.
    lines : {"probit", "logit"}
        "logit" is the scale of Hagar and McGree; "probit" is more accurate.
    bins : int
        With a random truth, lines are drawn within this many bins of it.
    ci_prob : float
        The coverage of the Monte Carlo interval from `power_lower` to `power_upper`.

    Returns
    -------
    xarray.Dataset
        Over `n`: `power`, `expected_n` (in subjects) and, where they apply, `expected_duration`,
        `expected_events` and the `short_share` of trials that never reached their events.
        Over `n` and `analysis`: the cumulative probabilities of stopping for `success` and
        `futility`, and the probability of having `ended` just there; and, as if no trial stopped,
        `mean_subjects`, `mean_events` and `mean_calendar_time`. If every size was simulated,
        also `bias`, `mse`, `coverage`, `interval_width` and quantiles of size and duration. Each
        has its Monte Carlo error as `power_se` and so on.

        With several hypotheses, `power` is the probability of any claim. Over `hypothesis` are the
        probabilities of being `claimed`, `dropped`, and claimed while `leading` in PP. There are
        also `false_claim` (the family-wise error rate), `false_discovery_rate`, `all_true_claims`
        and, over `arm`, `expected_arm_n`.
    """
    stored = Stored(sims)
    sizes = stored.sizes if n is None else check_sizes(n)
    result = characteristics(
        Lines(stored, LineOptions(lines, bins)), sizes, [rules] * len(sizes), ci_prob
    )
    checks, thresholds = fit_checks(stored.sims), stored.thresholds(rules)
    if result["simulated"].all():
        result = with_performance(result, stored, rules)
    else:
        checks += drift_checks(stored.sims, thresholds.used)
        checks += movement_checks(stored.sims, thresholds.used)
        checks += extrapolation_checks(stored, thresholds, sizes)
    warn_of(checks + settling_checks(stored, thresholds) + shortfall_checks(result))
    return result.assign_attrs(rules=rules_to_json(rules), lines=lines)


def characteristics(
    lines: Lines,
    sizes: Sequence[int],
    rules: Sequence[Rules],
    ci_prob: float = defaults.CI_PROB,
    criterion: SuccessCriterion = ANY_CLAIM,
    *,
    widths: bool = False,
) -> xr.Dataset:
    """At each size, under its own rules. The mean width is given if they judge it, or if asked."""
    stored, z, rows = lines.stored, z_of(ci_prob), []
    laid_out = {own: stored.thresholds(own, criterion) for own in dict.fromkeys(rules)}
    planned = np.array([sample_sizes(n, stored.looks) for n in sizes])
    for n, own in zip(sizes, rules, strict=True):
        views = lines.at(n)
        parts = [_means(stored, view, n, laid_out[own], widths) for view in views]
        weighted = list(zip((view.weight for view in views), parts, strict=True))
        rows.append({key: sum(w * part[key] for w, part in weighted) for key in parts[0]})
    means = {name: np.array([row[name] for row in rows]).round(12) for name in rows[0]}
    reps = np.array([lines.effective_reps(n) for n in sizes])
    power = means["success"][:, -1].clip(0, 1)
    columns = {"power": power, "power_se": share_se(power, reps)}
    columns["power_lower"], columns["power_upper"] = share_interval(power, reps, z)
    for k, name in enumerate(("expected_n", "squared_expected_n"), 1):
        means.setdefault(name, (means["ended"] * planned**k).sum(axis=1).round(9))
    for name in sorted(means.keys() - {"failed_share", "short"}):
        if not name.startswith("squared_"):
            mean, count = means[name], reps.reshape(-1, *[1] * (means[name].ndim - 1))
            if (squared := means.get(f"squared_{name}")) is None:
                mean = mean.clip(0, 1)
                error = share_se(mean, count)
            else:
                error = np.sqrt((squared - mean**2).clip(0) / count)
            columns |= {name: mean, f"{name}_se": error}
    for name in AT_EACH_LOOK:
        # Skipped analyses read as NaN, but their count of lost outcomes as 0.
        if name in stored.sims and not (name == "lost" and "stop_under" in stored.sims.attrs):
            columns[f"mean_{name}"] = np.array(
                [_mean_at(stored, name, n, *lines.anchors(n)) for n in sizes]
            )
    if "short" in stored.sims:
        columns["short_share"] = means["short"].clip(0, 1)
    columns |= {
        "failed_share": means["failed_share"],
        "simulated": np.isin(sizes, stored.sizes),
        "sample_size": planned,
    }
    attributes = {k: v for k, v in stored.sims.attrs.items() if k in ("random_seed", "versions")}
    attributes["n_counts"] = stored.counted
    if sampler := sampler_summary(stored.sims):
        attributes["sampler_diagnostics"] = json.dumps(sampler)
    found = xr.Dataset(
        {
            name: (("n", DIMS.get(name.removesuffix("_se"), "analysis"))[: values.ndim], values)
            for name, values in columns.items()
        },
        {"n": list(sizes), "analysis": stored.sims["analysis"].values},
        stamp("operating characteristics") | attributes | {"reps": stored.reps, "ci_prob": ci_prob},
    )
    return stored.protocol.handed_out(found)


def with_performance(found: xr.Dataset, stored: Stored, rules: Rules) -> xr.Dataset:
    """With what only simulated sizes can tell."""
    thresholds = stored.thresholds(rules)
    more = xr.concat([performance(stored, n, thresholds) for n in found["n"].values], "n")
    return found.assign(more.data_vars)


def _means(stored: Stored, view: View, n: int, thresholds: Thresholds, widths: bool) -> dict:
    outcomes = decide(view.evidence, thresholds)
    stopped_for_futility = [state.stopped_for_futility for state in outcomes.states[1:]]
    success, futility, reached = (
        np.array([np.count_nonzero(trials) for trials in by_analysis]) / view.evidence.trials
        for by_analysis in (outcomes.success(), stopped_for_futility, outcomes.reached)
    )
    means = {
        "success": success,
        "futility": futility,
        "ended": -np.diff(reached, append=0),
        "failed_share": 0.0,
    }
    if stored.has_failures:
        means["failed_share"] = in_doubt(stored.at(view.base), outcomes).mean()
    each = {
        name: _at_the_stop(stored, source, view, n, outcomes, thresholds.follows_up)
        for name, source in (EXPECTED | {"short": "short"}).items()
        if source in stored.sims
    }
    each |= claims_by_trial(outcomes) if stored.protocol.named else {}
    if "arm_subjects" in stored.sims:
        each["expected_arm_n"] = outcomes.subjects_by_arm(_enrolled_by_arm(stored, view, n))
        each["expected_n"] = each["expected_arm_n"].sum(axis=1)
    if widths or WIDTH in thresholds.in_force:
        each["interval_width"] = widths_at_the_stop(outcomes).T
    for name, values in each.items():
        values = np.ma.masked_invalid(values) if name == "interval_width" else values
        means[name] = np.ma.filled(values.mean(axis=0), np.nan)
        if values.dtype != bool:
            means[f"squared_{name}"] = np.ma.filled((values**2).mean(axis=0), np.nan)
    return means


def _enrolled_by_arm(stored: Stored, view: View, n: int) -> np.ndarray:
    own = stored.at(view.base).arrays["arm_subjects"]
    if view.base == view.other:
        return own
    there = _mean_at(stored, "subjects", n, view.base, view.other)
    return own * (there / stored.mean("subjects", view.base))[:, None]


def _mean_at(stored: Stored, name: str, n: int, base: int, other: int) -> np.ndarray:
    """Between sizes, the mean at each analysis moves linearly in n."""
    start = stored.mean(name, base)
    if n == base:
        return start
    moved = start + (stored.mean(name, other) - start) * (n - base) / (other - base)
    tops = {stored.at(size).arrays[name].max() for size in (base, other)}
    # A largest value that two sizes share is a cap.
    return moved.clip(0, tops.pop() if len(tops) == 1 and name == "subjects" else None)


def _at_the_stop(
    stored: Stored, name: str, view: View, n: int, outcomes: Outcomes, follows_up: bool
) -> np.ndarray:
    last, trials = outcomes.last, np.arange(view.evidence.trials)

    def values(name: str) -> np.ndarray:
        own = stored.at(view.base).arrays[name][trials, last]
        if view.base in (n, view.other):
            return own
        gap = _mean_at(stored, name, n, view.base, view.other) - stored.mean(name, view.base)
        return own + gap[last]

    if follows_up and f"{name}_complete" in stored.sims:
        return np.where(
            outcomes.final.stopped_for_success, values(f"{name}_complete"), values(name)
        )
    return values(name)
