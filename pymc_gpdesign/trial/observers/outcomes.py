"""The observer of outcomes that are delayed, arrive visit by visit, or are lost."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import (
    Data,
    Problem,
    final_outcomes,
    names_read_by_potentials,
)
from pymc_gpdesign.trial.inputs import names_with_gaps, refuse_gaps
from pymc_gpdesign.trial.observers.observer import Calendar, FollowUp, Observer
from pymc_gpdesign.trial.observers.snapshot import (
    NOBODY,
    Snapshot,
    awaiting_outcomes,
    complete_rows,
)
from pymc_gpdesign.trial.subjects import Names, RowLayout, mask_name


@dataclass(frozen=True)
class OutcomeObserver(Observer):
    """Leaves out the outcomes that have not arrived, and those that are NaN and so lost.

    Attributes
    ----------
    find_layout : callable
        Returns the data's layout. A single look at data without losses never asks for it, and so
        may have any number of rows.
    named : sequence of str, optional
        The user's `outcomes`.
    masked : tuple of str
        The outcomes for which the model takes a mask of the values that have been seen.
    delay_column : str, optional
        The column that holds each row's delay.
    counted : bool
        Whether the looks need the number of subjects whose outcomes are complete.
    """

    problem: Problem
    find_layout: Callable[[], RowLayout]
    named: Sequence[str] | None
    masked: Names
    delay_column: str | None
    counted: bool

    def observe(self, data: Data, followed: FollowUp | None) -> Snapshot:
        parts = self._parts_with_losses(data)
        if followed is None and parts is None and not self.masked:
            return Snapshot(data, data, NOBODY)
        subject_rows = self.find_layout().subject_rows
        if followed is None:
            waiting = {name: np.zeros(len(data[name]), bool) for name in self._outcomes}
            snapshot = awaiting_outcomes(data, waiting, subject_rows, parts)
            del snapshot.facts["pending"]
            return snapshot
        arrivals, _ = self._arrivals(data, followed.entry, followed.delays)
        waiting = {name: dates > followed.now for name, dates in arrivals.items()}
        snapshot = awaiting_outcomes(data, waiting, subject_rows, parts, counted=self.counted)
        snapshot.entry = followed.entry
        return snapshot

    def calendar(self, data: Data, entry: np.ndarray, delays: np.ndarray | None) -> Calendar:
        layout, (_, end) = self.find_layout(), self._arrivals(data, entry, delays)
        subjects = np.concatenate(layout.places) if layout.places else np.arange(len(entry))
        if self._parts_with_losses(data) is not None:
            lost = {name: np.isnan(data[name]) for name in self._outcomes}
            rows = sum(len(data[group[0]]) for group in layout.subject_rows.groups)
            kept = complete_rows(data, lost, layout.subject_rows, np.zeros(rows, bool))
            subjects = subjects[np.flatnonzero(kept)]
        return Calendar(entry, end, end[subjects], subjects)

    def check_delays(self, example: Data) -> None:
        """Refuse a column of delays that cannot hold back every outcome of such data."""
        subject_rows, column = self.find_layout().subject_rows, self.delay_column
        if column is None:
            return
        if example[column].ndim != 1 or column not in subject_rows.names:
            raise ValueError(f"The delay {column!r} needs one time for each row of the outcomes.")
        if apart := [k for group in subject_rows.groups if column not in group for k in group]:
            raise ValueError(
                f"The delay {column!r} cannot serve {listed(apart)}, whose rows do not line up "
                "with its own. Stack the arrays into one, with a column for the arm, or give the "
                "delay as a number or a function."
            )

    @functools.cached_property
    def _outcomes(self) -> Names:
        """The data that arrive late: those named, the model's observed ones, or else all."""
        subject_rows, graph = self.find_layout().subject_rows, self.problem.graph
        if self.named is not None:
            if not self.named or not set(self.named) <= set(subject_rows.names):
                raise ValueError(
                    f"outcomes must be among {listed(subject_rows.names)}, not {self.named!r}."
                )
            return tuple(dict.fromkeys([*self.named, *subject_rows.masked]))
        # Nothing tells a loss's outcomes from its covariates. A prior in a Potential has neither.
        in_losses = set(names_read_by_potentials(graph)) & set(subject_rows.names)
        observed = [] if in_losses else final_outcomes(graph)
        found = (*(name for name in observed if name in subject_rows.names), *subject_rows.masked)
        known_on_entry = (subject_rows.unit, self.delay_column)
        return found or tuple(name for name in subject_rows.names if name not in known_on_entry)

    def _parts_with_losses(self, data: Data) -> list[Names] | None:
        """Return the sets of arrays that lose their rows together, or None if nothing is lost."""
        if not (gaps := names_with_gaps(data)):
            return None
        refuse_gaps(data, [k for k in gaps if k not in self._outcomes or np.isinf(data[k]).any()])
        for name in gaps:
            lost = np.isnan(data[name]).reshape(len(data[name]), -1)
            if name not in self.masked and (lost != lost[:, :1]).any():
                raise _needs_mask(name)
        return self.find_layout().subject_rows.parts(self.problem, data)

    def _arrivals(
        self, data: Data, entry: np.ndarray, delays: np.ndarray | None
    ) -> tuple[Data, np.ndarray]:
        """Return the dates of each outcome's rows or visits, and each subject's last date."""
        layout, column, arrivals = self.find_layout(), self.delay_column, Data()
        due = entry.copy() if delays is None else (entry + delays.T).T
        by_visit = self._with_visits(data, due.shape[1]) if due.ndim > 1 else ()
        end = due.max(axis=1) if by_visit else due
        for group, subjects in zip(
            layout.subject_rows.groups, layout.subjects_of(data), strict=True
        ):
            dates = end[subjects]
            if column:
                if data[column].min(initial=0) < 0:
                    raise ValueError(
                        f"The delay {column!r} needs a time of at least 0 for each row."
                    )
                dates = dates + data[column]
                np.maximum.at(end, np.arange(len(end))[subjects], dates)
            for name in (name for name in self._outcomes if name in group):
                arrivals[name] = due[subjects] if name in by_visit else dates
        return arrivals, end

    def _with_visits(self, data: Data, visits: int) -> Names:
        """Return the outcomes that have a column for each visit."""
        names = tuple(name for name in self._outcomes if data[name].shape[1:] == (visits,))
        if not names:
            raise ValueError(
                f"delay has {visits} visits, but none of {listed(self._outcomes)} has a column for "
                "each. With a row per visit, give `unit`, and a column's name as the delay."
            )
        for name in set(names) - set(self.masked):
            raise _needs_mask(name)
        return names


def _needs_mask(name: str) -> ValueError:
    return ValueError(
        f"An analysis would see only part of a row of {name!r}, and the model cannot tell which. "
        f"Give it pm.Data({mask_name(name)!r}) of the same shape, which will be 1 where a value "
        "has been seen, and multiply each value's log likelihood by it. Or return a row per "
        "visit, with `unit`."
    )
