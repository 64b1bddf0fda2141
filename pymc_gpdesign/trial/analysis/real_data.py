"""A user's table at one analysis, as a snapshot."""

from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.design import Design, problem_of
from pymc_gpdesign.trial.inputs.columns import Frame, as_data, columns_of
from pymc_gpdesign.trial.inputs.names import check_names, needed_names
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.timeline.snapshot import Snapshot, awaiting_outcomes, censored_snapshot

PENDING = "pending"


def read_snapshot(
    design: Design, table: Any, follow_up: float | None
) -> tuple[Snapshot, list[str], int]:
    """The snapshot, the names with a row per subject, and the number of rows."""
    problem, columns = problem_of(design), Frame(columns_of(table, "data"))
    check_names(design, [str(name) for name in columns], "data")
    needed = needed_names(design, columns) | {PENDING}
    needed |= {"arm"} if isinstance(design.predictive, Hazard) else set()
    dims = problem.graph.model.named_vars_to_dims
    data = as_data(columns, "data", needed=needed, dims=dims, missing=True)
    flags = data.pop(PENDING, None) if PENDING not in problem.graph.data_names else None
    lengths = {name: len(value) for name, value in data.items() if value.ndim}
    rows = max(lengths.values(), default=0)
    if lengths and not rows:
        raise ValueError("data has no rows.")
    names = [name for name, length in lengths.items() if length == rows]
    if flags is not None and (flags.shape != (rows,) or not np.isin(flags, (0, 1)).all()):
        raise ValueError(f"{PENDING!r} must be True or False for each of the {rows} subjects.")
    if {"time", "event"} <= set(names):
        return _survival_snapshot(design, data, flags, follow_up), names, rows

    pending = np.zeros(rows, bool) if flags is None else flags.astype(bool)
    gaps = [name for name, value in data.items() if np.isnan(value).any()]
    observed = [name for name in problem.graph.observed_names() if name in names]
    covariates = [name for name in gaps if name not in (observed or names)]
    if covariates:
        raise ValueError(
            f"{listed(covariates)} has missing values, but only an outcome can be pending."
        )
    missing = np.any(
        [np.isnan(data[k]).reshape(rows, -1).any(axis=1) for k in gaps] or [pending], axis=0
    )
    if flags is not None and (missing != pending).any():
        raise ValueError(
            f"The missing values of {listed(gaps)} do not match the column {PENDING!r}."
        )
    if missing.any() and len(names) < len(lengths):
        raise ValueError(f"Pending outcomes need columns of one length, not {lengths}.")
    outcomes = gaps or (observed or names if missing.any() else [])
    return awaiting_outcomes(data, missing, names, outcomes), names, rows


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
    if (time < 0).any() or not np.isin(event, (0, 1)).all():
        raise ValueError(
            "'time' must be at least 0, and 'event' 1 for an event or 0 for censoring. "
            "For R's coding of 1 and 2, subtract 1."
        )
    if predicts and not np.isin(data.get("arm", -1), (0, 1)).all():
        raise ValueError(
            "A survival predictive needs a column 'arm' with 0 (control) or 1 (treated)."
        )
    if follow_up is not None and (time > follow_up).any():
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
