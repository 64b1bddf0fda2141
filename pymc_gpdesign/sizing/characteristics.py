"""Power, stopping probabilities and expected size."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import warn
from pymc_gpdesign.netcdf import stamp
from pymc_gpdesign.simulation.diagnostics import drift_problems, fit_problems
from pymc_gpdesign.sizing.lines import Lines, View
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.looks import check_sizes, sample_sizes
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json


def operating_characteristics(
    sims: xr.Dataset,
    rules: Rules,
    n: int | Iterable[int] | None = None,
    *,
    lines: str = "probit",
    bins: int = 10,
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

    Returns
    -------
    xarray.Dataset
        Over `n`: `power`, `power_se`, `expected_n`, `simulated`, and `expected_duration` for a
        trial with a calendar. Over `n` and `analysis`: `sample_size`, and the cumulative
        probabilities of stopping for `success` and `futility`.
    """
    stored = Stored(sims)
    sizes = stored.sizes if n is None else check_sizes(n)
    result = characteristics(Lines(stored, lines, bins), sizes, [rules] * len(sizes))
    drift = [] if result["simulated"].all() else drift_problems(stored.sims)
    for problem in fit_problems(stored.sims) + drift:
        warn(problem)
    return result.assign_attrs(rules=rules_to_json(rules), lines=lines)


def characteristics(lines: Lines, sizes: Sequence[int], rules: Sequence[Rules]) -> xr.Dataset:
    """At each size, under its own rules."""
    stored, rows = lines.stored, []
    for n, own_rules in zip(sizes, rules, strict=True):
        thresholds = stored.thresholds(own_rules)
        views, planned = lines.at(n), np.array(sample_sizes(n, stored.looks))
        parts = [_means(stored, view, n, planned, thresholds) for view in views]
        weights = [view.weight for view in views]
        row = {k: np.average([part[k] for part in parts], 0, weights).round(12) for k in parts[0]}
        power = row["success"][-1]
        row = {"power": power, "power_se": lines.standard_error(n, power)} | row
        row |= {"simulated": np.array(n in stored.sizes), "sample_size": planned}
        rows.append(row)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset(
        {name: (("n", "analysis")[: values.ndim], values) for name, values in columns.items()},
        {"n": list(sizes), "analysis": stored.sims["analysis"].values},
        stamp("operating characteristics") | {"reps": stored.reps},
    )


def _means(stored: Stored, view: View, n: int, planned: np.ndarray, thresholds: Thresholds) -> dict:
    outcomes = decide(view.evidence, thresholds)
    means = {
        "expected_n": np.diff(planned, prepend=0) @ outcomes.reached.mean(axis=1),
        "success": outcomes.success.mean(axis=1).cumsum(),
        "futility": outcomes.futility.mean(axis=1).cumsum(),
    }
    if "calendar_time" in stored.sims:
        when = _times(stored, view, n, "calendar_time")
        if thresholds.follows_up and "calendar_time_complete" in stored.sims:
            when = np.where(outcomes.stops, _times(stored, view, n, "calendar_time_complete"), when)
        ends = outcomes.reached.copy()
        ends[:-1] &= ~outcomes.reached[1:]
        means["expected_duration"] = when[ends].mean()
    return means


def _times(stored: Stored, view: View, n: int, name: str) -> np.ndarray:
    """Over (analysis, trial). Between sizes, their mean moves linearly in n."""
    own, theirs = (stored.at(size).arrays[name].T for size in (view.base, view.other))
    if n == view.base:
        return own
    weight = (n - view.base) / (view.other - view.base)
    return own + weight * (theirs - own).mean(axis=1, keepdims=True)
