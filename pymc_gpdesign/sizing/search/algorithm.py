"""Algorithm 1 of Hagar and McGree, more trials near its answer, and a fresh confirmation."""

import math

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.slopes import along_slopes
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.search.confirmation import confirmed_size
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    NEAREST_SECOND,
    Goal,
    Source,
)
from pymc_gpdesign.sizing.search.interval import size_interval
from pymc_gpdesign.sizing.search.margin import Narrowing
from pymc_gpdesign.sizing.search.null_stability import null_moves
from pymc_gpdesign.sizing.search.refinement import refine
from pymc_gpdesign.sizing.search.sawtooth import is_saw_toothed, scan_sawtooth
from pymc_gpdesign.sizing.search.state import SearchState

FARTHEST_SECOND = 8
SPARE_SUPPLY = 1.15


def explored(source: Source, goal: Goal) -> tuple[SearchState, bool]:
    """From the first two sizes. Also whether the nulls are simulated at each size."""
    state = SearchState(source, goal)
    _first_nulls(state)
    state.simulate(goal.n_start)
    second = goal.n_second or _within_supply(source, goal, _second_size(state))
    follows_nulls = not source.uses_predictive or source.is_steered or _nulls_move(state, second)
    if follows_nulls:
        state.simulate_nulls(second)
    state.simulate(second)
    return state, follows_nulls


def search(source: Source, goal: Goal) -> Recommendation:
    state, follows_nulls = explored(source, goal)

    def located() -> tuple[int, list[str]]:
        n, notes = refine(state, follows_nulls)
        if not is_saw_toothed(state, n):
            return n, notes
        n, cautions = scan_sawtooth(state, n)
        return n, notes + cautions

    narrowing = Narrowing(state)
    return recommendation(state, *confirmed_size(state, lambda round: narrowing.run(located)))


def _first_nulls(state: SearchState) -> None:
    """Rules that hold alpha need only be counted, which takes a fraction of the time."""
    source, calibration, n = state.source, state.goal.calibration, state.goal.n_start
    if (
        calibration
        and calibration.may_keep_rules
        and source.uses_predictive
        and not source.is_steered
    ):
        rules = calibration.null_rules(calibration.template)
        counted = {role: source(role, n, stop_under=rules) for role in source.nulls}
        if calibration.keeps_rules([Lines(Stored(sims)) for sims in counted.values()], n):
            for role, sims in counted.items():
                state.add(role, sims)
            return
    state.simulate_nulls(n)


def recommendation(
    state: SearchState, n: int, confirmations: list[xr.Dataset], notes: list[str]
) -> Recommendation:
    (lower, upper), curve, rules = size_interval(state, n), state.curve(n), state.rules(n)
    sims = state.alternative.stored.sims
    if state.source.is_steered and state.thresholds(n).steers_by_success:
        # The trials of other sizes were steered by other thresholds, and cannot be read under
        # these.
        sims = state.source(ALTERNATIVE, n, stop_under=rules)
    nulls = [null.stored.sims for null in state.nulls]
    if len(nulls) > 1:
        nulls.insert(0, nulls.pop(int(curve["error_by_null"].sel(n=n).argmax("null"))))  # type: ignore[arg-type]
    return Recommendation(
        n=n,
        rules=rules,
        curve=curve.assign_attrs(n_lower=lower, n_upper=upper),
        confirmations=xr.concat(confirmations, "round", data_vars="all", coords="all")
        if confirmations
        else None,
        null_sims=nulls[0] if nulls else None,
        other_null_sims=tuple(nulls[1:]),
        alternative_sims=sims,
        notes=tuple(notes),
    )


def _second_size(state: SearchState) -> int:
    goal, first = state.goal, state.goal.n_start
    views = along_slopes(state.alternative.stored, goal.lines.bins)

    def passes(n: int) -> bool:
        return goal.score(state.attained(n, views=views(n))) >= goal.target

    low = max(goal.smallest, first // FARTHEST_SECOND)
    if (n := stays_above_from(passes, low, first, LARGEST_MULTIPLE * first)) is None:
        raise goal.out_of_reach(state.attained(first), first)
    smaller = min(n, math.floor(first / NEAREST_SECOND))
    if (
        state.score(first) >= goal.target
        and goal.smallest <= smaller
        and goal.whole(smaller) < first
    ):
        return goal.whole(smaller)
    return goal.whole(np.clip(n, math.ceil(first * NEAREST_SECOND), first * FARTHEST_SECOND))


def _within_supply(source: Source, goal: Goal, n: int) -> int:
    """A second size with subjects to spare, as trials that run short make poor lines."""
    first = goal.n_start
    while n > first and source.shortfall(math.ceil(n * SPARE_SUPPLY)):
        n = math.floor(math.sqrt(first * n))
        if n < NEAREST_SECOND * first:
            return min(goal.whole(math.floor(first / NEAREST_SECOND)), first - 1)
    return n


def _nulls_move(state: SearchState, second: int) -> bool:
    """PP alone is cheap, and shows whether the costly predictive null is needed again."""
    source, start = state.source, state.goal.n_start
    for role in source.nulls:
        [first] = state.trials[role].batches[start]
        first = source(role, start, pp_only=True) if "stop_under" in first.attrs else first
        if null_moves(first, source(role, second, pp_only=True)):
            return True
    return False
