"""With n_margin=0.01, how often the interval for n covers the truth, for a normal mean."""

import numpy as np

from pymc_gpdesign.sizing.search.algorithm import search

import closed_form
from scorecard import finish, record

SEEDS = 100

goal, found = closed_form.goal(None, confirm=True, n_margin=0.01), []
for seed in range(SEEDS):
    result = search(closed_form.TrialSource(seed), goal)
    found.append((closed_form.covers(result, None)[1], result.n, *result.n_interval))
covers, n, lower, upper = np.transpose(found)
record("coverage", 0.9 <= covers.mean() <= 0.99, f"{covers.mean():.0%} of {SEEDS} seeds")
margins = np.maximum(n - lower, upper - n) / n
record("margin", margins.max() <= 0.01, f"n from {n.min()} to {n.max()}, mean {n.mean():.1f}")
finish()
