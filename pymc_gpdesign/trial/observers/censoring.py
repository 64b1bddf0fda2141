"""The observer of times to an event, which a look censors at each subject's time on study."""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.model import EVENT, TIME, Censoring, Data, check_coding
from pymc_gpdesign.trial.observers.observer import Calendar, FollowUp, Observer
from pymc_gpdesign.trial.observers.snapshot import Snapshot, count_subjects
from pymc_gpdesign.trial.subjects import RowLayout

# Stands for a time of 0, as a share of the longest time.
INSTANT = 1e-10


@dataclass(frozen=True)
class CensoringObserver(Observer):
    """Censors the rows whose follow-up has not ended. A unit's rows share its date of entry."""

    layout: RowLayout
    censoring: Censoring

    def observe(self, data: Data, followed: FollowUp | None) -> Snapshot:
        assert followed is not None
        entry = followed.entry[self.layout.subjects_of(data)[0]]
        end = entry + data[self.censoring.time]
        unit = self.layout.subject_rows.unit
        return _censored_at(data, self.censoring, unit, entry, end, followed.now)

    def calendar(self, data: Data, entry: np.ndarray, delays: np.ndarray | None) -> Calendar:
        subjects = self.layout.subjects_of(data)[0]
        [rows] = self.censoring.events(data).nonzero()
        row_end = entry[subjects] + data[self.censoring.time]
        if isinstance(subjects, slice):  # each subject has one row
            return Calendar(entry, row_end, row_end[rows], rows)
        end = entry.copy()
        np.maximum.at(end, subjects, row_end)
        return Calendar(entry, end, row_end[rows], subjects[rows])


def check_times(data: Data, censoring: Censoring) -> None:
    """Refuse times below 0, and events that are not coded as 0 and 1."""
    check_coding(censoring.time, data[censoring.time][None], TIME)
    if censoring.event_code is not None:
        check_coding(censoring.marker, data[censoring.marker][None], EVENT)


def censored_snapshot(
    data: Data, pending: np.ndarray, censoring: Censoring, unit: str | None = None
) -> Snapshot:
    """Return the snapshot of data that are censored already, such as a real trial's."""
    data = data | {censoring.time: data[censoring.time].astype(float)}
    # With these dates no time is shortened, and just the pending rows end after the look.
    entry, end = np.full(len(pending), -np.inf), pending.astype(float)
    return _censored_at(data, censoring, unit, entry, end, 0.0)


def _censored_at(
    data: Data,
    censoring: Censoring,
    unit: str | None,
    entry: np.ndarray,
    end: np.ndarray,
    now: float,
) -> Snapshot:
    time, fitted_time, event, pending, events = _censored(
        data[censoring.time], censoring.events(data), entry, end, now
    )
    return Snapshot(
        data | censoring.columns(fitted_time, event),
        data | censoring.columns(time, event),
        pending,
        {"events": events, "pending": count_subjects(pending, data, unit)},
    )


@compiled
def _censored(
    whole_time: np.ndarray, whole_event: np.ndarray, entry: np.ndarray, end: np.ndarray, now: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the censored times, those to fit, the events, the pending rows and the event count."""
    n = whole_time.size
    time, fitted_time, event, pending = (
        np.empty(n),
        np.empty(n),
        np.empty(n, np.int64),
        np.empty(n, np.bool_),
    )
    # Short loops without branches, which vectorize.
    for i in range(n):
        followed, whole = now - entry[i], whole_time[i]
        time[i] = fitted_time[i] = followed if (end[i] > now) & (followed < whole) else whole
    events = zeros = 0
    for i in range(n):
        pending[i] = end[i] > now
    for i in range(n):
        event[i] = whole_event[i] & (not pending[i])
        events, zeros = events + event[i], zeros + (time[i] == 0)
    # The subject who has just enrolled has time 0, where many likelihoods have no derivative.
    if zeros:
        instant = INSTANT * (time.max() or 1.0)
        for i in range(n):
            fitted_time[i] = instant if time[i] == 0 and not event[i] else time[i]
    return time, fitted_time, event, pending, events
