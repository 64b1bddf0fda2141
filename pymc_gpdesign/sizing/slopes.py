"""Evidence at any n from one simulated size and the limiting slopes, to choose the second size."""

import numpy as np

from pymc_gpdesign.sizing.pairing import truth_bins
from pymc_gpdesign.sizing.projection import Projection, Summary
from pymc_gpdesign.sizing.stage import Stage
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.looks import sample_sizes


class Slopes(Projection):
    """A score gains (distance to the bound) / (posterior sd) per unit of sqrt(n / n_a).

    The pending share falls as 1/n, which makes the probit of IP grow as n and its logit as n^2.

    The distance is taken from the typical final estimate, not from `truth`, which a misspecified
    loss does not estimate.
    """

    def __init__(self, stored: Stored, n: int, bins: int) -> None:
        super().__init__(stored.at(stored.sizes[0]))
        self._bounds, self._sizes = stored.bounds, sample_sizes(n, stored.looks)
        truths = self.base.arrays["truth"]
        self._bins = truth_bins(truths, bins, np.unique(truths))

    def moved(self, summary: Summary) -> np.ndarray:
        arrays, (lower, upper) = self.base.arrays, self._bounds
        estimand = self._typical(arrays["estimate"][:, -1])
        sd = arrays[
            "posterior_sd_complete" if summary.name.endswith("_complete") else "posterior_sd"
        ]
        if summary.name.startswith("logit_below"):
            distance = lower - estimand
        elif summary.name.startswith("logit_above"):
            distance = estimand - upper
        else:
            distance = np.minimum(estimand - lower, upper - estimand)
        base = Stage.of(self.base, summary.t)
        stage = base.resized(self._sizes, summary.t, 1)
        growth = np.sqrt(summary.information(stage) / summary.information(base))
        gain = distance / self._typical(sd[:, summary.t]) * (growth - 1)
        return summary.probits(summary.scores(self.base, base) + gain, stage)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        typical = np.full(len(values), np.nan)
        for members in self._bins:
            if np.isfinite(values[members]).any():
                typical[members] = np.nanmedian(values[members])
        return typical
