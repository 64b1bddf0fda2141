"""What is known about a trial at one analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.model import Censoring, Data
from pymc_gpdesign.trial.timeline.roster import Names, Roster

INSTANT = 1e-10  # as a share of the longest time
NOBODY = np.zeros(0, bool)


@dataclass(slots=True)
class Snapshot:
    """Nothing in here depends on an outcome that has not been seen.

    `data` is what the posterior gets. `enrolled` also has the rows whose outcomes are `pending` or
    `lost`, with NaN for those outcomes; a time to an event is censored in both. `pending` runs
    over the rows of each group in turn. `entry` is when the enrolled entered, if that is known.
    With arms, it has the `arm` of each of the enrolled, which are `open`, and the `future` ones.
    """

    data: Data
    enrolled: Data
    pending: np.ndarray
    facts: dict[str, float] = field(default_factory=dict)
    lost: Mapping[str, np.ndarray] | None = None
    entry: np.ndarray | None = None
    arm: np.ndarray | None = None
    open: tuple[bool, ...] | None = None
    future: np.ndarray | None = None


def awaiting_outcomes(
    data: Data,
    waiting: Mapping[str, np.ndarray],
    roster: Roster,
    parts: Sequence[Names] | None = None,
    *,
    counted: bool = False,
) -> Snapshot:
    """`waiting` marks each outcome's pending rows or values. Any other NaN is lost.

    Data with NaN need their `parts`. With `counted`, the facts include the complete outcomes.
    """
    enrolled, unknown, lost = dict(data), dict(waiting), {}
    for name, mask in waiting.items():
        values = enrolled[name] = data[name].astype(float)
        if parts is not None:
            gone = np.isnan(values)
            gone[mask] = False
            if gone.any():
                lost[name] = gone
        values[mask] = np.nan
        if name in lost or name in roster.masked:
            unknown[name] = np.isnan(values)
    seen = roster.with_masks(data, unknown)
    for part in parts or roster.groups:
        if (left_out := roster.left_out(unknown, part)) is not None:
            kept = ~left_out
            seen |= {name: seen[name][kept] for name in roster.with_its_masks(part)}
    pending = [rows_with(waiting, group, data) for group in roster.groups]
    snapshot = Snapshot(seen, enrolled, np.concatenate([NOBODY, *pending]), lost=lost)
    snapshot.facts["pending"] = int(np.count_nonzero(snapshot.pending))
    if lost:
        snapshot.facts["lost"] = sum(rows_with(lost, part, data).sum() for part in parts or ())
    if counted:
        snapshot.facts["outcomes"] = completes(data, unknown, roster, snapshot.pending).sum()
    return snapshot


def completes(
    data: Data, unknown: Mapping[str, np.ndarray], roster: Roster, pending: np.ndarray
) -> np.ndarray:
    """Over the rows of each group in turn, or over units: nothing is pending, and not all lost."""
    rows = [(roster.left_out(unknown, group), len(data[group[0]])) for group in roster.groups]
    usable = np.concatenate([np.ones(n, bool) if out is None else ~out for out, n in rows])
    if roster.unit is None:
        return usable & ~pending
    units, [count] = data[roster.unit].astype(int), roster.enrolled(data)
    return (np.bincount(units, usable, count) > 0) & (np.bincount(units, pending, count) == 0)


def rows_with(marks: Mapping[str, np.ndarray], names: Names, data: Data) -> np.ndarray:
    rows = np.zeros(len(data[names[0]]), bool)
    for name in names:
        if (own := marks.get(name)) is not None:
            rows |= own if own.ndim == 1 else own.any(axis=tuple(range(1, own.ndim)))
    return rows


def censored_at(
    data: Data,
    censoring: Censoring,
    event: np.ndarray,
    entry: np.ndarray,
    end: np.ndarray,
    now: float,
) -> Snapshot:
    """Subjects whose `end` is to come are censored at the time that they have been followed."""
    time, seen, event, pending, events, waiting = _censored(
        data[censoring.time], event, entry, end, now
    )
    return Snapshot(
        data | censoring.columns(seen, event),
        data | censoring.columns(time, event),
        pending,
        {"events": events, "pending": waiting},
    )


def censored_snapshot(data: Data, pending: np.ndarray, censoring: Censoring) -> Snapshot:
    """For data that are censored already."""
    data = data | {censoring.time: data[censoring.time].astype(float)}
    entry, end = np.full(len(pending), -np.inf), pending.astype(float)
    return censored_at(data, censoring, censoring.events(data), entry, end, 0.0)


@compiled
def _censored(
    whole_time: np.ndarray, whole_event: np.ndarray, entry: np.ndarray, end: np.ndarray, now: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, int]:
    n = whole_time.size
    time, seen, event, pending = (
        np.empty(n),
        np.empty(n),
        np.empty(n, np.int64),
        np.empty(n, np.bool_),
    )
    # Short loops without branches, which vectorize.
    for i in range(n):
        followed, whole = now - entry[i], whole_time[i]
        time[i] = seen[i] = followed if (end[i] > now) & (followed < whole) else whole
    events = waiting = unseen = 0
    for i in range(n):
        pending[i] = end[i] > now
        waiting += pending[i]
    for i in range(n):
        event[i] = whole_event[i] & (not pending[i])
        events, unseen = events + event[i], unseen + (time[i] == 0)
    # The subject who has just enrolled has time 0, where many likelihoods have no derivative.
    if unseen:
        instant = INSTANT * (time.max() or 1.0)
        for i in range(n):
            seen[i] = instant if time[i] == 0 and not event[i] else time[i]
    return time, seen, event, pending, events, waiting
