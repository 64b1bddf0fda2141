"""What the final analysis would see of completed data.

Outcomes go on being lost at the rate seen so far, and a look at a number of events or on a date
cuts off what comes later. The data sets of one batch may then differ in size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.posterior.model import Batch, Data, Problem
from pymc_gpdesign.trial.observers import NEVER, Snapshot
from pymc_gpdesign.trial.subjects import Names, SubjectRows
from pymc_gpdesign.trial.timeline import AtDate, AtEnrolment, AtEvents, Plan

# Delays that stand for their distribution.
DELAYS = 1024


@dataclass(frozen=True)
class FinalCut:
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
        return isinstance(self.plan.final, AtEnrolment)

    def sees_all(self, snapshot: Snapshot) -> bool:
        return self._waits and not (snapshot.lost or self.subject_rows.masked)

    def __call__(
        self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator, *, enrols: bool
    ) -> Batch:
        """Unless the trial still `enrols`, the future subjects are left out."""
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

    def _entries(self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """Of the future subjects, over (data set, subject)."""
        assert self.plan.accrual is not None
        name = self.subject_rows.names[0]
        future = batch.columns[name].shape[1] - len(snapshot.enrolled[name])
        return self.plan.accrual.after(rng, _now(snapshot), batch.size, future)

    def _times(self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator) -> Batch:
        censoring, final, now = self.subject_rows.censoring, self.plan.final, _now(snapshot)
        assert censoring is not None
        time, event = batch.columns[censoring.time], censoring.events(batch.columns)
        # Counted back from now, a follow-up that has ended ends now, which is soon enough.
        so_far = snapshot.enrolled[censoring.time]
        entry = np.hstack(
            [
                np.broadcast_to(now - so_far, (batch.size, len(so_far))),
                self._entries(snapshot, batch, rng),
            ]
        )
        end = entry + time
        end[:, np.flatnonzero(~snapshot.pending)] = now
        if isinstance(final, AtEvents):
            close = _event_or_last_end(final.events, entry, end, event)
        else:
            assert isinstance(final, AtDate)
            close = np.full((batch.size, 1), final.date)
        close = np.maximum(close, now)
        cut = end > close
        time = np.where(cut, np.maximum(close - entry, np.finfo(float).eps), time)
        batch = batch.with_columns(**censoring.columns(time, event * (1.0 - cut)))
        return batch.with_only(self.subject_rows.groups[0], entry <= close)

    def _outcomes(self, snapshot: Snapshot, batch: Batch, rng: np.random.Generator) -> Batch:
        subject_rows, known, kept, unknown = self.subject_rows, snapshot.enrolled, {}, Data()
        for part in (
            subject_rows.parts(self.problem, known) if snapshot.lost else subject_rows.groups
        ):
            rows = batch.columns[part[0]].shape[1]
            shares = {name: [name] for name in part if name in subject_rows.masked}
            others = [name for name in part if name not in shares]
            if not shares or any(np.isnan(known[name]).any() for name in others):
                shares[others[0]] = others  # these are lost, or arrive, as a whole row
            states = {
                name: _state(snapshot, subject_rows, own, rows) for name, own in shares.items()
            }
            own = {k: _losses(*state, batch.size, rng) for k, state in states.items()}
            if not self._waits:
                late = self._too_late(snapshot, batch, own, part, rng)
                for name, (is_open, _) in states.items():
                    visits = (
                        late if late.shape[2] == is_open.shape[1] else late.any(2, keepdims=True)
                    )
                    own[name] |= is_open & visits
            left_out = subject_rows.left_out(own, part, 1)
            assert left_out is not None
            kept[tuple(subject_rows.with_its_masks(part))] = ~left_out
            unknown |= {
                k: own[k].reshape(batch.size, *batch.columns[k].shape[1:])
                for k in subject_rows.masked
            }
        batch = Batch(subject_rows.with_masks(batch.columns, unknown), batch.size)
        for names, own_rows in kept.items():
            batch = batch.with_only(names, own_rows)
        return batch

    def _too_late(
        self, snapshot: Snapshot, batch: Batch, lost: Data, part: Names, rng: np.random.Generator
    ) -> np.ndarray:
        """Over (data set, subject, visit): what would arrive after the final look, if open."""
        final, future = self.plan.final, batch.columns[part[0]].shape[1] - len(snapshot.pending)
        if isinstance(final, AtEvents):  # outcomes are taken to arrive in order of entry
            left_out = self.subject_rows.left_out(lost, part, 1)
            assert left_out is not None
            new = ~left_out & np.append(snapshot.pending, np.ones(future, bool))
            return (new.cumsum(axis=1) > final.events - snapshot.facts["outcomes"])[..., None]
        assert isinstance(final, AtDate)
        assert snapshot.entry is not None
        entry = np.hstack(
            [
                np.broadcast_to(snapshot.entry, (batch.size, len(snapshot.entry))),
                self._entries(snapshot, batch, rng),
            ]
        )
        delay = self.plan.delay
        if delay is None or delay.column:
            waits = batch.columns[delay.column] if delay and delay.column else 0.0
            return (entry + waits > final.date)[..., None]
        delays = delay.draw(rng, DELAYS).reshape(DELAYS, -1)
        delays = delays[np.argsort(delays.max(axis=1))]
        shortest = delays.max(axis=1).searchsorted(_now(snapshot) - entry).clip(max=DELAYS - 1)
        return entry[..., None] + delays[rng.integers(shortest, DELAYS)] > final.date


def _now(snapshot: Snapshot) -> float:
    """Real data need no date where only the time from now on matters."""
    return snapshot.facts.get("calendar_time", 0.0)


def _event_or_last_end(
    events: int, entry: np.ndarray, end: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """`AtEvents.close`, for each row."""
    close = np.full((len(end), 1), NEVER)
    if events <= end.shape[1]:
        close = np.partition(np.where(event, end, NEVER), events - 1)[:, events - 1 : events]
    if (short := close[:, 0] >= NEVER).any():
        times = np.hstack([entry[short], end[short]])
        close[short, 0] = times.max(axis=1, where=times < NEVER, initial=0)
    return close


def _state(
    snapshot: Snapshot, subject_rows: SubjectRows, names: Sequence[str], rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Over (row, visit): what is still open, and what has been lost. Only a mask has visits."""
    known, by_visit = snapshot.enrolled, names[0] in subject_rows.masked
    enrolled = len(known[names[0]])

    def laid_out(marks: Mapping[str, np.ndarray], future: bool) -> np.ndarray:
        visits = int(np.prod(known[names[0]].shape[1:])) if by_visit else 1
        table = np.full((rows, visits), future)
        table[:enrolled] = False
        for own in (marks[name].reshape(enrolled, -1) for name in names if name in marks):
            table[:enrolled] |= own if by_visit else own.any(axis=1, keepdims=True)
        return table

    lost = laid_out(snapshot.lost or {}, False)
    return laid_out({name: np.isnan(known[name]) for name in names}, True) & ~lost, lost


def _losses(
    is_open: np.ndarray, lost: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Over (data set, row, visit). A visit's rate of loss depends on whether the last was lost."""
    drawn, rates = np.repeat(lost[None], count, axis=0), np.array([0.0, 1.0])
    for visit in range(lost.shape[1] * lost.any()):
        for before in (0, 1) if visit else (0,):
            alike = ~is_open[:, visit] & (lost[:, visit - 1] == before if visit else True)
            rates[before] = lost[alike, visit].mean() if alike.any() else rates[before]
        chances = rates[drawn[:, :, visit - 1].astype(int)] if visit else rates[0]
        drawn[:, :, visit] |= is_open[:, visit] & (rng.random(drawn.shape[:2]) < chances)
    return drawn
