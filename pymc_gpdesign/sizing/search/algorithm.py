"""Algorithm 1 of Hagar and McGree, then confirmation by fresh simulations."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.lines import Lines, View, cumulative_success
from pymc_gpdesign.sizing.evidence.slopes import Limit, Slopes
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.search.confirmation import MOST_CONFIRMATIONS, confirm, unconfirmed
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.sizing.search.direct import close_in, supplied, why_lines_fail
from pymc_gpdesign.sizing.search.interval import size_interval
from pymc_gpdesign.sizing.search.knowledge import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    NEAREST_SECOND,
    NULL,
    Goal,
    Knowledge,
    Source,
    out_of_reach,
)
from pymc_gpdesign.sizing.search.teeth import is_saw_toothed, scan_teeth

FARTHEST_SECOND = 8
SPARE_SUPPLY = 1.15
OFF_CENTRE = 0.1  # the mean probit of PP under the null


def search(source: Source, goal: Goal) -> Recommendation:
    known = Knowledge(goal)
    known.add(NULL, _first_null(source, goal))
    known.rules(goal.n_start)  # if no rules can hold alpha, say so now
    known.add(ALTERNATIVE, source(ALTERNATIVE, goal.n_start))
    second = goal.n_second or _within_supply(source, goal, _second_size(known, goal))
    known.add(ALTERNATIVE, source(ALTERNATIVE, second))

    def add_whole(hypothesis: str, sims: xr.Dataset) -> None:
        if hypothesis == NULL and "stop_under" in known.sims[NULL][goal.n_start].attrs:
            known.add(NULL, source(NULL, goal.n_start))
        known.add(hypothesis, sims)

    def null_moves() -> bool:
        """PP alone is cheap, and shows whether the costly predictive null is needed again."""
        first = known.sims[NULL][goal.n_start]
        first = source(NULL, goal.n_start, pp_only=True) if "stop_under" in first.attrs else first
        return _null_moves(first, source(NULL, second, pp_only=True))

    if not source.uses_predictive or null_moves():
        add_whole(NULL, source(NULL, second))

    notes: list[str] = []
    reason = None
    confirmations: list[xr.Dataset] = []
    while True:
        n = supplied(source, known, goal)
        if reason := reason or why_lines_fail(known, n):
            n, note = close_in(source, known, goal, reason)
            notes = [note]
        if is_saw_toothed(known, n):
            n, cautions = scan_teeth(source, known, goal, n)
            notes = notes[: bool(reason)] + cautions
        if not goal.confirm:
            break
        round = len(confirmations) + 1
        confirmation, fresh = confirm(source, known, goal, n, round)
        confirmations.append(confirmation)
        if confirmation["met"] and not confirmation["oversized"]:
            break
        if round == MOST_CONFIRMATIONS:
            notes.append(unconfirmed(confirmation, goal))
            break
        for hypothesis, sims in fresh.items():
            add_whole(
                hypothesis, source(hypothesis, n, round) if "stop_under" in sims.attrs else sims
            )
    lower, upper = size_interval(known, goal, n)
    rounds = (
        xr.concat(confirmations, "round", data_vars="all", coords="all") if confirmations else None
    )
    return Recommendation(
        n=n,
        rules=known.rules(n),
        curve=known.curve(n).assign_attrs(n_lower=lower, n_upper=upper),
        confirmations=rounds,
        null_sims=known.lines[NULL].stored.sims,
        alternative_sims=known.lines[ALTERNATIVE].stored.sims,
        notes=tuple(notes),
    )


def _first_null(source: Source, goal: Goal) -> xr.Dataset:
    """Rules that hold alpha need only be counted, which takes a fraction of the time."""
    calibration = goal.calibration
    if source.uses_predictive and calibration.may_keep:
        counted = source(NULL, goal.n_start, stop_under=calibration.counted(calibration.template))
        if calibration.keeps(Lines(Stored(counted)), goal.n_start):
            return counted
    return source(NULL, goal.n_start)


def _second_size(known: Knowledge, goal: Goal) -> int:
    first, limit = goal.n_start, Limit(known.lines[ALTERNATIVE].stored, goal.lines.bins)
    low = max(goal.smallest, first // FARTHEST_SECOND)

    def passes(n: int) -> bool:
        view = View(Slopes(limit, n), 1.0, first, first)
        return cumulative_success([view], known.thresholds(n))[-1] >= goal.power

    n = stays_above_from(passes, low, first, LARGEST_MULTIPLE * first)
    if n is None:
        raise out_of_reach(goal, known.power(first), first)
    smaller = min(n, math.floor(first / NEAREST_SECOND))
    if known.power(first) >= goal.power and smaller >= goal.smallest:
        return smaller
    return int(np.clip(n, math.ceil(first * NEAREST_SECOND), first * FARTHEST_SECOND))


def _within_supply(source: Source, goal: Goal, n: int) -> int:
    """A second size with subjects to spare, as trials that run short make poor lines."""
    first = goal.n_start
    while n > first and source.shortfall(math.ceil(n * SPARE_SUPPLY)):
        n = math.floor(math.sqrt(first * n))
        if n < NEAREST_SECOND * first:
            return min(max(math.floor(first / NEAREST_SECOND), goal.smallest), first - 1)
    return n


def _null_moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether the null distribution of PP moves with n, at the first or the final analysis.

    One that is off centre will move, as the prior fades, even if the two sizes do not show it.
    """
    name = "logit_pp_complete" if "logit_pp_complete" in second else "logit_pp"
    for t in (0, -1):
        a, b = (
            logit_to_probit(sims[name].isel(n=0, analysis=t).dropna("rep").values)
            for sims in (first, second)
        )
        if min(stats.ttest_ind(a, b).pvalue, stats.ks_2samp(a, b, method="asymp").pvalue) < 0.005:
            return True
        if abs(a.mean()) > OFF_CENTRE + 3 * stats.sem(a):
            return True
    return False
