"""Simulating at each estimate of n in turn, until the next lies near a simulated size."""

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.sizing.evidence.pooling import HIGH_CURVATURE
from pymc_gpdesign.sizing.result_checks.check import warning_messages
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
# The next size lies within this factor of the simulated ones.
LONGEST_STEP = 4


def refine(state: SearchState, resimulates_nulls: bool) -> tuple[int, list[str]]:
    """Simulate at each estimate of n in turn. Return the size, and a note if lines do not hold.

    If they do hold and the user chose the second size, no more sizes are simulated.
    """
    source, goal, reason = state.source, state.goal, None
    trusted_ratio = _trusted_ratio(state)
    for step in range(MOST_STEPS + 1):
        if state.counts_each_size:
            return state.recommended(), []
        reason = reason or _why_lines_fail(state)
        if reason or source.is_steered or _has_seen_little(state):
            state.set_curvature(HIGH_CURVATURE)
            trusted_ratio = NEAR
        n, sizes = state.recommended(), state.sizes
        if (
            step == MOST_STEPS
            or is_near(n, sizes, trusted_ratio)
            or (goal.n_second and trusted_ratio > NEAR)
        ):
            break
        n = goal.round_up(np.clip(n, sizes[0] / LONGEST_STEP, sizes[-1] * LONGEST_STEP))
        if resimulates_nulls and not is_near(n, state.null_sizes, SAME_NULL):
            state.simulate_nulls(n)
        state.simulate(n)
    if reason is None:
        return n, []
    return n, [
        f"{reason}, so lines do not hold. The search relied on direct simulation, at n = "
        f"{', '.join(map(str, sizes))}. Between and beyond those sizes its curve is a rough guide."
    ]


def _trusted_ratio(state: SearchState) -> float:
    """Return the factor from a simulated size within which lines that hold are followed."""
    if not state.source.uses_predictive:
        return WITHIN_LINES
    relative_se = max(defaults.REPS / state.alternative.stored.reps, 1) ** 0.5
    return min(WITHIN_PREDICTIVE_LINES**relative_se, WITHIN_LINES)


def _why_lines_fail(state: SearchState) -> str | None:
    """Return the reason why lines do not hold for this design, if there is one."""
    if state.source.is_steered:
        return None  # such a search draws no lines, as its summary says
    stored, used = state.alternative.stored, state.thresholds(state.sizes[0]).used
    if warning_messages(
        size_dependence_checks(stored.sims, used) + drift_checks(stored.sims, used)
    ):
        return "The estimand moves with n, because follow-up does"
    return "The events or outcomes at a look level off as n grows" if levels_off(stored) else None


def _has_seen_little(state: SearchState) -> bool:
    """Return whether an interim analysis has too many outcomes pending for lines to hold."""
    checks = information_checks(
        state.alternative.stored, state.thresholds(state.sizes[0]), state.sizes
    )
    return bool(warning_messages(checks))
