"""Evidence at a size that was not simulated, from summaries moved on the probit scale.

A predictive rule is decided by a quantile Q of the probit of the completed data's PP (see
`trial.sketch`), which unlike the predictive probability never saturates at 0 or 1. If a share s of
the completed data's information has been seen, normal theory makes

    score = Q sqrt(s) + probit(level) sqrt(1 - s)

equal to the probit of the present PP. So every summary has a score that is linear in the root of
the information seen, and it is the scores that are moved.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logit, ndtri

from pymc_gpdesign.sizing.stage import Stage
from pymc_gpdesign.tails import log_normal_mass, logit_of_logs, logit_to_probit, probit_to_logit
from pymc_gpdesign.trial.decisions import Recorded

PREDICTIVE = ("ip", "fp")


class Summary(NamedTuple):
    """A stored logit at analysis `t`, or for "ip" and "fp" the quantile that decides `level`."""

    name: str
    t: int
    level: float = 0.5

    def information(self, stage: Stage) -> float:
        return stage.size * (1 if self.name.endswith("_complete") else stage.seen)

    def scores(self, recorded: Recorded, stage: Stage) -> np.ndarray:
        if self.name not in PREDICTIVE:
            return logit_to_probit(recorded.arrays[self.name][:, self.t])
        scale, offset = self._standardization(stage)
        return logit_to_probit(recorded.quantile(self.name, self.t, self.level)) * scale + offset

    def probits(self, scores: np.ndarray, stage: Stage) -> np.ndarray:
        if self.name not in PREDICTIVE:
            return scores
        scale, offset = self._standardization(stage)
        return (scores - offset) / scale

    def _standardization(self, stage: Stage) -> tuple[float, float]:
        share = stage.seen * (stage.size / stage.final_size if self.name == "fp" else 1)
        return np.sqrt(share), ndtri(min(self.level, 0.999)) * np.sqrt(1 - share)


class Projection(ABC):
    def __init__(self, base: Recorded) -> None:
        self.base = base
        self._logits: dict[Summary, np.ndarray] = {}

    @abstractmethod
    def moved(self, summary: Summary) -> np.ndarray:
        """The summary's probit at the new size, for each repetition of `base`."""

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        suffix = suffix if f"logit_pp{suffix}" in self.base.arrays else ""
        summary = Summary(f"logit_pp{suffix}", t)
        if "logit_below" in self.base.arrays and summary not in self._logits:
            # Each tail of an equivalence test is linear; their sum is not.
            below, above = (
                self.moved(Summary(f"logit_{side}{suffix}", t)) for side in ("below", "above")
            )
            with np.errstate(invalid="ignore"):
                outside = np.logaddexp(log_ndtr(below), log_ndtr(above))
            self._logits[summary] = logit_of_logs(log_normal_mass(below, -above), outside)
        return self._logit(summary)

    def margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        if level == 0:
            return self.base.margin(kind, t, gamma, level)
        return self._logit(Summary(kind, t, level)) - logit(gamma)

    def _logit(self, summary: Summary) -> np.ndarray:
        if summary not in self._logits:
            self._logits[summary] = probit_to_logit(self.moved(summary))
        return self._logits[summary]
