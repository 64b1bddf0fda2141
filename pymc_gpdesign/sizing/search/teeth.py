"""The saw-toothed power of discrete data."""

import json

import numpy as np
from scipy.special import logit

from pymc_gpdesign.sizing.search.knowledge import ALTERNATIVE, NULL, Goal, Knowledge, Source

# A share of trials with one value of PP that marks the data as discrete.
VISIBLE_TOOTH = 0.01
MOST_SCANNED = 120
# With a larger share of sampled fits a scan is slow, and their noise hides some of the teeth.
MOST_SAMPLED = 0.1


def is_saw_toothed(known: Knowledge, n: int) -> bool:
    nearest = min(known.sims[ALTERNATIVE], key=lambda size: abs(size - n))
    return _tooth(known, nearest) > VISIBLE_TOOTH


def _tooth(known: Knowledge, n: int) -> float:
    """The most power that one step in the critical value could cost, at a simulated size."""
    recorded, gamma = known.lines[ALTERNATIVE].stored.at(n), known.thresholds(n).success
    t = np.flatnonzero(~np.isnan(gamma))[-1]
    logits = np.sort(recorded.logit_pp(t)).round(3)
    at, reach = np.searchsorted(logits, logit(gamma[t])), len(logits) // 50 + 1
    values, counts = np.unique(logits, return_counts=True, equal_nan=False)
    largest = counts[np.isin(values, logits[max(at - reach, 0) : at + reach])].max(initial=0)
    return largest / len(logits) if largest >= 5 else 0.0


def scan_teeth(source: Source, known: Knowledge, goal: Goal, n: int) -> tuple[int, list[str]]:
    """Lines smooth over the saw-tooth of discrete data, so sizes are simulated one by one."""
    caution = "The data are discrete, so power is saw-toothed in n and may dip below target above"
    shares = json.loads(known.lines[ALTERNATIVE].stored.sims.attrs.get("method_shares", "{}"))
    if source.uses_predictive or shares.get("importance", 0) + shares.get("mcmc", 0) > MOST_SAMPLED:
        return n, [f"{caution} n={n}. Simulate the next few sizes if the trial may overrun."]

    def power(size: int) -> float:
        for hypothesis in (NULL, ALTERNATIVE):
            if size not in known.sims[hypothesis]:
                known.add(hypothesis, source(hypothesis, size))
        return known.power(size)

    notes = []
    for top in range(n, n + MOST_SCANNED):
        if power(top) - _tooth(known, top) >= goal.power:
            break
    else:
        notes.append(f"{caution} n={top}, the largest size that was tried.")
    while top > max(goal.smallest, n - MOST_SCANNED) and power(top - 1) >= goal.power:
        top -= 1
    return top, notes
