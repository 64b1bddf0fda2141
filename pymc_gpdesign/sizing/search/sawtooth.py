"""The saw-toothed power of discrete data, which drops wherever the critical value steps up.

See Chernick and Liu (2002), "The saw-toothed behavior of power versus sample size and software
solutions: single binomial proportion using exact methods".
"""

import json

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.sizing.search.state import SearchState

# If a larger share of the trials have one value of PP, the data count as discrete.
LEAST_VISIBLE_DROP = 0.01
MOST_SCANNED = 120
# Widths within this share of each other do not depend on the data at all.
TIED_WIDTHS = 1e-3
# With a larger share of sampled fits a scan is slow, and their noise hides some of the ties.
MOST_SAMPLED = 0.1


def is_saw_toothed(state: SearchState, n: int) -> bool:
    """Return whether ties in the simulated size nearest n show that the data are discrete."""
    return (
        state.goal.power is not None
        and _largest_drop(state, state.nearest_size(n)) > LEAST_VISIBLE_DROP
    )


def _largest_drop(state: SearchState, n: int) -> float:
    """Return the most power that one step in a critical value could cost, at a simulated size."""
    thresholds, drops = state.thresholds(n), [0.0]
    for h, summaries in enumerate(state.alternative.stored.at(n).hypotheses):
        for t in np.flatnonzero(~np.isnan(thresholds.success[:, h]))[-1:]:
            if gamma := thresholds.success[t, h]:
                drops.append(_largest_tie(summaries.logit_pp(t).round(3), logit(gamma)))
            width = thresholds.levels["width"][t, h]
            if not np.isnan(width) and np.ptp(summaries.width(t)) > TIED_WIDTHS * width:
                drops.append(_largest_tie((summaries.width(t) / width).round(9), 1))
    return max(drops)


def _largest_tie(values: np.ndarray, threshold: float) -> float:
    """Return the share of the values that are in the largest tie near the threshold."""
    ordered = np.sort(values)
    index, window = np.searchsorted(ordered, threshold), len(ordered) // 50 + 1
    distinct, counts = np.unique(ordered, return_counts=True, equal_nan=False)
    is_near = np.isin(distinct, ordered[max(index - window, 0) : index + window])
    largest = counts[is_near & (np.abs(distinct) < LOGIT_LIMIT)].max(initial=0)
    return largest / len(ordered) if largest >= 5 else 0.0


def scan_sawtooth(state: SearchState, n: int) -> tuple[int, list[str]]:
    """Return the size from which saw-toothed power stays above its target, with any notes.

    Lines smooth over the drops, so sizes are simulated one by one: upwards from n until power could
    bear a whole drop, and then downwards while it holds.
    """
    source, goal = state.source, state.goal
    assert goal.power is not None
    caution = "The data are discrete, so power is saw-toothed in n and may dip below target above"
    shares = json.loads(state.alternative.stored.sims.attrs.get("method_shares", "{}"))
    sampled = shares.get("importance", 0) + shares.get("mcmc", 0)
    if source.uses_predictive or source.is_steered or sampled > MOST_SAMPLED:
        return n, [f"{caution} n={n}. Simulate the next few sizes if the trial may overrun."]
    state.set_curvature(None)

    def power(size: int) -> float:
        if size not in state.null_sizes:
            state.simulate_nulls(size)
        if size not in state.sizes:
            state.simulate(size)
        return state.power_or_width(size)

    notes, span = [], MOST_SCANNED * goal.step
    for top in range(n, n + span, goal.step):
        if power(top) - _largest_drop(state, top) >= goal.power:
            break
    else:
        notes.append(f"{caution} n={top}, the largest size that was tried.")
    while top - goal.step >= max(goal.smallest, n - span) and power(top - goal.step) >= goal.power:
        top -= goal.step
    return top, notes
