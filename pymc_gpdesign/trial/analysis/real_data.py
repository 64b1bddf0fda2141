"""A user's table at one analysis, as a snapshot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.cox import with_ties
from pymc_gpdesign.posterior.model import EVENT, TIME, Data, check_coding
from pymc_gpdesign.trial.analysis.subject_arrays import subject_arrays
from pymc_gpdesign.trial.design import Design, problem_of
from pymc_gpdesign.trial.inputs.cells import as_array
from pymc_gpdesign.trial.inputs.columns import Frame, as_data, columns_of
from pymc_gpdesign.trial.inputs.names import check_names, needed_names
from pymc_gpdesign.trial.inputs.spreadsheets import blank_rows, with_headers
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.timeline.snapshot import Snapshot, awaiting_outcomes, censored_snapshot

PENDING = "pending"


@dataclass(frozen=True)
class RealData:
    """`subject_names` have `rows` rows each. Unless those count all subjects, `doubt` says why."""

    snapshot: Snapshot
    subject_names: list[str]
    rows: int
    doubt: str | None
    pending_is_stated: bool


def read_real_data(design: Design, table: Any, follow_up: float | None) -> RealData:
    problem, data = problem_of(design), _read_table(design, table)
    flags = data.pop(PENDING, None) if PENDING not in problem.graph.data_names else None
    names, doubt = subject_arrays(design, data)
    rows = len(data[names[0]]) if names else 0
    snapshot = _snapshot(design, data, names, rows, flags, follow_up)
    return RealData(snapshot, names, rows, doubt, flags is not None)


def _read_table(design: Design, table: Any) -> Data:
    graph = problem_of(design).graph
    own = {PENDING, "arm"} if isinstance(design.predictive, Hazard) else {PENDING}
    arrays = {k for k in graph.data_names if graph.inputs[k].ndim and k not in design.fixed_data}
    columns = with_headers(columns_of(table, "data"), sorted(arrays | own), "data")
    check_names(design, [str(name) for name in columns], "data")
    blank, filled = blank_rows(columns)
    needed, dims = needed_names(design, columns) | own, graph.model.named_vars_to_dims
    if blank.any():
        outcomes = [] if {"time", "event"} <= set(columns) else graph.observed_names() or arrays
        others = [name for name in filled if name not in outcomes]
        if needed.intersection(others):  # a subject would have these, whatever is pending
            columns = Frame(
                {k: as_array(v)[~blank] if np.ndim(v) else v for k, v in columns.items()}
            )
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
    design: Design,
    data: Data,
    names: list[str],
    rows: int,
    flags: np.ndarray | None,
    follow_up: float | None,
) -> Snapshot:
    problem = problem_of(design)
    lengths = {name: len(value) for name, value in data.items() if value.ndim}
    if flags is not None and (flags.shape != (rows,) or not np.isin(flags, (0, 1)).all()):
        raise ValueError(f"{PENDING!r} must be True or False for each of the {rows} subjects.")
    if {"time", "event"} <= set(names):
        return _survival_snapshot(design, data, flags, follow_up)

    pending = np.zeros(rows, bool) if flags is None else flags.astype(bool)
    gaps = [name for name, value in data.items() if np.isnan(value).any()]
    observed = [name for name in problem.graph.observed_names() if name in names]
    covariates = [name for name in gaps if name not in (observed or names)]
    if covariates:
        raise ValueError(
            f"{listed(covariates)} has missing values, but only an outcome can be pending. Fill "
            "them in, or leave those rows out."
        )
    missing = np.any(
        [np.isnan(data[k]).reshape(rows, -1).any(axis=1) for k in gaps] or [pending], axis=0
    )
    if flags is not None and (missing != pending).any():
        raise ValueError(
            f"The missing values of {listed(gaps)} do not match the column {PENDING!r}. A missing "
            "outcome is taken as pending, and cannot be marked as lost for good. Leave the rows "
            "of lost subjects out, and lower n_max by as many as will be lost in all."
        )
    if missing.any() and len(names) < len(lengths):
        raise ValueError(f"Pending outcomes need columns of one length, not {lengths}.")
    outcomes = gaps or (observed or names if missing.any() else [])
    return awaiting_outcomes(data, missing, names, outcomes)


def _survival_snapshot(
    design: Design, data: Data, flags: np.ndarray | None, follow_up: float | None
) -> Snapshot:
    if gaps := [name for name, value in data.items() if np.isnan(value).any()]:
        raise ValueError(
            f"{listed(gaps)} has missing values. For a subject still in follow-up, give the time "
            f"so far, event 0, and True in a column {PENDING!r}."
        )
    time, event = data["time"], data["event"]
    predicts = isinstance(design.predictive, Hazard)
    check_coding("time", time[None], TIME)
    check_coding("event", event[None], EVENT)
    if predicts:  # a baseline is estimated from the times, and dropout from those below follow_up
        time = with_ties(time.astype(float))
        time = np.where(np.isclose(time, follow_up or np.inf, 1e-8, 0), follow_up or 0, time)
        data = data | {"time": time}
    if predicts and not np.isin(data.get("arm", -1), (0, 1)).all():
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
    pending = np.zeros(len(time), bool) if flags is None else flags.astype(bool)
    if (pending & (event == 1)).any():
        raise ValueError(
            f"A subject with an event cannot be pending. Correct the column {PENDING!r}."
        )
    return censored_snapshot(data, pending)
