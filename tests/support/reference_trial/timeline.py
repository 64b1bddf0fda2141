"""These classes say when subjects enter, how many may enter, and when the looks fall.

A kind of look has these methods, in which analyses count from 0:

- `capacity(outcome)` gives the most subjects that the trial enrols;
- `places(analysis, enrolment)` gives the most that may join those enrolled before that analysis;
- `time(analysis, rows, outcome)` gives its time, for the rows of all who might enter by then.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np


@dataclass(frozen=True)
class NoCalendar:
    """Subjects enter in order, at times that mean nothing."""

    def entries(self, rng, shape, now=0.0):
        return now + np.ones(shape).cumsum(axis=-1)


@dataclass(frozen=True)
class PoissonAccrual:
    """Subjects enter as a Poisson process, whose rate changes at the breaks."""

    rates: tuple
    breaks: tuple = ()

    def entries(self, rng, shape, now=0.0):
        times = np.array([0, *self.breaks, 1e6])
        expected = np.append(0, np.cumsum(np.diff(times) * self.rates))
        arrivals = np.interp(now, times, expected) + rng.exponential(size=shape).cumsum(axis=-1)
        return np.interp(arrivals, expected, times)


@dataclass(frozen=True)
class UniformAccrual:
    """All subjects enter at random times up to the end."""

    end: float

    def entries(self, rng, shape, now=0.0):
        return np.sort(rng.uniform(min(now, self.end), self.end, shape), axis=-1)


@dataclass(frozen=True)
class Multiples:
    """Looks fall at multiples of n, rounded up."""

    n: int
    multiples: tuple

    @property
    def sizes(self):
        return [math.ceil(self.n * Fraction(str(multiple))) for multiple in self.multiples]

    def __len__(self):
        return len(self.multiples)


@dataclass(frozen=True)
class Enrolment(Multiples):
    """Looks fall as subjects enrol, and the final one waits for every outcome."""

    def capacity(self, outcome):
        return self.sizes[-1]

    def places(self, analysis, enrolment):
        return round(np.diff([0, *self.sizes])[analysis] * enrolment.share_of_places)

    def places_to_the_end(self, analysis, enrolment):
        return sum(self.places(later, enrolment) for later in range(analysis, len(self)))

    def time(self, analysis, rows, outcome):
        is_final = analysis == len(self) - 1
        return rows.end_of_follow_up() if is_final else rows.entry.max()


@dataclass(frozen=True)
class Events(Multiples):
    """Looks fall at numbers of events or, if those never come, when follow-up ends."""

    subjects: int | None = None

    def capacity(self, outcome):
        # Four subjects for each event stand for enrolment without an end.
        return self.subjects or self.sizes[-1] * (4 if outcome.can_be_lost else 1)

    def places(self, analysis, enrolment):
        # Without a cap, the subjects must still supply the planned events after an arm closes.
        return enrolment.places_left if self.subjects else enrolment.planned_places_left

    places_to_the_end = places

    def time(self, analysis, rows, outcome):
        times, count = np.sort(outcome.event_times(rows), axis=-1), self.sizes[analysis]
        reached = times[..., count - 1] if times.shape[-1] >= count else np.inf
        return np.minimum(reached, rows.end_of_follow_up())


@dataclass(frozen=True)
class Dates:
    """Looks fall at fixed times, and enrolment closes at n."""

    n: int
    times: tuple

    def __len__(self):
        return len(self.times)

    def capacity(self, outcome):
        return self.n

    def places(self, analysis, enrolment):
        return enrolment.places_left

    places_to_the_end = places

    def time(self, analysis, rows, outcome):
        return np.array(self.times[analysis])
