"""What is known about a trial at one analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.subjects import Names, SubjectRows

NOBODY = np.zeros(0, bool)


@dataclass(slots=True)
class Snapshot:
    """What is known at one analysis. Nothing in it depends on an outcome that has not been seen.

    Attributes
    ----------
    data : dict of ndarray
        What the posterior is given.
    enrolled : dict of ndarray
        The data of all the enrolled, with NaN for pending and lost outcomes, or censored times.
    pending : ndarray of bool
        The rows that await an outcome, for each group of arrays in turn. It is empty if none can.
    facts : dict
        Counts and dates, under their names in a simulation's Dataset.
    lost : dict of ndarray, optional
        By outcome, the values that will never arrive.
    entry, arm : ndarray, optional
        When each enrolled subject entered, where a prediction needs that, and its arm.
    open : tuple of bool
        The arms that are open.
    future : ndarray, optional
        The arms of the subjects who are yet to enter.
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
    """Return the snapshot of data in which `waiting` marks each outcome's pending rows or values.

    Any other NaN is lost, and data with NaN need the `parts` that lose their rows together. With
    `counted`, the facts include the number of complete outcomes.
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
        if (left_out := subject_rows.left_out(unknown, part)).any():
            seen |= {name: seen[name][~left_out] for name in subject_rows.with_its_masks(part)}
    pending = [rows_with(waiting, group, data) for group in subject_rows.groups]
    snapshot = Snapshot(seen, enrolled, np.concatenate([NOBODY, *pending]), lost=lost)
    snapshot.facts["pending"] = count_subjects(snapshot.pending, data, subject_rows.unit)
    if lost:
        snapshot.facts["lost"] = sum(rows_with(lost, part, data).sum() for part in parts or ())
    if counted:
        snapshot.facts["outcomes"] = complete_rows(
            data, unknown, subject_rows, snapshot.pending
        ).sum()
    return snapshot


def complete_rows(
    data: Data, unknown: Mapping[str, np.ndarray], subject_rows: SubjectRows, pending: np.ndarray
) -> np.ndarray:
    """Return the rows, or else units, of which nothing is pending and something is not lost."""
    usable = np.concatenate(
        [
            np.broadcast_to(~subject_rows.left_out(unknown, group), len(data[group[0]]))
            for group in subject_rows.groups
        ]
    )
    if subject_rows.unit is None:
        return usable & ~pending
    units, [count] = data[subject_rows.unit].astype(int), subject_rows.enrolled(data)
    return (np.bincount(units, usable, count) > 0) & (np.bincount(units, pending, count) == 0)


def count_subjects(rows: np.ndarray, data: Data, unit: str | None) -> int:
    """Return the number of subjects, or units, to which the marked rows belong."""
    return int(np.count_nonzero(rows)) if unit is None else len(np.unique(data[unit][rows]))


def rows_with(marks: Mapping[str, np.ndarray], names: Names, data: Data) -> np.ndarray:
    """Return the rows in which any of these arrays has a marked value."""
    rows = np.zeros(len(data[names[0]]), bool)
    for name in names:
        if (marked := marks.get(name)) is not None:
            rows |= marked if marked.ndim == 1 else marked.any(axis=tuple(range(1, marked.ndim)))
    return rows
