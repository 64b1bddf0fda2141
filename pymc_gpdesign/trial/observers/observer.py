"""What an observer is given, and what it answers."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.observers.snapshot import NOBODY, Snapshot

# What happens at this time or later never does. Unlike infinity, it is safe in arithmetic.
NEVER = 1e100


class FollowUp(NamedTuple):
    """How long the enrolled subjects have been on study: from their `entry` until `now`.

    The two dates are kept apart, so that rounding cannot hide the event that triggers a look.
    `delays` are the times from entry to each subject's outcome or visits, if the scenario has any.
    """

    entry: np.ndarray
    delays: np.ndarray | None
    now: float


@dataclass
class Calendar:
    """The dates of all that will happen in one trial, from which its looks are placed.

    Attributes
    ----------
    entry, end : ndarray
        When each subject enters, in order, and when its last outcome arrives or is lost.
    event_dates, event_subjects : ndarray
        When each event that `Events` counts takes place, and whose it is.
    """

    entry: np.ndarray
    end: np.ndarray
    event_dates: np.ndarray
    event_subjects: np.ndarray

    def entered(self, now: float) -> int:
        """Return how many subjects have entered by this date."""
        return int(self.entry.searchsorted(now, "right"))

    def sorted_events(self, enrolled: int) -> np.ndarray:
        """Return the dates of the events that the first `enrolled` subjects will ever have."""
        if enrolled >= len(self.entry):
            return self._all_events
        return np.sort(
            self.event_dates[(self.event_subjects < enrolled) & (self.event_dates < NEVER)]
        )

    @functools.cached_property
    def _all_events(self) -> np.ndarray:
        return np.sort(self.event_dates[self.event_dates < NEVER])

    def last_end(self, enrolled: int) -> float:
        """Return when the first `enrolled` are all followed up, but for any followed for ever."""
        dates = np.concatenate([self.entry[:enrolled], self.end[:enrolled]])
        return dates.max(where=dates < NEVER, initial=0)


class Observer:
    """Says what is known of subjects after so long on study.

    This base class knows every outcome on entry. Its subclasses make outcomes wait.
    """

    def observe(self, data: Data, followed: FollowUp | None) -> Snapshot:
        """Return what is known of the enrolled subjects, whose `data` hold all that will happen.

        In a trial without a calendar `followed` is None, and nothing is pending.
        """
        return Snapshot(data, data, NOBODY)

    def calendar(self, data: Data, entry: np.ndarray, delays: np.ndarray | None) -> Calendar:
        """Return the dates of the subjects who enter at these times."""
        return Calendar(entry, entry, entry, np.arange(len(entry)))
