"""What is known about a trial at one analysis."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pymc_gpdesign.posterior.batch import Data
from pymc_gpdesign.trial.survival.allocation import FollowUpPlan


@dataclass(slots=True)
class Snapshot:
    """Nothing in here depends on an outcome that has not been seen.

    `data` is what the posterior gets. `enrolled` also has the rows of subjects whose outcomes
    are pending, with NaN for those outcomes; a pending time to an event is censored in both.
    """

    data: Data
    enrolled: Data
    pending: np.ndarray
    facts: dict[str, float] = field(default_factory=dict)


class Cohort(Protocol):
    """Everything that will happen to one trial's subjects."""

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        """Analysis `t` (from 0): at its last enrolment, or once follow-up has ended."""


@dataclass(frozen=True)
class Recruitment:
    """A scenario at one sample size.

    `subject_names` are the data with a row per subject, of which the final analysis has `rows`.
    """

    draw: Callable[[np.random.Generator, float], Cohort]
    subject_names: list[str]
    rows: int
    delayed: bool = False
    plan: FollowUpPlan | None = None


def awaiting_outcomes(
    data: Data,
    pending: np.ndarray,
    subject_names: Collection[str],
    outcome_names: Collection[str],
    facts: dict[str, float],
) -> Snapshot:
    seen = {
        name: value[~pending] if name in subject_names else value for name, value in data.items()
    }
    enrolled = dict(data)
    for name in outcome_names:
        enrolled[name] = data[name].astype(float)
        enrolled[name][pending] = np.nan
    return Snapshot(seen, enrolled, pending, facts | {"pending": pending.sum()})
