"""How many subjects a trial may enrol, and whether they can supply its looks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import check_limit, is_number, whole_number
from pymc_gpdesign.common.memory import require_memory
from pymc_gpdesign.trial.observers import NEVER, Calendar
from pymc_gpdesign.trial.protocol import EVENTS, Dates, Events, Looks
from pymc_gpdesign.trial.timeline.accrual import Accrual
from pymc_gpdesign.trial.timeline.moments import Look

Cap = int | Callable[[int], float] | None
# The calendars of a few trials with this many subjects.
TrialCalendars = Callable[[int], list[Calendar]]

PILOT_CALENDARS = 12
BYTES_PER_REHEARSED = 40  # for each subject of each of those trials
MOST_SUBJECTS_PER_EVENT = 2000
# A number of events this many sds above what the subjects give is out of reach.
OUT_OF_REACH = 4


class SupplyError(ValueError):
    """The subjects cannot supply a trial of this size."""


@dataclass(frozen=True)
class Enrolment:
    """How subjects enter, and the `cap` on their number."""

    accrual: Accrual | None
    cap: Cap = None

    def __post_init__(self) -> None:
        if not (self.cap is None or callable(self.cap)):
            whole_number("subjects, unless it is a function of n,", self.cap, most=limits.SUBJECTS)

    def facts(self) -> dict[str, str]:
        facts = self.accrual.facts() if self.accrual else {}
        if self.cap is not None:
            facts["most subjects"] = "a function of n" if callable(self.cap) else f"{self.cap:g}"
        return facts

    def may_fall_short(self, looks: Looks) -> bool:
        """Return whether some sample size could need more subjects or events than there are."""
        ends = math.isfinite(self._most_entries())
        return ends or self.cap is not None or isinstance(looks, Events)

    def size(
        self,
        looks: Looks,
        sizes: Sequence[int],
        calendars_of: TrialCalendars,
        enough: int | None = None,
    ) -> int:
        """Return how many subjects to draw, or raise a SupplyError if they cannot supply the looks.

        `enough` is a number that is sure to reach the final number of events, if one is known.
        """
        cap = self._cap(sizes[0])
        if isinstance(looks, Events):
            subjects = cap or enough or self._without_cap(sizes[-1], calendars_of)
            _check_events(sizes, subjects, _rehearsed(calendars_of, subjects))
            return subjects
        if cap is not None and cap < sizes[-1]:
            raise SupplyError(
                f"At n={sizes[0]} the trial would enrol {sizes[-1]}, but subjects={cap}. With "
                "these looks n sets the enrolment: leave `subjects` out, or lower n."
            )
        if isinstance(looks, Dates):
            self._check_dates(looks, sizes[-1])
        elif (total := self._most_entries()) < (math.sqrt(sizes[-1]) + OUT_OF_REACH / 2) ** 2:
            raise SupplyError(
                f"Accrual ends after about {total:.0f} subjects, so a look at {sizes[-1]} may "
                "never come. Make its last rate positive, or use Events or Dates."
            )
        return sizes[-1]

    def _cap(self, n: int) -> int | None:
        if not callable(self.cap):
            return None if self.cap is None else int(self.cap)
        check_limit(f"subjects({n})", cap := self.cap(n), limits.SUBJECTS)
        if not (is_number(cap) and 1 <= cap < math.inf):
            raise ValueError(f"subjects({n}) must return a number of at least 1, not {cap!r}.")
        return math.ceil(cap - 1e-9)

    def _most_entries(self) -> float:
        """Return the expected number of entries ever, which is finite if the rate falls to 0."""
        if self.accrual is None or self.accrual.time:
            return math.inf
        total = self.accrual.expected_by(NEVER, 0)
        return total if total < math.sqrt(NEVER) else math.inf

    def _check_dates(self, dates: Dates, n: int) -> None:
        if self.accrual is None:
            raise ValueError("Looks at Dates need a calendar: give accrual_rate or accrual_time.")
        if (expected := self.accrual.expected_by(dates[0], n)) < 1:
            raise ValueError(
                f"The date {dates[0]:g} is before anyone enrols: {expected:.2g} subjects are "
                "expected by then. Move it, and check that accrual has the same unit of time."
            )

    def _without_cap(self, events: int, calendars_of: TrialCalendars) -> int:
        """Return so many subjects that enrolment is still open at the final look of any trial."""
        if self.accrual and self.accrual.time:
            raise ValueError(
                "With Events, accrual_time needs `subjects`: how many enter in that time, as a "
                "number or a function of n."
            )
        subjects, margin = 2 * events + 10, 1.25 + 5 / math.sqrt(events)
        while subjects < MOST_SUBJECTS_PER_EVENT * events:
            calendars = _rehearsed(calendars_of, subjects)
            enrolled = max(Look(EVENTS, events).moment(calendar)[1] for calendar in calendars)
            if enrolled < len(calendars[0].entry):
                return math.ceil(margin * (enrolled + 1) * subjects / len(calendars[0].entry))
            subjects *= 2
        raise SupplyError(
            f"{subjects // 2:,} subjects would not supply {events} events. Check the hazard and "
            "the unit of time, or cap enrolment with `subjects`."
        )


def _rehearsed(calendars_of: TrialCalendars, subjects: int) -> list[Calendar]:
    """Return the calendars of trials with so many subjects, if those fit in memory."""
    check_limit("The number of subjects that these events need", subjects, limits.SUBJECTS)
    require_memory(
        f"Trials of {subjects:,} subjects",
        PILOT_CALENDARS * BYTES_PER_REHEARSED * subjects,
        "Give fewer `subjects` or a smaller n, and check the hazard and the unit of time.",
    )
    return calendars_of(subjects)


def _check_events(sizes: Sequence[int], subjects: int, calendars: list[Calendar]) -> None:
    """Raise a SupplyError if trials like these fall far short of the final look's events."""
    counts = np.array([len(calendar.sorted_events(len(calendar.entry))) for calendar in calendars])
    entrants, mean = len(calendars[0].entry), counts.mean()
    # A few rehearsals may happen to agree, so the spread is at least a binomial count's.
    spread = math.sqrt(max(counts.var(ddof=1), (mean + 1) * (1 - mean / entrants)))
    if sizes[-1] > min(mean + OUT_OF_REACH * spread, entrants):
        raise SupplyError(
            f"At n={sizes[0]} the final look needs {sizes[-1]} events, but the subjects (at most "
            f"{subjects}) supply about {mean:.0f} in all. Raise `subjects`, follow them longer, "
            "or lower n."
        )
