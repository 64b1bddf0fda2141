"""A user's table at one analysis, as a snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.cox import merge_near_ties
from pymc_gpdesign.posterior.model import Censoring, Data, censoring_of
from pymc_gpdesign.trial.design import (
    Design,
    array_names,
    check_names,
    draws_times,
    needed_names,
    problem_of,
    protocol_of,
)
from pymc_gpdesign.trial.hazards import Hazard
from pymc_gpdesign.trial.inputs import (
    as_data,
    blank_rows,
    subject_columns,
    without_rows,
)
from pymc_gpdesign.trial.observers import (
    Snapshot,
    awaiting_outcomes,
    censored_snapshot,
    check_times,
    rows_with,
)
from pymc_gpdesign.trial.protocol import Dates, by_enrolment
from pymc_gpdesign.trial.real_data.arms import with_arm_positions
from pymc_gpdesign.trial.real_data.subject_arrays import subject_arrays, with_final_rows
from pymc_gpdesign.trial.subjects import SubjectRows, mask_name

PENDING, ENTRY = "pending", "entry"


@dataclass(frozen=True)
class RealData:
    """A real trial's data at one analysis.

    Attributes
    ----------
    subject_rows : SubjectRows
        With the final rows that n_max names, or else those so far.
    doubt : str, optional
        Why one number cannot count the subjects, if it cannot.
    pending_is_stated : bool
        Whether the table says which subjects are pending.
    """

    snapshot: Snapshot
    subject_rows: SubjectRows
    doubt: str | None
    pending_is_stated: bool

    @property
    def rows(self) -> int:
        """The number of enrolled subjects."""
        return sum(self.subject_rows.enrolled(self.snapshot.enrolled))


def read_real_data(
    design: Design, table: Any, n_max: Any, follow_up: float | None, simulated: SubjectRows | None
) -> RealData:
    """Read a user's table. `simulated` has the rows of the trial's scenario, if that is given."""
    unit = simulated and simulated.unit
    needed = [*([unit] if unit else []), *(simulated.names if simulated else ())]
    data, model_names = _read_table(design, table, needed), problem_of(design).graph.data_names
    flags, entry = (None if k in model_names else data.pop(k, None) for k in (PENDING, ENTRY))
    if simulated and unit:
        subject_rows, doubt = _with_units(simulated, data, unit), None
    else:
        subject_rows, doubt = subject_arrays(design, data)
    if isinstance(n_max, Mapping):
        subject_rows, doubt = with_final_rows(design, data, subject_rows, n_max), None
    rows = [len(data[group[0]]) for group in subject_rows.groups]
    if flags is not None:
        if flags.shape != (sum(rows),) or not np.isin(flags, (0, 1)).all():
            raise ValueError(
                f"{PENDING!r} must be True or False for each of the {sum(rows)} subjects"
                + f": those of {listed([g[0] for g in subject_rows.groups])} in turn"
                * (len(rows) > 1)
                + "."
            )
        flags = flags.astype(bool)
    if censoring := _censoring(design, data, subject_rows, flags):
        subject_rows = replace(subject_rows, censoring=censoring)
        snapshot = _survival_snapshot(design, data, censoring, flags, follow_up, subject_rows.unit)
    else:
        snapshot = _snapshot(design, data, subject_rows, flags)
    snapshot.entry = data.get(ENTRY, entry)
    return RealData(snapshot, subject_rows, doubt, flags is not None)


def _with_units(simulated: SubjectRows, data: Data, unit: str) -> SubjectRows:
    """Return the scenario's rows with the number of units in these data."""
    numbers = data.get(unit, np.array([-1]))
    if (numbers < 0).any() or (numbers % 1).any() or len(np.unique(numbers)) <= numbers.max() / 2:
        raise ValueError(f"data needs a column {unit!r} that numbers the units from 0, in turn.")
    names = tuple(name for name in simulated.names if name in data)
    return replace(simulated, groups=(names,), rows=simulated.enrolled(data))


def _censoring(
    design: Design, data: Data, subject_rows: SubjectRows, flags: Any
) -> Censoring | None:
    """Return how the data mark censoring, or None if they are not to be treated as times.

    Under other names than "time" and "event" a censored value may be no time, so it is left alone
    unless something needs it.
    """
    if {"time", "event"} <= set(subject_rows.names):
        return Censoring()
    censoring = censoring_of(problem_of(design).graph)
    if censoring is None or not {censoring.time, censoring.marker} <= set(subject_rows.names):
        return None
    needed = flags is not None or design.predictive == "model" or not by_enrolment(design.looks)
    return censoring if needed and not np.isnan(data[censoring.time]).any() else None


def _read_table(design: Design, table: Any, wanted: list[str]) -> Data:
    """Return the columns that the analysis needs as numeric arrays, without blank rows."""
    graph = problem_of(design).graph
    read_here = (
        {PENDING, "arm"} if isinstance(design.predictive, Hazard) or design.arms else {PENDING}
    )
    read_here |= {
        *wanted,
        *filter(None, [design.cluster]),
        *[ENTRY] * isinstance(design.looks, Dates),
    }
    arrays = array_names(design)
    arrays -= {mask_name(name) for name in arrays}
    columns = subject_columns(table, "data", sorted(arrays | read_here))
    if design.arms:
        columns = with_arm_positions(columns, protocol_of(design))
    check_names(design, [str(name) for name in columns], "data")
    blank, filled = blank_rows(columns)
    needed, dims = needed_names(design, columns) | read_here, graph.model.named_vars_to_dims
    if blank.any():
        outcomes = [] if {"time", "event"} <= set(columns) else graph.observed_names() or arrays
        others = [name for name in filled if name not in outcomes]
        if needed.intersection(others):  # a subject would have these, whatever is pending
            columns = without_rows(columns, blank)
            needed |= needed_names(design, columns)
        elif others:
            raise ValueError(
                f"Row {blank.argmax()} (from 0) of data is blank throughout, {listed(others[:3])} "
                f"included, so it may be no subject or one whose {listed(sorted(outcomes))} is "
                "pending. Remove such rows, as in data.dropna(how='all'), or mark the pending "
                f"subjects in a boolean column {PENDING!r}."
            )
    data = as_data(columns, "data", needed=needed, dims=dims, missing=True)
    if (lengths := [len(value) for value in data.values() if value.ndim]) and not max(lengths):
        raise ValueError("data has no rows.")
    return data


def _snapshot(
    design: Design, data: Data, subject_rows: SubjectRows, flags: np.ndarray | None
) -> Snapshot:
    """Return the snapshot in which missing outcomes are pending or, if not flagged, lost."""
    problem, names = problem_of(design), subject_rows.names
    missing = {name: gaps for name, value in data.items() if (gaps := np.isnan(value)).any()}
    observed = [k for k in (*problem.graph.observed_names(), *subject_rows.masked) if k in names]
    if covariates := [name for name in missing if name not in (observed or names)]:
        raise ValueError(
            f"{listed(covariates)} has missing values, but only an outcome can be pending or lost. "
            "Fill them in, or leave those rows out."
        )
    waiting = {name: np.zeros(data[name].shape, bool) for name in subject_rows.masked} | missing
    if flags is not None:
        ends = np.cumsum([len(data[group[0]]) for group in subject_rows.groups])[:-1]
        for group, flagged in zip(subject_rows.groups, np.split(flags, ends), strict=True):
            if not missing:  # the flagged rows hold placeholders
                waiting |= {
                    name: flagged for name in observed or names if name in group and flagged.any()
                }
            elif (seen := flagged & ~rows_with(missing, group, data)).any():
                raise ValueError(
                    f"The missing values of {listed(missing)} do not match the column {PENDING!r}: "
                    f"row {seen.argmax()} (from 0) is pending, but has its outcomes. Correct it."
                )
            for name in missing.keys() & set(group):
                gaps = missing[name].reshape(len(flagged), -1)
                if (
                    name in subject_rows.masked
                ):  # a visit that was missed before a later one is lost
                    gaps = np.logical_and.accumulate(gaps[:, ::-1], axis=1)[:, ::-1]
                waiting[name] = (gaps & flagged[:, None]).reshape(data[name].shape)
    parts = subject_rows.parts(problem, data) if missing else None
    return awaiting_outcomes(
        data, waiting, subject_rows, parts, counted=not by_enrolment(design.looks)
    )


def _survival_snapshot(
    design: Design,
    data: Data,
    censoring: Censoring,
    flags: np.ndarray | None,
    follow_up: float | None,
    unit: str | None,
) -> Snapshot:
    """Return the snapshot of times to an event, after checking them and the pending `flags`."""
    if gaps := [name for name, value in data.items() if np.isnan(value).any()]:
        raise ValueError(
            f"{listed(gaps)} has missing values. For a subject still in follow-up, give the time "
            f"so far, event 0, and True in a column {PENDING!r}."
        )
    time, event, predicts = data[censoring.time], censoring.events(data), draws_times(design)
    check_times(data, censoring)
    if predicts:  # a baseline is estimated from the times, and dropout from those below follow_up
        time = merge_near_ties(time.astype(float))
        time = np.where(np.isclose(time, follow_up or np.inf, 1e-8, 0), follow_up or 0, time)
        data = data | censoring.columns(time, event * 1)
    arm = data.get("arm", -1 if isinstance(design.predictive, Hazard) else 0)
    if predicts and not design.arms and not np.isin(arm, (0, 1)).all():
        raise ValueError(
            "A survival predictive needs a column 'arm' with 0 (control) or 1 (treated)."
        )
    if follow_up is not None and (time > follow_up * (1 + 1e-8)).any():
        raise ValueError(
            f"Some times exceed follow_up={follow_up:g}. Censor them there, or correct it."
        )
    if (
        flags is None
        and design.predictive is not None
        and ((event == 0) & (time < (follow_up or np.inf))).any()
    ):
        raise ValueError(
            f"Censored subjects may be pending or lost. Add a boolean column {PENDING!r}; if "
            "nobody has dropped out it is (event == 0) & (time < follow_up), and at the end all "
            "False."
        )
    pending = np.zeros(len(time), bool) if flags is None else flags
    if (pending & (event == 1)).any():
        raise ValueError(
            f"A subject with an event cannot be pending. Correct the column {PENDING!r}."
        )
    return censored_snapshot(data, pending, censoring, unit)
