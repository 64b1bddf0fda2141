"""Every check of the method, gathered in one table."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gpdesign.simulation.diagnostics import (
    NOT_CHECKED,
    WARNING,
    Check,
    drift_checks,
    fit_checks,
)
from pymc_gpdesign.sizing.conditions import condition_checks
from pymc_gpdesign.sizing.lines import Lines, cumulative_success
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.reach import draw_checks, extrapolation_checks, information_checks
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.rules import Rules, Thresholds

# In posterior sds. At PP = 0.975 that is 0.01 of probability.
APPROXIMATION_LIMIT = 0.15
LINE_GAP_LIMIT = 0.02
USUAL_GAMMA = 0.975
COLUMNS = ["check", "scenario", "status", "value", "limit", "finding", "advice"]

Rows = list[tuple[str, Check]]


def simulation_rows(
    sims: xr.Dataset, rules: Rules | None, sizes: list[int] | None, scale: str, bins: int
) -> Rows:
    stored = Stored(sims)
    interims = len(stored.looks) - 1
    if rules is None:  # then only analyses without pending outcomes are held to the conditions
        early = None if "pending" in sims else USUAL_GAMMA
        thresholds = Thresholds.of(Rules(success=(*[early] * interims, USUAL_GAMMA)), interims + 1)
    else:
        thresholds = stored.thresholds(rules)
    checks = [
        *fit_checks(stored.sims),
        *condition_checks(stored.sims, thresholds.used),
        *drift_checks(stored.sims, None if rules is None else thresholds.used),
        *_approximation(stored.sims),
        _lines(_left_out(stored, thresholds, scale, bins)),
        *(extrapolation_checks(stored, thresholds, sizes) if sizes else []),
    ]
    if len(stored.sizes) > 1:
        checks += information_checks(stored, thresholds, stored.sizes)
    if rules is not None:
        checks += draw_checks(stored, thresholds)
    return [("", check) for check in checks]


def result_rows(result: Recommendation) -> Rows:
    """The conditions are judged at the two sizes that the answer rests on."""
    alternative, n, settings = Stored(result.alternative_sims), result.n, result.curve.attrs
    thresholds, rows = alternative.thresholds(result.rules), []
    for role, sims in (("null", result.null_sims), ("alternative", result.alternative_sims)):
        near = sims.sel(n=_nearest(sims, n))
        checks = [*fit_checks(sims), *condition_checks(near, thresholds.used)]
        rows += [(role, check) for check in checks if role != "null" or check.status != NOT_CHECKED]
    gaps = _left_out(alternative, thresholds, settings["lines"], settings.get("bins", 10))
    if (fresh := result.confirmed) is not None:
        noise = math.hypot(fresh["power_se"], result.estimated["power_se"])
        gaps.append((n, float(result.estimated["power"]), float(fresh["power"]), noise))
    checks = [
        *drift_checks(near, thresholds.used),
        *_approximation(near),
        _lines(gaps),
        # A confirmed size has itself been simulated.
        *(extrapolation_checks(alternative, thresholds, [n]) if fresh is None else []),
        *information_checks(alternative, thresholds, near["n"].values.tolist()),
        *draw_checks(alternative, thresholds),
    ]
    rows += [("alternative", check) for check in checks]
    told = {message(role, check) for role, check in rows}
    return rows + [
        ("", Check("search", WARNING, note)) for note in result.notes if note not in told
    ]


def message(role: str, check: Check) -> str:
    return f"Under the {role}: {check.message}" if role else check.message


def warnings_in(rows: Rows) -> list[str]:
    return [message(role, check) for role, check in rows if check.status == WARNING]


def as_table(rows: Rows) -> pd.DataFrame:
    table = pd.DataFrame([asdict(check) | {"scenario": role} for role, check in rows])[COLUMNS]
    return table if table["scenario"].str.len().any() else table.drop(columns="scenario")


def _nearest(sims: xr.Dataset, n: int) -> list[int]:
    sizes = sims["n"].values.tolist()
    if len(sizes) > 1 and n not in sizes:
        return sorted(Lines(Stored(sims)).anchors(n))
    return sorted(sorted(sizes, key=lambda size: abs(math.log(size / n)))[:2])


def _approximation(sims: xr.Dataset) -> list[Check]:
    checks = []
    for key, purpose in (("method", "posteriors"), ("inner_method", "predictive refits")):
        method, error = sims.attrs.get(key, "mcmc"), sims.attrs.get(f"{key}_error", math.nan)
        if method != "mcmc" and not math.isnan(error):
            # "auto" has judged refits by limits of its own, which allow for the noise in MCMC.
            passed = error <= APPROXIMATION_LIMIT or key == "inner_method"
            finding = f"By {method}, {purpose} are {error:.3f} posterior sd from MCMC."
            advice = f"Unless the trial itself will be analysed by {method}, use method='auto'."
            checks.append(
                Check.judged("approximation", error, APPROXIMATION_LIMIT, passed, finding, advice)
            )
        elif method != "mcmc" and key == "method":
            finding = f"The {method} method was not compared with a well-mixed MCMC run."
            advice = "Give `diagnose` the design and scenario, or use method='auto'."
            checks.append(Check("approximation", NOT_CHECKED, finding, advice))
    return checks


def _left_out(stored: Stored, thresholds: Thresholds, scale: str, bins: int) -> list[tuple]:
    """Each inner size, its power from lines through its neighbours and counted, and their noise."""
    gaps, sizes = [], [] if "stop_under" in stored.sims.attrs else stored.sizes
    for low, n, high in zip(sizes, sizes[1:], sizes[2:], strict=False):
        if 1 in (n - low, high - n):  # a scan of saw-toothed power, which uses no lines
            continue
        lines = Lines(Stored(stored.sims.sel(n=[low, high])), scale, bins)
        drawn, counted = (
            cumulative_success(source.at(n), thresholds)[-1] for source in (lines, Lines(stored))
        )
        noise = np.hypot(share_se(drawn, lines.effective_reps(n)), share_se(counted, stored.reps))
        gaps.append((n, drawn, counted, noise))
    return gaps


def _lines(gaps: list[tuple]) -> Check:
    if not gaps:
        finding = "No simulated size is left over to compare the lines with."
        return Check("lines", NOT_CHECKED, finding, "Simulate a third size between the others.")
    n, drawn, counted, noise = max(gaps, key=lambda gap: abs(gap[1] - gap[2]) - 3 * gap[3])
    return Check.judged(
        "lines",
        drawn - counted,
        LINE_GAP_LIMIT,
        abs(drawn - counted) <= LINE_GAP_LIMIT + 3 * noise,
        f"At n={n}, lines give power {drawn:.3f} and direct simulation {counted:.3f} (se of the "
        f"gap {noise:.3f}).",
        "Rely on directly simulated or confirmed figures, and simulate each size that matters.",
    )
