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
INTERIM, FINAL = range(2)
FARTHEST_PROBIT = 10.0


@dataclass(frozen=True)
class Paths:
    """One scenario's trials at many looks, each as an INTERIM analysis and as the FINAL one.

    `probits` of PP are over (kind, look, trial); the mean `subjects` and `duration`, (kind, look).
    """

    sizes: np.ndarray
    probits: np.ndarray
    subjects: np.ndarray
    duration: np.ndarray

    @classmethod
    def of(cls, recorded: RecordedSummaries) -> "Paths":
        arrays = recorded.arrays
        sizes = arrays["sample_size"]

        def both(name: str, default: Any) -> np.ndarray:
            interim = arrays.get(name, np.broadcast_to(default, (1, len(sizes))))
            return np.array([interim.T, arrays.get(f"{name}_complete", interim).T], float)

        probits = logit_to_probit(both("logit_pp", 0)).clip(-FARTHEST_PROBIT, FARTHEST_PROBIT)
        return cls(
            sizes,
            probits,
            both("subjects", sizes).mean(axis=2),
            both("calendar_time", np.nan).mean(axis=2),
        )


@dataclass(frozen=True)
class Objective:
    minimize: Minimize

    def __post_init__(self) -> None:
        if not callable(self.minimize):
            one_of("minimize, unless it is a function,", self.minimize, WEIGHTS)

    @property
    def name(self) -> str:
        return "cost" if callable(self.minimize) else self.minimize

    def total(self, null: Any, alternative: Any, largest: Any) -> Any:
        """From the mean cost under each, and the size of the final analysis."""
        first, second = WEIGHTS.get(self.name, WEIGHTS["average"])
        mean = first * null + second * alternative
        if self.name == "maximum":
            return largest + TIE_BREAK * mean
        return mean + TIE_BREAK / 10 * ((not first) * null + (not second) * alternative)

    def cost(self, subjects: float, analyses: int, duration: float) -> float:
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

    def costs(self, paths: Paths, analyses: int) -> np.ndarray:
        """Over (kind, the analysis from 0 that a look is, look)."""
        each = np.vectorize(self.cost, otypes=[float])
        return each(
            paths.subjects[:, None], np.arange(1, analyses + 1)[:, None], paths.duration[:, None]
        )
