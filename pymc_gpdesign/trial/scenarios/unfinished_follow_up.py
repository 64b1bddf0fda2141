"""Warnings of data that a look sees whole or not at all, though their follow-up is under way."""

import math

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Data,
    ModelGraph,
    Problem,
    data_logp_near_start,
    final_outcomes,
    names_read_by_potentials,
    survival_columns,
)
from pymc_gpdesign.trial.inputs import ARM
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.subjects import SubjectRows, probed
from pymc_gpdesign.trial.timeline import Recruitment

# An exposure so short that the chance of k events is proportional to its k-th power.
INSTANT = 1e-9


def warn_of_unfinished_follow_up(
    problem: Problem, recruitment: Recruitment, data: Data, *, names_outcomes: bool
) -> None:
    """Warn of data that a look before the end of follow-up may see wrongly.

    `data` are those of one whole trial. A user who gives a delay of 0, or a delay and `outcomes`,
    has said what a look is to see.
    """
    subject_rows, delay = recruitment.layout.subject_rows, recruitment.delay
    if recruitment.accrual is None or subject_rows.censoring:
        return
    if delay is None:
        _warn_of_exposure(problem, probed(data, subject_rows.masked), is_delayed=False)
    elif delay.is_zero:
        if not by_enrolment(recruitment.protocol.looks):
            _warn_of_uncensored_times(problem.graph, data)
    elif not names_outcomes:
        _warn_of_unit_data(problem.graph, subject_rows)
        if not (subject_rows.unit and delay.column):  # such rows arrive one by one
            _warn_of_exposure(problem, probed(data, subject_rows.masked), is_delayed=True)


def _warn_of_uncensored_times(graph: ModelGraph, data: Data) -> None:
    """Warn of times to an event in a trial with `Events` or `Dates` whose delay is 0."""
    if survival_columns(graph)[0] or {"time", "event"} <= set(data):
        warn(
            "With delay=0, a look by Events or Dates sees each subject's whole follow-up on entry, "
            "and Events counts subjects. Leave `delay` out to have the times censored at each look."
        )


def _warn_of_unit_data(graph: ModelGraph, subject_rows: SubjectRows) -> None:
    """Warn of data with a value for each unit that are observed, or that a loss reads."""
    suspected = {*final_outcomes(graph), *names_read_by_potentials(graph)} - {ARM}
    if read := [name for name in subject_rows.per_unit if name in suspected]:
        warn(
            f"{listed(read)} has a value for each unit, so an analysis sees it on entry, whatever "
            "the delay. If it is an outcome, return it as a further row of its unit. If it is "
            "known on entry, name just the delayed data in `outcomes`."
        )


def _warn_of_exposure(problem: Problem, data: Data, *, is_delayed: bool) -> None:
    """Warn of counts over a time at risk, such as recurrent events, which no look sees in part."""
    if (found := _counts_and_exposure(problem, data)) is None:
        return
    counts, exposure = found
    sees, confirm = (
        ("only the subjects whose follow-up has ended", f"outcomes=[{counts!r}]")
        if is_delayed
        else ("each subject's whole follow-up on entry, before it has happened", "delay=0")
    )
    warn(
        f"The model counts {counts!r} over the exposure {exposure!r}, but an analysis sees {sees}. "
        "To see each subject's follow-up so far, give the counts a column for each period, with "
        "the periods' ends as `delay`, and have the model add up those that have been seen. If the "
        f"analysis is right as it is, say so with {confirm}."
    )


def _counts_and_exposure(problem: Problem, data: Data) -> tuple[str, str] | None:
    """Return the names of a column of counts and of its exposure, if the model has such a pair.

    However the likelihood is written, doubling an instant's exposure doubles it for each event.
    """
    used = problem.graph.used_names
    columns = {name: value for name, value in data.items() if name in used and value.ndim == 1}
    totals = {
        name: value.sum()
        for name, value in columns.items()
        if not (value % 1).any() and value.min(initial=0) == 0 and value.any()
    }
    if LEARNING_RATE in used and not problem.constants[LEARNING_RATE].ndim:
        data = data | {LEARNING_RATE: np.ones(())}
    for exposure, value in columns.items():
        if not totals.keys() - {exposure} or problem.constants[exposure].dtype.kind != "f":
            continue
        instants = [(math.log(INSTANT), math.log(2 * INSTANT))]  # an offset holds the log
        instants += [(INSTANT, 2 * INSTANT)] * bool((value > 0).all())
        for pair in instants:
            short, doubled = (
                data_logp_near_start(problem, data | {exposure: np.full(len(value), instant)})
                for instant in pair
            )
            if short is None or doubled is None:
                continue
            events = (float(doubled) - float(short)) / math.log(2)
            for counts, total in totals.items():
                if counts != exposure and math.isclose(events, total, rel_tol=1e-4):
                    return counts, exposure
    return None
