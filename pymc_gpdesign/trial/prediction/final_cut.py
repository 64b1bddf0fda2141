"""What the final analysis would see of completed data.

Outcomes go on being lost at the rate seen so far, and a look at a number of events or on a date
cuts off what comes later. The data sets of one batch may then differ in size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.posterior.model import Batch, Data, Problem
from pymc_gpdesign.trial.observers import NEVER, Snapshot
from pymc_gpdesign.trial.protocol import ENROLMENT, EVENTS
from pymc_gpdesign.trial.subjects import Names, SubjectRows
from pymc_gpdesign.trial.timeline import Plan

# Delays that stand for their distribution.
DELAYS = 1024


@dataclass(frozen=True)
class FinalCut:
    """Cuts completed data to what the final analysis of this plan would see."""

    problem: Problem
    subject_rows: SubjectRows
    plan: Plan

    def __post_init__(self) -> None:
        if not self._waits and (
            self.subject_rows.unit is not None or len(self.subject_rows.groups) > 1
        ):
            raise ValueError(
                "With Events or Dates, predictive probabilities need one row per subject, in "
                "arrays of one length. Stack the arms and give each visit a column, or use looks "
                "by enrolment."
            )

    @property
    def _waits(self) -> bool:
        """Whether the final analysis waits for every outcome."""
        return self.plan.final.kind == ENROLMENT

    def sees_all(self, snapshot: Snapshot) -> bool:
        """Return whether the final analysis would see the completed data as they are."""
        return self._waits and not (snapshot.lost or self.subject_rows.masked)

    def __call__(
        self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator, *, enrols: bool
    ) -> Batch:
        """Return the batch as it would be analysed. Unless the trial `enrols`, nobody is added."""
        if not enrols:
            names = [*self.subject_rows.names, *self.subject_rows.per_unit]
            batch = batch.with_columns(
                **{k: batch.columns[k][:, : len(snapshot.enrolled[k])] for k in names}
            )
        if self.sees_all(snapshot):
            return batch
        if self.subject_rows.censoring is not None:
            return self._times(snapshot, batch, rng)
        return self._outcomes(snapshot, batch, rng)

    def _entries(
        self, snapshot: Snapshot, entered: np.ndarray, batch: Batch, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the dates of entry over (data set, subject), drawn for the future subjects."""
        assert self.plan.accrual is not None
        future = batch.columns[self.subject_rows.names[0]].shape[1] - len(entered)
        drawn = self.plan.accrual.after(rng, _now(snapshot), batch.size, future)
        return np.hstack([np.broadcast_to(entered, (batch.size, len(entered))), drawn])

    def _times(self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator) -> Batch:
        """Return the batch with its times censored at the final look, and no later entrants."""
        censoring, final, now = self.subject_rows.censoring, self.plan.final, _now(snapshot)
        assert censoring is not None
        time, event = batch.columns[censoring.time], censoring.events(batch.columns)
        # Counted back from now, a follow-up that has ended ends now, which is soon enough.
        entry = self._entries(snapshot, now - snapshot.enrolled[censoring.time], batch, rng)
        end = entry + time
        end[:, np.flatnonzero(~snapshot.pending)] = now
        planned = (
            _event_or_last_end(final.at, entry, end, event) if final.kind == EVENTS else final.at
        )
        close = np.maximum(planned, now)
        cut = end > close
        time = np.where(cut, np.maximum(close - entry, np.finfo(float).eps), time)
        batch = batch.with_columns(**censoring.columns(time, event * (1.0 - cut)))
        return batch.keep_rows(self.subject_rows.groups[0], entry <= close)

    def _outcomes(self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator) -> Batch:
        """Return the batch without the outcomes that would be lost, or arrive too late."""
        subject_rows, kept, unknown = self.subject_rows, {}, Data()
        by_part = subject_rows.parts(self.problem, snapshot.enrolled) if snapshot.lost else None
        for part in by_part or subject_rows.groups:
            missing = self._missing(snapshot, batch, part, rng)
            kept[tuple(subject_rows.with_its_masks(part))] = ~subject_rows.left_out(
                missing, part, 1
            )
            for name in subject_rows.masked:
                unknown[name] = missing[name].reshape(batch.size, *batch.columns[name].shape[1:])
        batch = Batch(subject_rows.with_masks(batch.columns, unknown), batch.size)
        for names, rows in kept.items():
            batch = batch.keep_rows(names, rows)
        return batch

    def _missing(
        self, snapshot: Snapshot, batch: Batch, part: Names, rng: np.random.Generator
    ) -> Data:
        """Draw what the final look would lack of these arrays, over (data set, row, visit)."""
        masked, rows = self.subject_rows.masked, batch.columns[part[0]].shape[1]
        lost_together = {name: [name] for name in part if name in masked}
        unmasked = [name for name in part if name not in masked]
        if not lost_together or any(np.isnan(snapshot.enrolled[name]).any() for name in unmasked):
            lost_together[unmasked[0]] = unmasked  # these are lost, or arrive, as a whole row
        states = {
            name: _awaited_and_lost(snapshot, self.subject_rows, names, rows)
            for name, names in lost_together.items()
        }
        missing = {name: _losses(*state, batch.size, rng) for name, state in states.items()}
        if not self._waits:
            late = self._too_late(snapshot, batch, missing, part, rng)
            for name, (awaited, _) in states.items():
                by_visit = late.shape[2] == awaited.shape[1]
                missing[name] |= awaited & (late if by_visit else late.any(axis=2, keepdims=True))
        return missing

    def _too_late(
        self, snapshot: Snapshot, batch: Batch, lost: Data, part: Names, rng: np.random.Generator
    ) -> np.ndarray:
        """Return what would arrive after the final look, over (data set, subject, visit)."""
        final, future = self.plan.final, batch.columns[part[0]].shape[1] - len(snapshot.pending)
        if final.kind == EVENTS:  # outcomes are taken to arrive in order of entry
            awaited = np.append(snapshot.pending, np.ones(future, bool))
            arrivals = (~self.subject_rows.left_out(lost, part, 1) & awaited).cumsum(axis=1)
            return (arrivals > final.at - snapshot.facts["outcomes"])[..., None]
        assert snapshot.entry is not None
        entry = self._entries(snapshot, snapshot.entry, batch, rng)
        delay = self.plan.delay
        if delay is None or delay.column:
            waits = batch.columns[delay.column] if delay and delay.column else 0.0
            return (entry + waits > final.at)[..., None]
        delays = delay.draw(rng, DELAYS).reshape(DELAYS, -1)
        delays = delays[np.argsort(delays.max(axis=1))]
        shortest = delays.max(axis=1).searchsorted(_now(snapshot) - entry).clip(max=DELAYS - 1)
        return entry[..., None] + delays[rng.integers(shortest, DELAYS)] > final.at


def _now(snapshot: Snapshot) -> float:
    """Return the date of the snapshot. Real data need none if only the time from now matters."""
    return snapshot.facts.get("calendar_time", 0.0)


def _event_or_last_end(
    events: int, entry: np.ndarray, end: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """Return the date of a final look at a number of events, as `Look.close` does, for each row."""
    close = np.full((len(end), 1), NEVER)
    if events <= end.shape[1]:
        close = np.partition(np.where(event, end, NEVER), events - 1)[:, events - 1 : events]
    if (short := close[:, 0] >= NEVER).any():
        times = np.hstack([entry[short], end[short]])
        close[short, 0] = times.max(axis=1, where=times < NEVER, initial=0)
    return close


def _awaited_and_lost(
    snapshot: Snapshot, subject_rows: SubjectRows, names: Sequence[str], rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return what is still to arrive and what is lost, over (row, visit)."""
    known, by_visit = snapshot.enrolled, names[0] in subject_rows.masked
    enrolled = len(known[names[0]])

    def laid_out(marks: Mapping[str, np.ndarray], future: bool) -> np.ndarray:
        visits = int(np.prod(known[names[0]].shape[1:])) if by_visit else 1
        table = np.full((rows, visits), future)
        table[:enrolled] = False
        for marked in (marks[name].reshape(enrolled, -1) for name in names if name in marks):
            table[:enrolled] |= marked if by_visit else marked.any(axis=1, keepdims=True)
        return table

    lost = laid_out(snapshot.lost or {}, False)
    return laid_out({name: np.isnan(known[name]) for name in names}, True) & ~lost, lost


def _losses(
    is_open: np.ndarray, lost: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the losses over (data set, row, visit), at the rates seen so far.

    A visit's rate of loss depends on whether the visit before was lost.
    """
    drawn, rates = np.repeat(lost[None], count, axis=0), np.array([0.0, 1.0])
    for visit in range(lost.shape[1] * lost.any()):
        for before in (0, 1) if visit else (0,):
            alike = ~is_open[:, visit] & (lost[:, visit - 1] == before if visit else True)
            rates[before] = lost[alike, visit].mean() if alike.any() else rates[before]
        chances = rates[drawn[:, :, visit - 1].astype(int)] if visit else rates[0]
        drawn[:, :, visit] |= is_open[:, visit] & (rng.random(drawn.shape[:2]) < chances)
    return drawn
