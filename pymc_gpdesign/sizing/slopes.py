"""Evidence at any n from one simulated size and the limiting slopes, to choose the second size."""

import numpy as np

from pymc_gpdesign.sizing.pairing import truth_bins
from pymc_gpdesign.sizing.projection import Projection, Summary
from pymc_gpdesign.sizing.stored import Stored


class Slopes(Projection):
    """A probit gains (distance to the bound) / (posterior sd) per unit of sqrt(n / n_a).

    The distance is taken from the typical final estimate, not from `truth`, which a misspecified
    loss does not estimate.
    """

    def __init__(self, stored: Stored, n: int, bins: int) -> None:
        super().__init__(stored.at(stored.sizes[0]))
        self._bounds, self._growth = stored.bounds, np.sqrt(n / stored.sizes[0])
        truths = self.base.arrays["truth"]
        self._bins = truth_bins(truths, bins, np.unique(truths))

    def moved(self, summary: Summary) -> np.ndarray:
        arrays, (lower, upper) = self.base.arrays, self._bounds
        estimand = self._typical(arrays["estimate"][:, -1])
        sd = arrays.get("posterior_sd_complete", arrays["posterior_sd"])
        if summary.name.startswith("logit_below"):
            distance = lower - estimand
        elif summary.name.startswith("logit_above"):
            distance = estimand - upper
        else:
            distance = np.minimum(estimand - lower, upper - estimand)
        slope = distance / self._typical(sd[:, -1 if summary.name == "fp" else summary.t])
        probits = summary.probits(self.base)
        if summary.name == "ip":
            # The pending share falls as 1/n, and the completions' spread as its root. Together
            # with the slope, this makes the probit of IP grow as n and its logit as n^2.
            middle = summary._replace(level=0.5).probits(self.base)
            probits = middle + (probits - middle) / self._growth
        return probits + slope * (self._growth - 1)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        typical = np.full(len(values), np.nan)
        for members in self._bins:
            if np.isfinite(values[members]).any():
                typical[members] = np.nanmedian(values[members])
        return typical
