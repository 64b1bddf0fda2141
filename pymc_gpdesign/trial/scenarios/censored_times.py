"""Times to an event from a user's `generate`, which looks censor as they do survival.Trial's."""

from dataclasses import replace

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import (
    Censoring,
    Data,
    ModelGraph,
    censored_names,
    censoring_of,
    survival_columns,
)
from pymc_gpdesign.trial.observers import NEVER
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.scenarios.generator import Generator
from pymc_gpdesign.trial.subjects import RowLayout
from pymc_gpdesign.trial.timeline import Accrual, Delay


def censoring_in(
    generator: Generator, accrual: Accrual | None, delay: Delay | None
) -> Censoring | None:
    """Return how the generated data mark censoring, or None if no look has to censor them."""
    graph, example, looks = generator.problem.graph, generator.example, generator.design.looks
    sees_all = by_enrolment(looks) and len(looks) == 1 and (delay or not accrual)
    if sees_all or (delay and delay.is_zero):
        return None
    # A look on a date or at an event cannot wait for anyone.
    or_followed_whole = by_enrolment(looks) * (
        " If each stage is indeed followed to its end before its analysis, say so with delay=0."
    )
    names = [k for k in graph.once("censored", lambda: censored_names(graph)) if k in example]
    censoring = censoring_of(graph) or _censoring_by_name(graph, example, names)
    if not (censoring and {censoring.time, censoring.marker} <= set(example)):
        if not names:
            return None
        raise ValueError(
            f"generate returns censored times ({listed(names)}), but not as one time with its "
            "event, so an analysis would see follow-up that has not happened yet. Give the model "
            "one column of times and one of events. With several endpoints, return a row for each "
            "subject and endpoint, name the subjects' column as `unit`, and give cox_loss the "
            "endpoint as `strata`. Or analyse once, when all follow-up has ended: looks=(1,), "
            f"without accrual.{or_followed_whole}"
        )
    if accrual is None:
        raise ValueError(
            f"generate returns censored times ({censoring.time!r}), and without a calendar an "
            "analysis would see follow-up that has not happened yet. Give the Scenario an "
            f"accrual_rate or accrual_time.{or_followed_whole}"
        )
    if delay and delay.column != censoring.time:
        raise ValueError(
            f"generate returns censored times ({censoring.time!r}). An analysis sees each event as "
            "it happens, and all other data on entry, so `delay` cannot apply. Leave it out. To "
            f"follow subjects for a fixed time, censor them there in generate.{or_followed_whole}"
        )
    return censoring


def _censoring_by_name(graph: ModelGraph, example: Data, censored: list[str]) -> Censoring | None:
    """Return the censoring of columns named "time" and "event", unless there are further times."""
    if not ({"time", "event"} <= set(example) and np.isin(example["event"], (0, 1)).all()):
        return None
    times = {*survival_columns(graph)[0], *graph.observed_names()}.intersection(censored)
    return Censoring() if times <= {"time", "event"} else None


def censored_layout(layout: RowLayout, censoring: Censoring) -> RowLayout:
    """Return the layout of data that can be censored: all of their arrays must line up."""
    if len(layout.subject_rows.groups) > 1:
        raise ValueError(
            "To be censored at each look, data that change with n need one row per subject, all "
            f"of one length. Check {listed(layout.subject_rows.names)}."
        )
    if censoring.time in layout.subject_rows.per_unit:
        raise ValueError(
            f"{censoring.time!r} has a value for each unit, beside data with a row for each visit, "
            "and an analysis cannot censor both. Give every array one row per subject, or analyse "
            "once, when all follow-up has ended: looks=(1,), without accrual."
        )
    return replace(
        layout, subject_rows=replace(layout.subject_rows, censoring=censoring, masked=())
    )


def with_finite_times(data: Data, censoring: Censoring) -> Data:
    """Return the data with times as floats. An infinite one becomes NEVER, without an event."""
    time = np.minimum(data[censoring.time], NEVER, dtype=float)
    if (endless := time == NEVER).any():
        return data | censoring.columns(time, censoring.events(data) * (1 - endless))
    return data | {censoring.time: time}
