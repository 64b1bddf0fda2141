"""Every check of the method, gathered in one table."""

import math
import weakref
from dataclasses import asdict, replace

import pandas as pd
import xarray as xr
from cachetools import cached

from pymc_gpdesign import defaults
from pymc_gpdesign.sizing.basis import basis_of
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.recommendation import Recommendation, criterion_in, nulls_in
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks, mcmc_checks
from pymc_gpdesign.sizing.result_checks.check import NOT_CHECKED, WARNING, Check, warning_messages
from pymc_gpdesign.sizing.result_checks.conditions import condition_checks
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.emulator import emulator_checks
from pymc_gpdesign.sizing.result_checks.extrapolation import (
    draw_checks,
    extrapolation_checks,
    information_checks,
    is_near,
    predictive_loop_checks,
)
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.result_checks.line_gaps import leave_one_out_gaps, line_check
from pymc_gpdesign.sizing.result_checks.nulls import null_checks
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.sizing.result_checks.size_dependence import size_dependence_checks
from pymc_gpdesign.trial.protocol import ANY, by_enrolment
from pymc_gpdesign.trial.rules import Rules, Thresholds

USUAL_GAMMA = 0.975
COLUMNS = ["check", "scenario", "status", "value", "limit", "finding", "advice"]

# Each check, with the role of its scenario if it has one.
Rows = list[tuple[str, Check]]


def simulation_rows(
    sims: xr.Dataset, rules: Rules | None, sizes: list[int] | None, options: LineOptions
) -> Rows:
    """Return every check of one simulation, for use under these rules at these sizes."""
    stored = StoredTrials(sims)
    interims = len(stored.looks) - 1
    if rules is None:  # then only analyses without pending outcomes are held to the conditions
        early = None if "pending" in sims and by_enrolment(stored.looks) else USUAL_GAMMA
        usual = Rules(success=(*[early] * interims, USUAL_GAMMA), require=ANY)
        thresholds = Thresholds.of(usual, stored.protocol)
    else:
        thresholds = stored.thresholds(rules)
    checks = [
        *fit_checks(stored.sims),
        *emulator_checks(stored.sims),
        *condition_checks(stored.sims, thresholds.used),
        *drift_checks(stored.sims, None if rules is None else thresholds.used),
        *approximation_checks(stored.sims, None if rules is None else thresholds.used),
        *mcmc_checks(stored.sims),
        *size_dependence_checks(stored.sims, thresholds.used),
        *shortfall_checks(stored.sims),
        line_check(leave_one_out_gaps(stored, thresholds, options)),
        *(extrapolation_checks(stored, thresholds, sizes) if sizes else []),
    ]
    if len(stored.sizes) > 1:
        checks += information_checks(stored, thresholds, stored.sizes)
    if rules is not None:
        checks += draw_checks(stored, thresholds) + predictive_loop_checks(stored, thresholds)
    return [("", check) for check in checks]


# A result is shown many times.
@cached(weakref.WeakKeyDictionary(), key=lambda result: result)
def result_rows(result: Recommendation) -> Rows:
    """Return every check of a search's result, and its notes.

    The large-sample conditions are judged at the two sizes that the answer rests on.
    """
    alternative, n, settings = StoredTrials(result.alternative_sims), result.n, result.curve.attrs
    thresholds, rows = alternative.thresholds(result.rules, criterion_in(settings)), []
    nulls, reported = nulls_in(result), set()
    for k, sims in enumerate([*nulls, result.alternative_sims], 1):
        role = "null" if k <= len(nulls) else "alternative"
        nearby = sims.sel(n=_nearest_sizes(sims, n))
        checks = [
            *fit_checks(sims),
            *emulator_checks(sims),
            *condition_checks(nearby, thresholds.used),
            *approximation_checks(sims, thresholds.used),
        ]
        if role == "null":
            # Before format 5, a result's notes did not say which null they were of.
            reported |= {_prefix(role) + check.message for check in checks}
            which = f"For null {k}: " * (len(nulls) > 1)
            checks = [
                replace(check, finding=which + check.finding)
                for check in checks
                if check.status != NOT_CHECKED
            ]
        rows += [(role, check) for check in checks]
    gaps = leave_one_out_gaps(
        alternative, thresholds, LineOptions(settings["lines"], settings.get("bins", defaults.BINS))
    )
    uses_lines = basis_of(result).uses_lines
    if (fresh := result.confirmed) is not None and uses_lines:
        gap_se = math.hypot(fresh["power_se"], result.estimated["power_se"])
        gaps.append((n, float(result.estimated["power"]), float(fresh["power"]), gap_se))
    checks = [
        *drift_checks(nearby, thresholds.used),
        *mcmc_checks(nearby),
        *shortfall_checks(result.estimated if fresh is None else fresh),
        *([line_check(gaps)] if gaps or uses_lines else []),
        # A confirmed size has itself been simulated.
        *(extrapolation_checks(alternative, thresholds, [n]) if fresh is None else []),
        # Next to a simulated size, the answer does not rest on the lines.
        *information_checks(
            alternative,
            thresholds,
            [] if is_near(n, alternative.sizes) else nearby["n"].values.tolist(),
        ),
        *draw_checks(alternative, thresholds),
    ]
    rows += [("alternative", check) for check in checks]
    rows += [("", check) for check in null_checks(list(map(StoredTrials, nulls)), thresholds)]
    reported |= {_prefix(role) + check.message for role, check in rows}
    return rows + [
        ("", Check("search", WARNING, note)) for note in result.notes if note not in reported
    ]


def _prefix(role: str) -> str:
    return f"Under the {role}: " if role else ""


def row_warnings(rows: Rows) -> list[str]:
    """Return the distinct messages of the rows that are warnings."""
    return list(
        dict.fromkeys(
            text for role, check in rows for text in warning_messages([check], _prefix(role))
        )
    )


def as_table(rows: Rows) -> pd.DataFrame:
    """Return the rows as `diagnose` shows them, with a column of scenarios only if any has one."""
    table = pd.DataFrame([asdict(check) | {"scenario": role} for role, check in rows])[COLUMNS]
    return table if table["scenario"].str.len().any() else table.drop(columns="scenario")


def _nearest_sizes(sims: xr.Dataset, n: int) -> list[int]:
    """Return the two simulated sizes that an answer at n rests on, or the only one."""
    sizes = sims["n"].values.tolist()
    if len(sizes) > 1 and n not in sizes:
        return sorted(Lines(StoredTrials(sims)).anchors(n))
    return sorted(sorted(sizes, key=lambda size: abs(math.log(size / n)))[:2])
