"""What is known about a trial at one analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.subjects import Names, SubjectRows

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
    open: tuple[bool, ...] = ()
    future: np.ndarray | None = None


def awaiting_outcomes(
    data: Data,
    waiting: Mapping[str, np.ndarray],
    subject_rows: SubjectRows,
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
        if name in lost or name in subject_rows.masked:
            unknown[name] = np.isnan(values)
    seen = subject_rows.with_masks(data, unknown)
    for part in parts or subject_rows.groups:
        if (left_out := subject_rows.left_out(unknown, part)) is not None:
            kept = ~left_out
            seen |= {name: seen[name][kept] for name in subject_rows.with_its_masks(part)}
    pending = [rows_with(waiting, group, data) for group in subject_rows.groups]
    snapshot = Snapshot(seen, enrolled, np.concatenate([NOBODY, *pending]), lost=lost)
    snapshot.facts["pending"] = int(np.count_nonzero(snapshot.pending))
    if lost:
        snapshot.facts["lost"] = sum(rows_with(lost, part, data).sum() for part in parts or ())
    if counted:
        snapshot.facts["outcomes"] = completes(data, unknown, subject_rows, snapshot.pending).sum()
    return snapshot


def completes(
    data: Data, unknown: Mapping[str, np.ndarray], subject_rows: SubjectRows, pending: np.ndarray
) -> np.ndarray:
    """Over the rows of each group in turn, or over units: nothing is pending, and not all lost."""
    rows = [
        (subject_rows.left_out(unknown, group), len(data[group[0]]))
        for group in subject_rows.groups
    ]
    usable = np.concatenate([np.ones(n, bool) if out is None else ~out for out, n in rows])
    if subject_rows.unit is None:
        return usable & ~pending
    units, [count] = data[subject_rows.unit].astype(int), subject_rows.enrolled(data)
    return (np.bincount(units, usable, count) > 0) & (np.bincount(units, pending, count) == 0)


def rows_with(marks: Mapping[str, np.ndarray], names: Names, data: Data) -> np.ndarray:
    rows = np.zeros(len(data[names[0]]), bool)
    for name in names:
        if (own := marks.get(name)) is not None:
            rows |= own if own.ndim == 1 else own.any(axis=tuple(range(1, own.ndim)))
    return rows
