"""Power, stopping probabilities, and expected size and duration."""

import json
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.sizing.claims import DIMS, claims_by_trial
from pymc_gpdesign.sizing.evidence.correction import (
    as_predicted,
    corrected,
    exact_weights,
    is_emulated,
)
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines, WeightedEvidence
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.outcomes import in_doubt, performance, widths_at_the_stop
from pymc_gpdesign.sizing.possible_events import left_open_by_rules, left_open_by_truth
from pymc_gpdesign.sizing.precision import critical_z, effective_reps, share_interval, share_se
from pymc_gpdesign.sizing.result_checks.check import issue_warnings
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.extrapolation import (
    extrapolation_checks,
    predictive_loop_checks,
)
from pymc_gpdesign.sizing.result_checks.fits import fit_checks, sampler_summary
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.sizing.result_checks.size_dependence import size_dependence_checks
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
# The figures that are not shares of the trials.
MEANS = (*EXPECTED, "expected_arm_n", "interval_width", "false_discovery_rate")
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
    """Return how trials end under these rules. Under the null, `power` is the type I error rate.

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
        has its Monte Carlo error as `power_se` and so on, which is 0 for an impossible event.

        With several hypotheses, `power` is the probability of any claim. Over `hypothesis` are the
        probabilities of being `claimed`, `dropped`, and claimed while `leading` in PP. There are
        also `false_claim` (the family-wise error rate), `false_discovery_rate`, `all_true_claims`
        and, over `arm`, `expected_arm_n`.

    Examples
    --------
    The power at a size between the two that were simulated, and the type I error rate at those:

    >>> figures = gpd.operating_characteristics(sims, rules, n=45)
    >>> round(figures["power"].item(), 1)
    0.8
    >>> gpd.operating_characteristics(null_sims, rules)["power"].sizes["n"]
    2
    """
    stored = StoredTrials(sims)
    sizes = stored.sizes if n is None else check_sizes(n)
    result = characteristics(
        Lines(stored, LineOptions(lines, bins)), sizes, [rules] * len(sizes), ci_prob
    )
    checks, thresholds = fit_checks(stored.sims), stored.thresholds(rules)
    thresholds.warn_of_moot(can_be_pending=stored.has_pending)
    if result["simulated"].all():
        result = with_performance(result, stored, rules)
    else:
        checks += drift_checks(stored.sims, thresholds.used)
        checks += size_dependence_checks(stored.sims, thresholds.used)
        checks += extrapolation_checks(stored, thresholds, sizes)
    issue_warnings(checks + predictive_loop_checks(stored, thresholds) + shortfall_checks(result))
    return result.assign_attrs(rules=rules_to_json(rules), lines=lines)


def characteristics(
    lines: Lines,
    sizes: Sequence[int],
    rules: Sequence[Rules],
    ci_prob: float = defaults.CI_PROB,
    criterion: SuccessCriterion = ANY_CLAIM,
    *,
    widths: bool = False,
    corrects: bool = True,
) -> xr.Dataset:
    """Return the operating characteristics at each size, under that size's rules.

    The mean width of the interval is included if the rules judge it, or if `widths` asks for it.
    Counts of emulated trials are corrected by their exact fits, unless `corrects` is False: a
    search reads them as it does its lines, which is less noisy far from the thresholds.
    """
    stored, z = lines.stored, critical_z(ci_prob)
    thresholds = {
        distinct: stored.thresholds(distinct, criterion) for distinct in dict.fromkeys(rules)
    }
    rows = [
        _mixture_means(lines, n, thresholds[rules_at_n], widths, corrects)
        for n, rules_at_n in zip(sizes, rules, strict=True)
    ]
    means = {name: np.array([row[name] for row in rows]).round(12) for name in rows[0]}
    planned = np.array([sample_sizes(n, stored.looks) for n in sizes])
    means["expected_n"] = means["expected_n"].round(9)
    reps = np.array(
        [
            stored.at(n).trials if corrects and n in stored.sizes else lines.effective_reps(n)
            for n in sizes
        ]
    )
    estimates = {
        name: _mean_and_se(means[name], means[f"squared_{name}"], reps, is_share=name not in MEANS)
        for name in sorted(means.keys() - {"failed_share", "short"})
        if not name.startswith("squared_")
    }
    power, power_se = (values[:, -1] for values in estimates["success"])
    columns = {"power": power, "power_se": power_se}
    columns["power_lower"], columns["power_upper"] = share_interval(
        power, effective_reps(power, power_se), z
    )
    for name, (mean, se) in estimates.items():
        columns |= {name: mean, f"{name}_se": se}
    by_rules = {distinct: left_open_by_rules(levels) for distinct, levels in thresholds.items()}
    left_open = left_open_by_truth(stored) | {
        name: np.array([by_rules[rules_at_n][name] for rules_at_n in rules])
        for name in by_rules[rules[0]]
    }
    for name in left_open.keys() & columns.keys():
        columns[f"{name}_se"] = columns[f"{name}_se"] * left_open[name]
    for name in AT_EACH_LOOK:
        # Skipped analyses read as NaN, but their count of lost outcomes as 0.
        if name in stored.sims and not (name == "lost" and "stop_under" in stored.sims.attrs):
            columns[f"mean_{name}"] = np.array(
                [_interpolated_mean(stored, name, n, *lines.anchors(n)) for n in sizes]
            )
    if "short" in stored.sims:
        columns["short_share"] = means["short"].clip(0, 1)
    columns |= {
        "failed_share": means["failed_share"],
        "simulated": np.isin(sizes, stored.sizes),
        "sample_size": planned,
    }

    attributes = {
        name: value
        for name, value in stored.sims.attrs.items()
        if name in ("random_seed", "versions")
    }
    attributes["n_counts"] = stored.counted
    if sampler := sampler_summary(stored.sims):
        attributes["sampler_diagnostics"] = json.dumps(sampler)
    figures = xr.Dataset(
        {
            name: (("n", DIMS.get(name.removesuffix("_se"), "analysis"))[: values.ndim], values)
            for name, values in columns.items()
        },
        {"n": list(sizes), "analysis": stored.sims["analysis"].values},
        format_attributes("operating characteristics")
        | attributes
        | {"reps": stored.reps, "ci_prob": ci_prob},
    )
    return stored.protocol.handed_out(figures)


def with_performance(figures: xr.Dataset, stored: StoredTrials, rules: Rules) -> xr.Dataset:
    """Return the figures with bias, coverage and quantiles, which only simulated sizes can tell."""
    thresholds = stored.thresholds(rules)
    by_size = [performance(stored, n, thresholds) for n in figures["n"].values]
    return figures.assign(xr.concat(by_size, "n").data_vars)


def _mean_and_se(
    mean: np.ndarray, mean_square: np.ndarray, reps: np.ndarray, *, is_share: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mean at each size, and its standard error."""
    reps = reps.reshape(-1, *[1] * (mean.ndim - 1))
    if not is_share:
        return mean, np.sqrt((mean_square - mean**2).clip(0) / reps)
    # Only a correction makes the mean square of a share exceed the share.
    share, added_variance = mean.clip(0, 1), (mean_square - mean).clip(0) / reps
    return share, np.hypot(share_se(share, reps), np.sqrt(added_variance))


def _mixture_means(
    lines: Lines, n: int, thresholds: Thresholds, widths: bool, corrects: bool
) -> dict:
    """Return the weighted average of `_means` over the components of the evidence at n."""
    weighted = [
        (component.weight, _means(lines.stored, component, n, thresholds, widths, corrects))
        for component in lines.at(n)
    ]
    return {
        name: sum(weight * means[name] for weight, means in weighted) for name in weighted[0][1]
    }


def _means(
    stored: StoredTrials,
    component: WeightedEvidence,
    n: int,
    thresholds: Thresholds,
    widths: bool,
    corrects: bool,
) -> dict:
    """Return each figure's mean over the trials, and its mean square."""
    by_trial = _by_trial(stored, component, n, thresholds, widths)
    recorded = stored.at(component.base)
    if corrects and component.evidence is recorded and is_emulated(recorded):
        by_emulator = component._replace(evidence=as_predicted(recorded))
        predicted = _by_trial(stored, by_emulator, n, thresholds, widths)
        weights = exact_weights(recorded)
        by_trial = {name: corrected(by_trial[name], predicted[name], weights) for name in by_trial}
    means: dict = {"failed_share": 0.0}
    for name, values in by_trial.items():
        means[name] = np.ma.filled(values.mean(axis=0), np.nan)
        means[f"squared_{name}"] = (
            means[name] if values.dtype == bool else np.ma.filled((values**2).mean(axis=0), np.nan)
        )
    return means


def _by_trial(
    stored: StoredTrials, component: WeightedEvidence, n: int, thresholds: Thresholds, widths: bool
) -> dict[str, np.ndarray]:
    """Return each trial's value of each figure, with the trials on the first axis."""
    outcomes = decide(component.evidence, thresholds)
    last, analyses = outcomes.last, np.arange(len(stored.looks))
    by_trial = {
        "success": np.array(outcomes.success()).T,
        "futility": np.array([state.stopped_for_futility for state in outcomes.states[1:]]).T,
        "ended": (last == analyses[:, None]).T,
        "expected_n": np.array(sample_sizes(n, stored.looks), float)[last],
    }
    if stored.has_failures:
        by_trial["failed_share"] = in_doubt(stored.at(component.base), outcomes)
    by_trial |= {
        name: _values_at_the_stop(stored, source, component, n, outcomes)
        for name, source in (EXPECTED | {"short": "short"}).items()
        if source in stored.sims
    }
    by_trial |= claims_by_trial(outcomes) if stored.protocol.named else {}
    if "arm_subjects" in stored.sims:
        enrolled = _enrolled_by_arm(stored, n, component.base, component.other)
        by_trial["expected_arm_n"] = outcomes.subjects_by_arm(enrolled)
        by_trial["expected_n"] = by_trial["expected_arm_n"].sum(axis=1)
    if widths or WIDTH in thresholds.in_force:
        by_trial["interval_width"] = np.ma.masked_invalid(widths_at_the_stop(outcomes).T)
    return by_trial


def _enrolled_by_arm(stored: StoredTrials, n: int, base: int, other: int) -> np.ndarray:
    """Return the subjects over (trial, analysis, arm): those of `base`, scaled to n."""
    enrolled = stored.at(base).arrays["arm_subjects"]
    if base == other:
        return enrolled
    growth = _interpolated_mean(stored, "subjects", n, base, other) / stored.mean("subjects", base)
    return enrolled * growth[:, None]


def _interpolated_mean(
    stored: StoredTrials, name: str, n: int, base: int, other: int
) -> np.ndarray:
    """Return an array's mean at each analysis, on a line in n through two simulated sizes."""
    at_base = stored.mean(name, base)
    if n == base:
        return at_base
    at_n = at_base + (stored.mean(name, other) - at_base) * (n - base) / (other - base)
    maxima = {stored.at(size).arrays[name].max() for size in (base, other)}
    # A largest number of subjects that two sizes share is a cap on enrolment.
    return at_n.clip(0, maxima.pop() if len(maxima) == 1 and name == "subjects" else None)


def _values_at_the_stop(
    stored: StoredTrials, name: str, component: WeightedEvidence, n: int, outcomes: Outcomes
) -> np.ndarray:
    """Return each trial's value where it stops, shifted by the change in the mean from base to n.

    If the rules follow up a stop for success, that trial's value is the one after follow-up.
    """
    evidence, _, base, other = component
    last, trials = outcomes.last, np.arange(evidence.trials)

    def shifted(name: str) -> np.ndarray:
        values = stored.at(base).arrays[name][trials, last]
        if base in (n, other):
            return values
        shift = _interpolated_mean(stored, name, n, base, other) - stored.mean(name, base)
        return values + shift[last]

    if outcomes.thresholds.follows_up and f"{name}_complete" in stored.sims:
        followed_up = outcomes.final.stopped_for_success
        return np.where(followed_up, shifted(f"{name}_complete"), shifted(name))
    return shifted(name)
