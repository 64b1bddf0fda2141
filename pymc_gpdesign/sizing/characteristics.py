"""Power, stopping probabilities and expected size."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import warn
from pymc_gpdesign.netcdf import stamp
from pymc_gpdesign.simulation.diagnostics import drift_problems, fit_problems
from pymc_gpdesign.sizing.lines import Lines
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.decisions import Outcomes, decide
from pymc_gpdesign.trial.looks import check_sizes, sample_sizes
from pymc_gpdesign.trial.rules import Rules, rules_to_json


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
        outcomes = decide(lines.at(n), thresholds)
        success = outcomes.success.sum(axis=1).cumsum() / stored.reps
        planned = np.array(sample_sizes(n, stored.looks))
        row = {
            "power": success[-1],
            "power_se": lines.standard_error(n, success[-1]),
            "expected_n": np.diff(planned, prepend=0) @ outcomes.reached.mean(axis=1),
            "simulated": n in stored.sizes,
            "success": success,
            "futility": outcomes.futility.sum(axis=1).cumsum() / stored.reps,
            "sample_size": planned,
        }
        if "calendar_time" in stored.sims:
            row["expected_duration"] = _duration(lines, n, outcomes, thresholds.follows_up)
        rows.append(row)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset(
        {name: (("n", "analysis")[: values.ndim], values) for name, values in columns.items()},
        {"n": list(sizes), "analysis": stored.sims["analysis"].values},
        stamp("operating characteristics") | {"reps": stored.reps},
    )


def _duration(lines: Lines, n: int, outcomes: Outcomes, follows_up: bool) -> float:
    """The mean calendar time of the decision. Between sizes, times move linearly in n."""
    base, other = lines.anchors(n)

    def times(name: str) -> np.ndarray:
        own, theirs = (lines.stored.at(size).arrays[name].T for size in (base, other))
        if base == other:
            return own
        return own + (n - base) / (other - base) * (theirs - own).mean(axis=1, keepdims=True)

    ends = outcomes.reached.copy()
    ends[:-1] &= ~outcomes.reached[1:]
    when = times("calendar_time")
    if follows_up and "calendar_time_complete" in lines.stored.sims:
        when = np.where(outcomes.stops, times("calendar_time_complete"), when)
    return float(when[ends].mean())
