"""The moment on a trial's calendar at which each kind of look falls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymc_gpdesign.trial.observers import Calendar
from pymc_gpdesign.trial.protocol import DATES, ENROLMENT, EVENTS, Dates, Looks, kind_of


class Look(NamedTuple):
    """One analysis of a trial of a given size: `at` so many subjects or events, or at that date.

    A look by enrolment falls as its last subject enters, and a final one waits for every outcome.
    A look at more events than there will ever be falls when the last follow-up ends.
    """

    kind: str
    at: Any

    def moment(self, calendar: Calendar | None) -> tuple[float, int]:
        """Return its date (0 without a calendar), and how many subjects have entered by then."""
        if calendar is None or self.kind == ENROLMENT:
            return calendar.entry[self.at - 1] if calendar else 0.0, self.at
        now = self.close(calendar, len(calendar.entry))
        return now, calendar.entered(now)

    def close(self, calendar: Calendar, enrolled: int) -> float:
        """Return when a trial with this final look ends, if no more than `enrolled` enter."""
        if self.kind == EVENTS and len(dates := calendar.sorted_events(enrolled)) >= self.at:
            return dates[self.at - 1]
        return self.at if self.kind == DATES else calendar.last_end(enrolled)


def planned_looks(looks: Looks, sizes: Sequence[int]) -> list[Look]:
    """Return each analysis of a trial with these planned numbers of subjects or events."""
    return [Look(kind_of(looks), at) for at in (looks if isinstance(looks, Dates) else sizes)]
