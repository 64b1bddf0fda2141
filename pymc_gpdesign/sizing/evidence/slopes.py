"""Evidence at any n from one simulated size and the limiting slopes, to choose the second size."""

import functools
from collections.abc import Callable

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import View
from pymc_gpdesign.sizing.evidence.pairing import truth_bins
from pymc_gpdesign.sizing.evidence.projection import Projection, Summary
from pymc_gpdesign.sizing.evidence.stage import Stage
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.trial.decisions import Evidence
from pymc_gpdesign.trial.protocol import Interval, sample_sizes


class Limit:
    """A score gains (distance to the bound) / (posterior sd) per unit of sqrt(n / n_a).

    The distance is taken from the typical final estimate, not from `truth`, which a misspecified
    loss does not estimate.
    """

    def __init__(self, stored: Stored, bins: int, h: int) -> None:
        self.stored, self.base = stored, stored.at(stored.sizes[0]).hypotheses[h]
        self._bounds = (stored.protocol.estimand(h) or Interval("", -np.inf, np.inf))[1:]
        truths = self.base.arrays["truth"]
        self._bins = truth_bins(truths, bins, np.unique(truths))
        self.line = functools.cache(self._line)

    def _line(self, summary: Summary) -> tuple[Stage, np.ndarray, np.ndarray]:
        """The stage and scores at the simulated size, and the scores' slopes."""
        arrays, (lower, upper) = self.base.arrays, self._bounds
        stage = self.stored.stage(self.stored.sizes[0], summary.t)
        if np.isinf(self._bounds).all():  # as for a joint event, whose probit itself then tells
            typical = self._typical(Summary("logit_pp", summary.t).scores(self.base, stage))
            return stage, summary.scores(self.base, stage), typical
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
        return stage, summary.scores(self.base, stage), distance / self._typical(sd[:, summary.t])

    def _typical(self, values: np.ndarray) -> np.ndarray:
        typical = np.full(len(values), np.nan)
        for members in self._bins:
            if np.isfinite(values[members]).any():
                typical[members] = np.nanmedian(values[members])
        return typical


class Slopes(Projection):
    """The pending share falls as 1/n, which makes the probit of IP grow as n."""

    def __init__(self, limit: Limit, n: int) -> None:
        super().__init__(limit.base)
        self._limit, self._sizes = limit, sample_sizes(n, limit.stored.looks)

    def width(self, t: int) -> np.ndarray:
        return self.base.width(t) * np.sqrt(self.base.arrays["sample_size"][t] / self._sizes[t])

    def moved(self, summary: Summary) -> tuple[np.ndarray, Stage]:
        base, scores, slopes = self._limit.line(summary)
        stage = base.resized(self._sizes, summary.t, 1)
        growth = np.sqrt(summary.information(stage) / summary.information(base))
        return scores + slopes * (growth - 1), stage


def along_slopes(stored: Stored, bins: int) -> Callable[[int], list[View]]:
    first = stored.sizes[0]
    limits = [Limit(stored, bins, h) for h in range(len(stored.protocol.names))]

    def at(n: int) -> list[View]:
        evidence = Evidence([Slopes(limit, n) for limit in limits], stored.at(first).holds)
        return [View(evidence, 1.0, first, first)]

    return at
