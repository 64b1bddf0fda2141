"""One trial's subjects in calendar time. A look is a moment on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.timeline.allocation import FollowUpPlan
from pymc_gpdesign.trial.timeline.prefixes import Prefix
from pymc_gpdesign.trial.timeline.snapshot import Snapshot

NOBODY = np.zeros(0, bool)

# What a look knows, from the enrolled subjects' whole data, which of them are pending, and how
# long each has been in the trial.
Sight = Callable[[Data, np.ndarray, np.ndarray], Snapshot]


@dataclass(slots=True)
class Calendar:
    """When each subject enters, and when its outcome arrives or is lost."""

    entry: np.ndarray
    end: np.ndarray


class Look(Protocol):
    def moment(self, calendar: Calendar) -> tuple[float, int]:
        """When it falls, and how many subjects have entered by then."""

    def cut(self, data: Data, enrolled: int | None) -> Data:
        """The data of the first `enrolled` subjects. A trial without a calendar gives None."""


@dataclass(frozen=True)
class AtEnrolment:
    """A look as its last subject enters. Without a `prefix`, all data have a row per subject."""

    subjects: int
    prefix: Prefix | None = None

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        return calendar.entry[self.subjects - 1], self.subjects

    def cut(self, data: Data, enrolled: int | None) -> Data:
        if self.prefix is not None:
            return self.prefix.of(data)
        return {name: column[:enrolled] for name, column in data.items()}


@dataclass(slots=True)
class Timeline:
    """Everything that will happen. Without a calendar, outcomes are known on entry."""

    data: Data
    looks: Sequence[Look]
    calendar: Calendar | None
    sight: Sight

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        """Analysis `t` (from 0): at its own moment, or once its subjects' follow-up has ended."""
        look = self.looks[t]
        if self.calendar is None:
            data = look.cut(self.data, None)
            return Snapshot(data, data, NOBODY)
        now, enrolled = look.moment(self.calendar)
        entry, end = self.calendar.entry[:enrolled], self.calendar.end[:enrolled]
        now = end.max() if followed_up else now
        snapshot = self.sight(look.cut(self.data, enrolled), end > now, now - entry)
        snapshot.facts["calendar_time"] = now
        return snapshot


@dataclass(frozen=True)
class Recruitment:
    """A scenario at one sample size.

    `subject_names` are the data with a row per subject, of which the final analysis has `rows`.
    """

    draw: Callable[[np.random.Generator, float], Timeline]
    subject_names: list[str]
    rows: int
    delayed: bool = False
    plan: FollowUpPlan | None = None


def enrolment_times(rng: np.random.Generator, n: int, accrual_rate: float) -> np.ndarray:
    return rng.exponential(1 / accrual_rate, n).cumsum()
