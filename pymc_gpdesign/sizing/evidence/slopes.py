"""Evidence at any n from one simulated size and the slopes that its lines have in large samples.

A search chooses its second size with it, as Hagar and McGree suggest in "Computationally Efficient
Experimental Design with Generalized Posteriors".
"""

import functools
from collections.abc import Callable

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import WeightedEvidence
from pymc_gpdesign.sizing.evidence.pairing import truth_bins
from pymc_gpdesign.sizing.evidence.projection import Projection, SummaryKey
from pymc_gpdesign.sizing.evidence.stage import LookInformation
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.decisions import Evidence
from pymc_gpdesign.trial.protocol import Interval, sample_sizes


class LimitingLines:
    """The lines of hypothesis `h` through one simulated size, with their large-sample slopes.

    A score gains (distance to the bound) / (posterior sd) per unit of sqrt(n / simulated size).
    The distance is taken from the median final estimate, not from `truth`, which a misspecified
    loss does not estimate.

    Attributes
    ----------
    base : RecordedSummaries
        The summaries at the simulated size.
    line : callable
        ``line(summary)`` returns the stage and the scores at that size, and the scores' slopes.
    """

    def __init__(self, stored: StoredTrials, bins: int, h: int) -> None:
        self.stored, self.base = stored, stored.at(stored.sizes[0]).hypotheses[h]
        self._bounds = (stored.protocol.estimand(h) or Interval("", -np.inf, np.inf))[1:]
        truths = self.base.arrays["truth"]
        self._bins = truth_bins(truths, bins)
        self.line = functools.cache(self._line)

    def _line(self, summary: SummaryKey) -> tuple[LookInformation, np.ndarray, np.ndarray]:
        arrays, (lower, upper) = self.base.arrays, self._bounds
        stage = self.stored.stage(self.stored.sizes[0], summary.t)
        if np.isinf(self._bounds).all():
            # A joint event has no distance to a bound, so its median probit serves as the slope.
            slopes = self._bin_medians(SummaryKey("logit_pp", summary.t).scores(self.base, stage))
            return stage, summary.scores(self.base, stage), slopes
        estimand = self._bin_medians(arrays["estimate"][:, -1])
        suffix = "_complete" if summary.name.endswith("_complete") else ""
        sd = self._bin_medians(arrays[f"posterior_sd{suffix}"][:, summary.t])
        if summary.name.startswith("logit_below"):
            distance = lower - estimand
        elif summary.name.startswith("logit_above"):
            distance = estimand - upper
        else:
            distance = np.minimum(estimand - lower, upper - estimand)
        return stage, summary.scores(self.base, stage), distance / sd

    def _bin_medians(self, values: np.ndarray) -> np.ndarray:
        """Return, for each trial, the median of the values in its bin of the truth."""
        medians = np.full(len(values), np.nan)
        for members in self._bins:
            if np.isfinite(values[members]).any():
                medians[members] = np.nanmedian(values[members])
        return medians


class SlopeProjection(Projection):
    """One hypothesis's summaries at n, from its limiting lines.

    The pending share is taken to fall as 1/n, which makes the probit of IP grow as n.
    """

    def __init__(self, lines: LimitingLines, n: int) -> None:
        super().__init__(lines.base)
        self._lines, self._sizes = lines, sample_sizes(n, lines.stored.looks)

    def width(self, t: int) -> np.ndarray:
        return self.base.width(t) * np.sqrt(self.base.arrays["sample_size"][t] / self._sizes[t])

    def projected(self, summary: SummaryKey) -> tuple[np.ndarray, LookInformation]:
        base_stage, scores, slopes = self._lines.line(summary)
        stage = base_stage.resized(self._sizes, summary.t, exponent=1)
        growth = np.sqrt(summary.information(stage) / summary.information(base_stage))
        return scores + slopes * (growth - 1), stage


def along_slopes(stored: StoredTrials, bins: int) -> Callable[[int], list[WeightedEvidence]]:
    """Return a function that gives the evidence at any n, from the least simulated size alone."""
    base = stored.sizes[0]
    by_hypothesis = [LimitingLines(stored, bins, h) for h in range(len(stored.protocol.names))]

    def evidence_at(n: int) -> list[WeightedEvidence]:
        hypotheses = [SlopeProjection(lines, n) for lines in by_hypothesis]
        return [WeightedEvidence(Evidence(hypotheses, stored.at(base).holds), 1.0, base, base)]

    return evidence_at
