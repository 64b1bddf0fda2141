"""One trial's subjects in calendar time. A look is a moment on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.timeline.moments import AtEnrolment, AtEvents, Calendar, Look
from pymc_gpdesign.trial.timeline.plan import Plan
from pymc_gpdesign.trial.timeline.roster import Roster
from pymc_gpdesign.trial.timeline.snapshot import Snapshot

# What is known of a trial's whole data at a time, when this many subjects have entered.
Sight = Callable[[Data, Calendar, int, float], Snapshot]


@dataclass(slots=True)
class Timeline:
    """Everything that will happen. Unless it is `timed`, the calendar only puts things in order."""

    data: Data
    looks: Sequence[Look]
    calendar: Calendar
    sight: Sight
    timed: bool = True

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        """Analysis `t` (from 0): at its own moment, or with its subjects followed to the end."""
        look, final = self.looks[t], self.looks[-1]
        now, enrolled = look.moment(self.calendar)
        waits = isinstance(look, AtEnrolment)
        if followed_up and (waits or look is not final):
            now = max(now, final.close(self.calendar, enrolled))
        snapshot = self.sight(self.data, self.calendar, enrolled, now)
        facts = snapshot.facts
        if self.timed:
            facts["calendar_time"] = now
        if not waits:
            facts["subjects"] = enrolled
        if isinstance(look, AtEvents):
            facts["short"] = facts["events" if "events" in facts else "outcomes"] < look.events
        return snapshot


@dataclass(slots=True)
class Stages:
    """A trial without a calendar: outcomes are known on entry. `seen` gives each look's data."""

    seen: Callable[[int], Snapshot]

    def observe(self, t: int, *, followed_up: bool) -> Snapshot:
        return self.seen(t)


class Course(Protocol):
    def observe(self, t: int, *, followed_up: bool) -> Snapshot: ...


@dataclass(frozen=True)
class Stagewise:
    """A scenario in pieces, for a trial with arms.

    `subjects(rng, truth, arm)` draws data, and `clock(rng, n)` arrays of times with a row for each
    subject. `course(data, looks, *times)` makes a trial of them. Data that are not in rows need a
    `join(data, kept, new)`, which follows the first `kept` subjects by new ones.
    """

    subjects: Callable[[np.random.Generator, Any, np.ndarray], Data]
    clock: Callable[[np.random.Generator, int], Sequence[np.ndarray]]
    course: Callable[..., Course]
    join: Callable[[Data, int, Data], Data] | None = None


@dataclass(frozen=True)
class Recruitment:
    """A scenario at one sample size. `vet` makes the checks that are too dear to repeat."""

    draw: Callable[[np.random.Generator, Any], Course]
    roster: Roster
    plan: Plan
    stagewise: Stagewise
    delayed: bool = False
    vet: Callable[[], None] = lambda: None
