"""The moment on a trial's calendar at which each kind of look falls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pymc_gpdesign.trial.observers import Calendar
from pymc_gpdesign.trial.protocol import Dates, Events, Looks


class Look(Protocol):
    """One analysis of a trial of a given size."""

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        """Return when it falls, and how many subjects have entered by then."""

    def close(self, calendar: Calendar, enrolled: int) -> float:
        """Return when a trial with this final look ends, if no more than `enrolled` enter."""


@dataclass(frozen=True)
class AtEnrolment:
    """A look as its last subject enters. A final one waits for every outcome."""

    subjects: int

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        return calendar.entry[self.subjects - 1], self.subjects

    def close(self, calendar: Calendar, enrolled: int) -> float:
        return calendar.last_end(enrolled)


@dataclass(frozen=True)
class AtEvents:
    """A look at an event or, if there will never be that many, when the last follow-up ends."""

    events: int

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        now = self.close(calendar, len(calendar.entry))
        return now, calendar.entered(now)

    def close(self, calendar: Calendar, enrolled: int) -> float:
        dates = calendar.sorted_events(enrolled)
        return dates[self.events - 1] if len(dates) >= self.events else calendar.last_end(enrolled)


@dataclass(frozen=True)
class AtDate:
    """A look at a fixed time since enrolment opened."""

    date: float

    def moment(self, calendar: Calendar) -> tuple[float, int]:
        return self.date, calendar.entered(self.date)

    def close(self, calendar: Calendar, enrolled: int) -> float:
        return self.date


def moments(looks: Looks, sizes: Sequence[int]) -> list[Look]:
    """Return each analysis of a trial with these planned numbers of subjects or events."""
    if isinstance(looks, Dates):
        return [AtDate(date) for date in looks]
    kind = AtEvents if isinstance(looks, Events) else AtEnrolment
    return [kind(size) for size in sizes]
