"""What is minimized, as the cost of a trial that ends at each look."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.trial.decisions import RecordedSummaries

Minimize = str | Callable[..., float]
# The weights of the first null and of the alternative.
WEIGHTS = {
    "null": (1.0, 0.0),
    "alternative": (0.0, 1.0),
    "average": (0.5, 0.5),
    "maximum": (0.5, 0.5),
}
# What does not count still breaks ties: the other scenario, or the mean beside the maximum.
TIE_BREAK = 0.01
ARGUMENTS = ("subjects", "analyses", "duration")
# The two kinds of analysis that a look can be.
INTERIM, FINAL = range(2)
FARTHEST_PROBIT = 10.0


@dataclass(frozen=True)
class TrialPaths:
    """One scenario's trials at many looks, each as an INTERIM analysis and as the FINAL one.

    The two kinds differ where outcomes are pending, as the final analysis waits for them.

    Attributes
    ----------
    sizes : ndarray
        The planned size of each look.
    probits : ndarray
        The probit of PP, over (kind, look, trial).
    subjects, duration : ndarray
        The means over the trials, over (kind, look).
    """

    sizes: np.ndarray
    probits: np.ndarray
    subjects: np.ndarray
    duration: np.ndarray

    @classmethod
    def of(cls, recorded: RecordedSummaries) -> "TrialPaths":
        arrays = recorded.arrays
        sizes = arrays["sample_size"]

        def by_kind(name: str, default: Any) -> np.ndarray:
            interim = arrays.get(name, np.broadcast_to(default, (1, len(sizes))))
            return np.array([interim.T, arrays.get(f"{name}_complete", interim).T], float)

        probits = logit_to_probit(by_kind("logit_pp", 0)).clip(-FARTHEST_PROBIT, FARTHEST_PROBIT)
        return cls(
            sizes,
            probits,
            by_kind("subjects", sizes).mean(axis=2),
            by_kind("calendar_time", np.nan).mean(axis=2),
        )


@dataclass(frozen=True)
class Objective:
    """What a design should minimize: a name in `WEIGHTS`, or the user's function of a trial."""

    minimize: Minimize

    def __post_init__(self) -> None:
        if not callable(self.minimize):
            one_of("minimize, unless it is a function,", self.minimize, WEIGHTS)

    @property
    def name(self) -> str:
        return "cost" if callable(self.minimize) else self.minimize

    def total(self, null: Any, alternative: Any, largest: Any) -> Any:
        """Return the objective, from each scenario's mean cost and the final analysis's size."""
        null_weight, alternative_weight = WEIGHTS.get(self.name, WEIGHTS["average"])
        mean = null_weight * null + alternative_weight * alternative
        if self.name == "maximum":
            return largest + TIE_BREAK * mean
        unweighted = (not null_weight) * null + (not alternative_weight) * alternative
        return mean + TIE_BREAK / 10 * unweighted

    def cost(self, subjects: float, analyses: int, duration: float) -> float:
        """Return the cost of one trial: its subjects, unless the user gave a function."""
        if not callable(self.minimize):
            return subjects
        given = dict(zip(ARGUMENTS, (float(subjects), analyses, float(duration)), strict=True))
        names = inspect.signature(self.minimize).parameters
        if names.keys() <= given.keys():
            cost = self.minimize(**{name: given[name] for name in names})
        else:
            cost = self.minimize(*given.values())
        if not np.isfinite(cost):
            raise ValueError(
                f"The cost function returned {cost} for {given}. It must be finite. A duration "
                "needs scenarios with accrual_rate or accrual_time."
            )
        return float(cost)

    def costs(self, paths: TrialPaths, analyses: int) -> np.ndarray:
        """Return the cost of ending at a look, over (kind, its analysis from 0, look)."""
        return np.vectorize(self.cost, otypes=[float])(
            paths.subjects[:, None], np.arange(1, analyses + 1)[:, None], paths.duration[:, None]
        )
