"""The search for n: two sizes and the lines through them, more trials, and a fresh confirmation.

The first part is Algorithm 1 of Hagar and McGree, "Computationally Efficient Experimental Design
with Generalized Posteriors".
"""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.basis import BY_LINES, SCANNED, STEERED, STEPWISE, Basis, EstimateBasis
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.slopes import along_slopes
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.recommendation import Recommendation, worst_null
from pymc_gpdesign.sizing.search.confirmation import confirmed_size
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    LEAST_SECOND_RATIO,
    SearchGoal,
    SteeringNeededError,
    TrialSource,
)
from pymc_gpdesign.sizing.search.interval import size_interval
from pymc_gpdesign.sizing.search.margin import MarginSearch
from pymc_gpdesign.sizing.search.null_stability import null_moves
from pymc_gpdesign.sizing.search.refinement import refine
from pymc_gpdesign.sizing.search.sawtooth import is_saw_toothed, scan_sawtooth
from pymc_gpdesign.sizing.search.state import SearchState

LARGEST_SECOND_RATIO = 8
# The subjects must suffice for this multiple of the second size.
SPARE_SUPPLY = 1.15


def simulate_first_sizes(source: TrialSource, goal: SearchGoal) -> tuple[SearchState, bool]:
    """Simulate the first two sizes. Return the state, and whether each size needs its own nulls."""
    state = SearchState(source, goal)
    _simulate_first_nulls(state)
    state.simulate(goal.n_start)
    second = goal.n_second or _within_supply(source, goal, _second_size(state))
    resimulates_nulls = (
        not source.uses_predictive or source.is_steered or _nulls_move(state, second)
    )
    if resimulates_nulls:
        state.simulate_nulls(second)
    state.simulate(second)
    return state, resimulates_nulls


def fewest_simulations(source: TrialSource) -> int:
    """Return the number of simulations that the first two sizes are sure to need."""
    null_sizes = 1 if source.uses_predictive and not source.is_steered else 2
    return 2 + null_sizes * len(source.nulls)


def search(source: TrialSource, goal: SearchGoal) -> Recommendation:
    """Return the least size that meets the goal, with its rules and the evidence for it.

    If trials with every arm open prove not to serve, it goes on from there with arms that close.
    """
    try:
        return _search(source, goal)
    except SteeringNeededError as needed:
        return _search(source.steered(), replace(goal, n_start=needed.n, n_second=None))


def _search(source: TrialSource, goal: SearchGoal) -> Recommendation:
    state, resimulates_nulls = simulate_first_sizes(source, goal)

    def locate() -> tuple[int, list[str]]:
        n, notes = refine(state, resimulates_nulls)
        if not is_saw_toothed(state, n):
            return n, notes
        n, cautions = scan_sawtooth(state, n)
        return n, notes + cautions

    margin_search = MarginSearch(state)
    return recommendation(state, *confirmed_size(state, lambda round: margin_search.run(locate)))


def _simulate_first_nulls(state: SearchState) -> None:
    """Simulate the nulls at n_start.

    Predictive rules that hold alpha need no tuning. Their trials can then end where they stop,
    which takes a fraction of the time, so that is tried first.
    """
    source, calibration, n = state.source, state.goal.calibration, state.goal.n_start
    if (
        calibration
        and calibration.may_keep_rules
        and source.uses_predictive
        and not source.is_steered
        and len(forms := state.null_rules(calibration.template)) == 1
    ):
        stopped = {role: source(role, n, stop_under=forms[0]) for role in source.nulls}
        if calibration.keeps_rules([Lines(StoredTrials(sims)) for sims in stopped.values()], n):
            for role, sims in stopped.items():
                state.add(role, sims)
            return
    state.simulate_nulls(n)


def recommendation(
    state: SearchState, n: int, confirmations: list[xr.Dataset], notes: list[str]
) -> Recommendation:
    """Return the result of a search that has chosen n. The worst null comes first."""
    lower, upper = size_interval(state, n)
    curve, rules = state.curve(n), state.rules(n)
    sims = state.alternative.stored.sims
    if state.source.is_steered and state.thresholds(n).steers_by_success:
        # Other thresholds steered the trials of other sizes, so these cannot be applied to them.
        sims = state.source(ALTERNATIVE, n, stop_under=rules)
    nulls = [state.lines(role).stored.sims for role in state.source.nulls]
    worst = worst_null(curve.sel(n=n))
    if nulls:
        nulls.insert(0, nulls.pop(worst))
    return Recommendation(
        n=n,
        rules=rules,
        curve=curve.assign_attrs(
            _basis(state, n, worst).attributes(),
            n_lower=lower,
            n_upper=upper,
            n_margin=state.goal.n_margin or 0,
        ),
        confirmations=xr.concat(confirmations, "round", data_vars="all", coords="all")
        if confirmations
        else None,
        null_sims=nulls[0] if nulls else None,
        other_null_sims=tuple(nulls[1:]),
        alternative_sims=sims,
        notes=(*notes, *state.tuning_notes(n)),
    )


def _basis(state: SearchState, n: int, worst: int) -> Basis:
    """Return how the search came to n, and the trials behind its estimates there."""
    source = state.source
    if source.is_steered:
        method = STEERED
    elif state.counts_each_size:
        method = SCANNED
    else:
        method = BY_LINES if state.trusts_lines else STEPWISE
    null = source.nulls and EstimateBasis.of(state.lines(source.nulls[worst]), state.null_size(n))
    tries_futility = len(state.null_rules(state.rules(n))) > 1
    return Basis(method, EstimateBasis.of(state.alternative, n), null or None, tries_futility)


def _second_size(state: SearchState) -> int:
    """Return the size at which the limiting slopes reach the goal, kept apart from the first."""
    goal, first = state.goal, state.goal.n_start
    evidence_at = along_slopes(state.alternative.stored, goal.lines.bins)

    def passes(n: int) -> bool:
        return goal.score(state.power_or_width(n, mixture=evidence_at(n))) >= goal.target_score

    low = max(goal.smallest, first // LARGEST_SECOND_RATIO)
    if (n := stays_above_from(passes, low, first, LARGEST_MULTIPLE * first)) is None:
        raise goal.out_of_reach(state.power_or_width(first), first)
    smaller = min(n, math.floor(first / LEAST_SECOND_RATIO))
    if (
        state.score(first) >= goal.target_score
        and goal.smallest <= smaller
        and goal.round_up(smaller) < first
    ):
        return goal.round_up(smaller)
    return goal.round_up(
        np.clip(n, math.ceil(first * LEAST_SECOND_RATIO), first * LARGEST_SECOND_RATIO)
    )


def _within_supply(source: TrialSource, goal: SearchGoal, n: int) -> int:
    """Return a second size with subjects to spare, as trials that run short make poor lines."""
    first = goal.n_start
    while n > first and source.shortfall(math.ceil(n * SPARE_SUPPLY)):
        n = math.floor(math.sqrt(first * n))
        if n < LEAST_SECOND_RATIO * first:
            return min(goal.round_up(math.floor(first / LEAST_SECOND_RATIO)), first - 1)
    return n


def _nulls_move(state: SearchState, second: int) -> bool:
    """Return whether the costly predictive null is needed again, judged by PP, which is cheap."""
    source, start = state.source, state.goal.n_start
    for role in source.nulls:
        [first] = state.trials[role].batches[start]
        first = source(role, start, pp_only=True) if "stop_under" in first.attrs else first
        if null_moves(first, source(role, second, pp_only=True)):
            return True
    return False
