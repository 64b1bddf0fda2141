"""The posterior summaries of many trials, to which the rules are applied."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import LOGIT_LIMIT
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.decisions.sketch import order_statistic, share_reaching
from pymc_gpdesign.trial.rules import Summaries

# The arrays of a simulation that have a value for each hypothesis, also with the suffix
# "_complete", and those that have one for each arm. The rest have one for the whole analysis.
BY_HYPOTHESIS = (
    *("logit_pp", "logit_below", "logit_above", "ip_sketch", "fp_sketch"),
    *("estimate", "posterior_sd", "ci_lower", "ci_upper", "truth", "holds"),
)
BY_ARM = ("arm_subjects", "best", "open")
# Marks what an emulator predicted for an array, whether or not the trial was then fitted.
PREDICTED_SUFFIX = "_predicted"


def hypothesis_axis(name: str) -> int | None:
    """Return the axis for hypotheses in an array of this name, whose first axis is for trials."""
    if name.removesuffix(PREDICTED_SUFFIX).removesuffix("_complete") not in BY_HYPOTHESIS:
        return None
    return 1 if name in ("truth", "holds") else 2


def of_hypothesis(arrays: Mapping[str, np.ndarray], h: int) -> Data:
    """Return the arrays of many trials with the values of hypothesis `h` alone."""
    return {
        name: values if (axis := hypothesis_axis(name)) is None else np.moveaxis(values, axis, 0)[h]
        for name, values in arrays.items()
    }


@dataclass(frozen=True)
class RecordedSummaries:
    """One hypothesis's `Summaries`, read from arrays over (trial, analysis).

    The arrays are named as in a simulation's Dataset. `ranks` are those that its sketches keep.
    """

    arrays: Mapping[str, np.ndarray]
    ranks: np.ndarray

    @functools.cached_property
    def is_two_sided(self) -> bool:
        """Whether the posterior has mass on both sides of the hypothesis."""
        sides = (self.arrays.get(f"logit_{side}") for side in ("below", "above"))
        return all(logits is not None and (logits > -LOGIT_LIMIT).any() for logits in sides)

    def logit_pp(self, t: int, suffix: str = "") -> np.ndarray:
        return self.arrays.get(f"logit_pp{suffix}", self.arrays["logit_pp"])[:, t]

    def pp_margin(self, t: int, gamma: float, suffix: str = "") -> np.ndarray:
        return self.logit_pp(t, suffix) - logit(gamma)

    def predictive_margin(self, kind: str, t: int, gamma: float, level: float) -> np.ndarray:
        return self.predictive_quantile(kind, t, level) - logit(gamma)

    def width(self, t: int) -> np.ndarray:
        return self.arrays["ci_upper"][:, t] - self.arrays["ci_lower"][:, t]

    def predictive_quantile(self, kind: str, t: int, level: float) -> np.ndarray:
        """Return the logit of the largest gamma for which "ip" or "fp" reaches `level`."""
        return order_statistic(self.arrays[f"{kind}_sketch"][:, t], self.ranks, level)

    def predictive_probability(self, kind: str, t: int, gamma: float) -> np.ndarray:
        """Return "ip" or "fp": the share of the completed data sets whose PP reaches gamma."""
        return share_reaching(self.arrays[f"{kind}_sketch"][:, t], self.ranks, logit(gamma))


@dataclass(frozen=True)
class Evidence:
    """The summaries of each hypothesis in the same trials.

    `holds` says, over (trial, analysis, hypothesis), whether the hypothesis is known to be true. A
    claim of any other counts as false. The rules do not see it. Its second axis has length 1 unless
    the truth of a hypothesis depends on which arms are open.
    """

    hypotheses: Sequence[Summaries]
    holds: np.ndarray

    @property
    def trials(self) -> int:
        return len(self.holds)

    @property
    def can_be_false(self) -> np.ndarray:
        """The hypotheses whose claim would be an error in some trial."""
        return ~self.holds.all(axis=(0, 1))


@dataclass(frozen=True)
class Recorded(Evidence):
    """Evidence from trials that were run, with all their `arrays` over (trial, analysis)."""

    hypotheses: Sequence[RecordedSummaries]
    arrays: Mapping[str, np.ndarray]

    @classmethod
    def of(
        cls, arrays: Mapping[str, np.ndarray], ranks: np.ndarray, holds: np.ndarray | None = None
    ) -> "Recorded":
        """Return the evidence in arrays that have an axis for hypotheses wherever one belongs."""
        trials, _, count = arrays["logit_pp"].shape
        hypotheses = [RecordedSummaries(of_hypothesis(arrays, h), ranks) for h in range(count)]
        return cls(
            hypotheses, np.zeros((trials, 1, count), bool) if holds is None else holds, arrays
        )
