"""Evidence at a size that was not simulated, from summaries moved on the probit scale.

A predictive rule is decided by a quantile Q of the probit of the completed data's PP (see
`trial.decisions.sketch`), which unlike the predictive probability never saturates at 0 or 1. If a
share s of the completed data's information has been seen, normal theory makes

    score = Q sqrt(s) + probit(level) sqrt(1 - s)

equal to the probit of the present PP. So every probability has a score that is linear in the root
of the information seen, and it is the scores that are moved.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logit, ndtri

from pymc_gpdesign.common.tails import (
    log_normal_mass,
    logit_of_logs,
    logit_to_probit,
    probit_to_logit,
)
from pymc_gpdesign.sizing.evidence.stage import SHARE_SEEN_LIMITS, LookInformation
from pymc_gpdesign.trial.decisions import RecordedSummaries
from pymc_gpdesign.trial.rules import PREDICTIVE_KINDS


class SummaryKey(NamedTuple):
    """Names one posterior summary at one analysis, whose values follow a line.

    Attributes
    ----------
    name : str
        A stored array, such as "logit_pp", or else "ip", "fp" or "width". A width has no score.
    t : int
        The analysis, from 0.
    level : float
        For "ip" and "fp", the rule's threshold. The summary is the quantile that decides it.
    """

    name: str
    t: int
    level: float = 0.5

    def information(self, stage: LookInformation) -> float:
        """Return the information behind this summary, which after follow-up is all of it."""
        return stage.size * (1 if self.name.endswith("_complete") else stage.share_seen)

    def scores(self, recorded: RecordedSummaries, stage: LookInformation) -> np.ndarray:
        """Return each trial's score: the probit of a logit, or the standardized quantile."""
        if self.name not in PREDICTIVE_KINDS:
            return logit_to_probit(recorded.arrays[self.name][:, self.t])
        scale, offset = self._standardization(stage)
        quantiles = recorded.predictive_quantile(self.name, self.t, self.level)
        return logit_to_probit(quantiles) * scale + offset

    def score_of(self, probit: float, stage: LookInformation) -> float:
        """Return the score at which the summary equals this probit."""
        scale, offset = self._standardization(stage) if self.name in PREDICTIVE_KINDS else (1, 0)
        return probit * scale + offset

    def _standardization(self, stage: LookInformation) -> tuple[float, float]:
        """Return sqrt(s) and probit(level) sqrt(1 - s), as in the module's formula."""
        share = stage.share_seen * (stage.size / stage.final_size if self.name == "fp" else 1)
        share = min(share, SHARE_SEEN_LIMITS[1])
        # A level of 1 would have an infinite probit.
        return math.sqrt(share), ndtri(min(self.level, 0.999)) * math.sqrt(1 - share)


class Projection(ABC):
    """One hypothesis's `Summaries` at a new size, from the trials of a simulated one, `base`.

    Thresholds are converted to scores, as converting every score to a logit would be slow. A
    subclass gives `projected` and `width`.
    """

    def __init__(self, base: RecordedSummaries) -> None:
        self.base, self._two_sided = base, base.is_two_sided
        self._projections: dict[SummaryKey, tuple[np.ndarray, LookInformation]] = {}
        self._logits: dict[SummaryKey, np.ndarray] = {}

    @abstractmethod
    def projected(self, summary: SummaryKey) -> tuple[np.ndarray, LookInformation]:
        """Return the summary's score in each trial at the new size, and the stage there."""

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        suffix = self._stored_suffix(suffix)
        summary = SummaryKey(f"logit_pp{suffix}", t)
        if not self._two_sided:
            return probit_to_logit(self.projected(summary)[0])
        if summary not in self._logits:
            # Each tail of an equivalence test is linear; their sum is not.
            below, above = (
                self.projected(SummaryKey(f"logit_{side}{suffix}", t))[0]
                for side in ("below", "above")
            )
            with np.errstate(invalid="ignore"):
                outside = np.logaddexp(log_ndtr(below), log_ndtr(above))
            self._logits[summary] = logit_of_logs(log_normal_mass(below, -above), outside)
        return self._logits[summary]

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        if self._two_sided:
            return self.logit_pp(t, suffix) - logit(gamma)
        return self._margin(SummaryKey(f"logit_pp{self._stored_suffix(suffix)}", t), gamma)

    def predictive_margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        if level == 0:  # every trial reaches it, at any size
            return self.base.predictive_margin(kind, t, gamma, level)
        return self._margin(SummaryKey(kind, t, level), gamma)

    def _stored_suffix(self, suffix: str) -> str:
        """Return the suffix, or "" where no outcome was pending and so none was stored."""
        return suffix if f"logit_pp{suffix}" in self.base.arrays else ""

    def _margin(self, summary: SummaryKey, gamma: float) -> np.ndarray:
        """Return how far each trial's score lies above that of gamma."""
        if summary not in self._projections:
            self._projections[summary] = self.projected(summary)
        scores, stage = self._projections[summary]
        return scores - summary.score_of(ndtri(gamma), stage)
