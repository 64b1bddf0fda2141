"""Simulating at each estimate of n in turn, until the next lies near a simulated size."""

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.sizing.evidence.pooling import HIGH_CURVATURE
from pymc_gpdesign.sizing.result_checks.check import WARNING
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.extrapolation import NEAR, information_checks, is_near
from pymc_gpdesign.sizing.result_checks.size_dependence import levels_off, size_dependence_checks
from pymc_gpdesign.sizing.search.state import SearchState

MOST_STEPS = 6
# How far lines that hold are followed from a simulated size, as a factor. Those of IP and FP err
# sooner, by about the noise of the default number of trials. Fewer trials hide a longer stretch.
WITHIN_LINES, WITHIN_PREDICTIVE_LINES = 1.1, 1.05
# The null changes little with n, so it is not simulated again within this factor.
SAME_NULL = 1.15
LONGEST_STEP = 4


def refine(state: SearchState, follows_nulls: bool) -> tuple[int, list[str]]:
    """The size, and a note if lines do not hold. If they do, the user's own two sizes suffice."""
    source, goal, reason = state.source, state.goal, None
    reach = _reach_of_lines(state)
    for step in range(MOST_STEPS + 1):
        if state.counts_each_size:
            return state.recommended(), []
        reason = reason or _why_lines_fail(state)
        if reason or source.is_steered or _has_seen_little(state):
            state.reweigh(HIGH_CURVATURE)
            reach = NEAR
        n, sizes = state.recommended(), state.sizes
        if step == MOST_STEPS or is_near(n, sizes, reach) or (goal.n_second and reach > NEAR):
            break
        n = goal.whole(np.clip(n, sizes[0] / LONGEST_STEP, sizes[-1] * LONGEST_STEP))
        if follows_nulls and not is_near(n, state.null_sizes, SAME_NULL):
            state.simulate_nulls(n)
        state.simulate(n)
    if reason is None:
        return n, []
    return n, [
        f"{reason}, so lines do not hold. The search relied on direct simulation, at n = "
        f"{', '.join(map(str, sizes))}. Between and beyond those sizes its curve is a rough guide."
    ]


def _reach_of_lines(state: SearchState) -> float:
    if not state.source.uses_predictive:
        return WITHIN_LINES
    noise = max(defaults.REPS / state.alternative.stored.reps, 1) ** 0.5
    return min(WITHIN_PREDICTIVE_LINES**noise, WITHIN_LINES)


def _why_lines_fail(state: SearchState) -> str | None:
    if state.source.is_steered:
        return None  # it has none, as its summary says
    stored, used = state.alternative.stored, state.thresholds(state.sizes[0]).used
    checks = size_dependence_checks(stored.sims, used) + drift_checks(stored.sims, used)
    if any(check.status == WARNING for check in checks):
        return "The estimand moves with n, because follow-up does"
    return "The events or outcomes at a look level off as n grows" if levels_off(stored) else None


def _has_seen_little(state: SearchState) -> bool:
    checks = information_checks(
        state.alternative.stored, state.thresholds(state.sizes[0]), state.sizes
    )
    return any(check.status == WARNING for check in checks)
