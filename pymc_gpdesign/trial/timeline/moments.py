"""A trial's calendar, and the moment on it at which each kind of look falls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pymc_gpdesign.trial.timeline.looks import Dates, Events, Looks

# What happens at this time or later never does. Unlike infinity, it is safe in arithmetic.
NEVER = 1e100


@dataclass(slots=True)
class Calendar:
    """When each subject enters, in order, and when its outcome arrives or is lost.

    `counts` marks the ends that are events or complete outcomes. `due` has, by outcome, the times
    of rows or visits that arrive one by one.
    """

    entry: np.ndarray
    end: np.ndarray
    counts: np.ndarray | None = None
    due: dict[str, np.ndarray] | None = None
    _event_times: np.ndarray | None = field(default=None, init=False)

    def entered(self, now: float) -> int:
        return int(self.entry.searchsorted(now, "right"))

    def event_times(self, enrolled: int | None = None) -> np.ndarray:
        """Of the first `enrolled` subjects, in order. Those of all are kept, for the next look."""
        everyone = enrolled is None or enrolled == len(self.entry)
        if everyone and self._event_times is not None:
            return self._event_times
        ends = self.end[:enrolled]
        ends = ends.copy() if self.counts is None else ends.compress(self.counts[:enrolled])
        ends.sort()
        if ends.size and ends[-1] >= NEVER:
            ends = ends[ends < NEVER]
        if everyone:
            self._event_times = ends
        return ends

    def last_end(self, enrolled: int | None = None) -> float:
        """Subjects who would be followed for ever do not hold a trial open."""
        ends = self.end[:enrolled]
        if (latest := ends.max(initial=0)) < NEVER:
            return latest
        return max(times[times < NEVER].max(initial=0) for times in (self.entry[:enrolled], ends))


class Look(Protocol):
    def moment(self, calendar: Calendar) -> tuple[float, int]:
        """When it falls, and how many subjects have entered by then."""

    def close(self, calendar: Calendar, enrolled: int) -> float:
        """When a trial ends whose final look this is, if no more than `enrolled` enter."""


@dataclass(frozen=True)
class AtEnrolment:
    """As its last subject enters. A final one waits for every outcome."""

    subjects: int

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        return calendar.entry[self.subjects - 1], self.subjects

    def close(self, calendar: Calendar, enrolled: int) -> float:
        return calendar.last_end(enrolled)


@dataclass(frozen=True)
class AtEvents:
    """At an event or, if there will never be that many, when the last follow-up ends."""

    events: int

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        now = self.close(calendar, len(calendar.entry))
        return now, calendar.entered(now)

    def close(self, calendar: Calendar, enrolled: int) -> float:
        times = calendar.event_times(enrolled)
        if len(times) < self.events:
            return calendar.last_end(enrolled)
        return times[self.events - 1]


@dataclass(frozen=True)
class AtDate:
    date: float

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        return self.date, calendar.entered(self.date)

    def close(self, calendar: Calendar, enrolled: int) -> float:
        return self.date


def moments(looks: Looks, sizes: Sequence[int]) -> list[Look]:
    if isinstance(looks, Dates):
        return [AtDate(date) for date in looks]
    kind = AtEvents if isinstance(looks, Events) else AtEnrolment
    return [kind(size) for size in sizes]
