"""The saw-toothed power of discrete data."""

import json

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.sizing.search.knowledge import Knowledge

# A share of trials with one value of PP that marks the data as discrete.
VISIBLE_TOOTH = 0.01
MOST_SCANNED = 120
# Widths within this share of each other do not depend on the data at all.
TIED_WIDTHS = 1e-3
# With a larger share of sampled fits a scan is slow, and their noise hides some of the teeth.
MOST_SAMPLED = 0.1


def is_saw_toothed(known: Knowledge, n: int) -> bool:
    nearest = min(known.sizes, key=lambda size: abs(size - n))
    return known.goal.power is not None and _tooth(known, nearest) > VISIBLE_TOOTH


def _tooth(known: Knowledge, n: int) -> float:
    """The most power that one step in a critical value could cost, at a simulated size."""
    recorded, teeth = known.alternative.stored.at(n), [0.0]
    for part, own in zip(recorded.parts, known.thresholds(n).parts, strict=True):
        for t in np.flatnonzero(~np.isnan(own.success))[-1:]:
            if own.success[t]:
                teeth.append(_largest_tie(part.logit_pp(t).round(3), logit(own.success[t])))
            if not np.isnan(own.width[t]) and np.ptp(part.width(t)) > TIED_WIDTHS * own.width[t]:
                teeth.append(_largest_tie((part.width(t) / own.width[t]).round(9), 1))
    return max(teeth)


def _largest_tie(values: np.ndarray, threshold: float) -> float:
    """As a share of the values, among those near the threshold."""
    ordered = np.sort(values)
    at, reach = np.searchsorted(ordered, threshold), len(ordered) // 50 + 1
    distinct, counts = np.unique(ordered, return_counts=True, equal_nan=False)
    is_near = np.isin(distinct, ordered[max(at - reach, 0) : at + reach])
    largest = counts[is_near & (np.abs(distinct) < LOGIT_LIMIT)].max(initial=0)
    return largest / len(ordered) if largest >= 5 else 0.0


def scan_teeth(known: Knowledge, n: int) -> tuple[int, list[str]]:
    """Lines smooth over the saw-tooth of discrete data, so sizes are simulated one by one."""
    source, goal = known.source, known.goal
    assert goal.power is not None
    caution = "The data are discrete, so power is saw-toothed in n and may dip below target above"
    shares = json.loads(known.alternative.stored.sims.attrs.get("method_shares", "{}"))
    sampled = shares.get("importance", 0) + shares.get("mcmc", 0)
    if source.uses_predictive or source.is_steered or sampled > MOST_SAMPLED:
        return n, [f"{caution} n={n}. Simulate the next few sizes if the trial may overrun."]
    known.reweigh(None)

    def power(size: int) -> float:
        if size not in known.null_sizes:
            known.simulate_nulls(size)
        if size not in known.sizes:
            known.simulate(size)
        return known.attained(size)

    notes, reach = [], MOST_SCANNED * goal.step
    for top in range(n, n + reach, goal.step):
        if power(top) - _tooth(known, top) >= goal.power:
            break
    else:
        notes.append(f"{caution} n={top}, the largest size that was tried.")
    while top - goal.step >= max(goal.smallest, n - reach) and power(top - goal.step) >= goal.power:
        top -= goal.step
    return top, notes
