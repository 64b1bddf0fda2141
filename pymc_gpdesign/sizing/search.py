"""Algorithm 1 of Hagar and McGree, then confirmation by fresh simulations."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy import stats

from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.crossing import stays_above_from
from pymc_gpdesign.sizing.knowledge import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    NEAREST_SECOND,
    NULL,
    SMALLEST_N,
    Goal,
    Knowledge,
    Source,
    out_of_reach,
    with_error_rate,
)
from pymc_gpdesign.sizing.lines import Lines
from pymc_gpdesign.sizing.slopes import Slopes
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.sizing.teeth import is_saw_toothed, scan_teeth
from pymc_gpdesign.tails import logit_to_probit
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.rules import Rules

FARTHEST_SECOND = 8
MOST_CONFIRMATIONS = 4
OFF_CENTRE = 0.1  # the mean probit of PP under the null


@dataclass
class Finding:
    n: int
    rules: Rules
    curve: xr.Dataset
    confirmations: list[xr.Dataset]
    null: xr.Dataset
    alternative: xr.Dataset
    notes: list[str] = field(default_factory=list)


def search(source: Source, goal: Goal) -> Finding:
    known = Knowledge(goal)
    known.add(NULL, _first_null(source, goal))
    known.rules(goal.n_start)  # if no rules can hold alpha, say so now
    known.add(ALTERNATIVE, source(ALTERNATIVE, goal.n_start))
    second = goal.n_second or _second_size(known, goal)
    known.add(ALTERNATIVE, source(ALTERNATIVE, second))

    def add_whole(hypothesis: str, sims: xr.Dataset) -> None:
        if hypothesis == NULL and "stop_under" in known.sims[NULL][goal.n_start].attrs:
            known.add(NULL, source(NULL, goal.n_start))
        known.add(hypothesis, sims)

    # PP alone is cheap, and shows whether the costly predictive null is needed a second time.
    if not source.uses_predictive or _null_moves(
        source(NULL, goal.n_start, pp_only=True), source(NULL, second, pp_only=True)
    ):
        add_whole(NULL, source(NULL, second))

    notes: list[str] = []
    confirmations: list[xr.Dataset] = []
    while True:
        n = known.recommended()
        if is_saw_toothed(known, n):
            n, notes = scan_teeth(source, known, goal, n)
        if not goal.confirm:
            break
        round = len(confirmations) + 1
        confirmation, fresh = _confirm(source, known, goal, n, round)
        confirmations.append(confirmation)
        if confirmation["met"] and not confirmation["oversized"]:
            break
        if round == MOST_CONFIRMATIONS:
            notes.append(_unconfirmed(confirmation, goal))
            break
        for hypothesis, sims in fresh.items():
            add_whole(
                hypothesis, source(hypothesis, n, round) if "stop_under" in sims.attrs else sims
            )
    lines = known.lines
    return Finding(
        n,
        known.rules(n),
        known.curve(n),
        confirmations,
        lines[NULL].stored.sims,
        lines[ALTERNATIVE].stored.sims,
        notes,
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
    first, stored = goal.n_start, known.lines[ALTERNATIVE].stored
    low = max(SMALLEST_N, first // FARTHEST_SECOND)

    def passes(n: int) -> bool:
        outcomes = decide(Slopes(stored, n, goal.bins), known.thresholds(n))
        return bool(outcomes.success.any(axis=0).mean() >= goal.power)

    n = stays_above_from(passes, low, first, LARGEST_MULTIPLE * first)
    if n is None:
        raise out_of_reach(goal, known.power(first), first)
    smaller = min(n, math.floor(first / NEAREST_SECOND))
    if known.power(first) >= goal.power and smaller >= SMALLEST_N:
        return smaller
    return int(np.clip(n, math.ceil(first * NEAREST_SECOND), first * FARTHEST_SECOND))


def _null_moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether the null distribution of PP moves with n, at the first or the final analysis.

    One that is off centre will move, as the prior fades, even if the two sizes do not show it.
    """
    name = "logit_pp_complete" if "logit_pp_complete" in first else "logit_pp"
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


def _confirm(
    source: Source, known: Knowledge, goal: Goal, n: int, round: int
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    rules = {ALTERNATIVE: known.rules(n), NULL: goal.calibration.counted(known.rules(n))}
    fresh, found = {}, {}
    for hypothesis, own in rules.items():
        fresh[hypothesis] = source(
            hypothesis, n, round, stop_under=own if source.uses_predictive else None
        )
        found[hypothesis] = characteristics(Lines(Stored(fresh[hypothesis])), [n], [own])
    confirmed = with_error_rate(found[ALTERNATIVE], found[NULL]).isel(n=0)
    reps, alpha = confirmed.attrs["reps"], goal.calibration.alpha
    power_noise, error_noise = (math.sqrt(p * (1 - p) / reps) for p in (goal.power, alpha))
    met = (confirmed["power"] >= goal.power - 2 * power_noise) & (
        confirmed["type_i_error"] <= alpha + 2 * error_noise
    )
    oversized = (confirmed["power"] > known.power(n) + 4 * power_noise) & (n > SMALLEST_N)
    return confirmed.assign(met=met, oversized=oversized), fresh


def _unconfirmed(confirmation: xr.Dataset, goal: Goal) -> str:
    verdict = "a smaller trial may do" if confirmation["met"] else "do not rely on this size"
    return (
        f"After {MOST_CONFIRMATIONS} rounds, fresh simulations at n={confirmation['n'].item()} "
        f"give power {confirmation['power'].item():.3f} (target {goal.power:g}) and type I error "
        f"{confirmation['type_i_error'].item():.4f} (at most {goal.calibration.alpha:g}): "
        f"{verdict}. Run again with n_start near it, and more reps."
    )
