"""The saw-toothed power of discrete data."""

import json

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.sizing.search.state import SearchState

# A share of trials with one value of PP that marks the data as discrete.
VISIBLE_TOOTH = 0.01
MOST_SCANNED = 120
# Widths within this share of each other do not depend on the data at all.
TIED_WIDTHS = 1e-3
# With a larger share of sampled fits a scan is slow, and their noise hides some of the teeth.
MOST_SAMPLED = 0.1


def is_saw_toothed(state: SearchState, n: int) -> bool:
    nearest = min(state.sizes, key=lambda size: abs(size - n))
    return state.goal.power is not None and _tooth(state, nearest) > VISIBLE_TOOTH


def _tooth(state: SearchState, n: int) -> float:
    """The most power that one step in a critical value could cost, at a simulated size."""
    thresholds, teeth = state.thresholds(n), [0.0]
    for h, summaries in enumerate(state.alternative.stored.at(n).hypotheses):
        for t in np.flatnonzero(~np.isnan(thresholds.success[:, h]))[-1:]:
            if gamma := thresholds.success[t, h]:
                teeth.append(_largest_tie(summaries.logit_pp(t).round(3), logit(gamma)))
            width = thresholds.levels["width"][t, h]
            if not np.isnan(width) and np.ptp(summaries.width(t)) > TIED_WIDTHS * width:
                teeth.append(_largest_tie((summaries.width(t) / width).round(9), 1))
    return max(teeth)


def _largest_tie(values: np.ndarray, threshold: float) -> float:
    """As a share of the values, among those near the threshold."""
    ordered = np.sort(values)
    at, reach = np.searchsorted(ordered, threshold), len(ordered) // 50 + 1
    distinct, counts = np.unique(ordered, return_counts=True, equal_nan=False)
    is_near = np.isin(distinct, ordered[max(at - reach, 0) : at + reach])
    largest = counts[is_near & (np.abs(distinct) < LOGIT_LIMIT)].max(initial=0)
    return largest / len(ordered) if largest >= 5 else 0.0


def scan_sawtooth(state: SearchState, n: int) -> tuple[int, list[str]]:
    """Lines smooth over the saw-tooth of discrete data, so sizes are simulated one by one."""
    source, goal = state.source, state.goal
    assert goal.power is not None
    caution = "The data are discrete, so power is saw-toothed in n and may dip below target above"
    shares = json.loads(state.alternative.stored.sims.attrs.get("method_shares", "{}"))
    sampled = shares.get("importance", 0) + shares.get("mcmc", 0)
    if source.uses_predictive or source.is_steered or sampled > MOST_SAMPLED:
        return n, [f"{caution} n={n}. Simulate the next few sizes if the trial may overrun."]
    state.reweigh(None)

    def power(size: int) -> float:
        if size not in state.null_sizes:
            state.simulate_nulls(size)
        if size not in state.sizes:
            state.simulate(size)
        return state.attained(size)

    notes, reach = [], MOST_SCANNED * goal.step
    for top in range(n, n + reach, goal.step):
        if power(top) - _tooth(state, top) >= goal.power:
            break
    else:
        notes.append(f"{caution} n={top}, the largest size that was tried.")
    while top - goal.step >= max(goal.smallest, n - reach) and power(top - goal.step) >= goal.power:
        top -= goal.step
    return top, notes
