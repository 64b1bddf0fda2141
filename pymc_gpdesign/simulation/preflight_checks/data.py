"""Checks for data that would give a posterior, but the wrong one."""

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Batch,
    Data,
    Problem,
    check_codings,
    check_evaluates,
    check_new_levels,
    has_identical_rows,
    has_loss,
    has_wrong_sign,
    missing_subject_arrays,
)
from pymc_gpdesign.trial.design import (
    Design,
    check_rate_tempers_data,
    function_of,
    problem_of,
    warn_of_frozen_data,
)


def check_data(design: Design, data: Data, source: str, n: int | None = None) -> None:
    """Raise an error, or warn, if the data do not mean to the model what the user intends.

    `source` names the data in messages. For simulated data, `n` is the size that was asked for.
    """
    problem = problem_of(design)
    _check_constant_observations(design, problem, data, n)
    _check_unsupplied_rows(design, problem, data, source, n)
    if {"time", "event"} <= set(data) and np.unique(data["event"]).tolist() == [1, 2]:
        raise ValueError(
            f"'event' from {source} is coded 1 and 2. Use 1 for an event and 0 for censoring; for "
            "R's coding, subtract 1."
        )
    check_new_levels(problem, data, source)
    graph = problem.graph
    omega = (problem.constants | data).get(LEARNING_RATE, np.ones(()))
    is_rate = graph.model.potentials and LEARNING_RATE in graph.used_names and not omega.ndim
    if is_rate and design.learning_rate is None and not omega > 0:
        raise ValueError(
            f"The learning rate 'omega' is {omega:g}, and must be positive. Set it with "
            "Design(learning_rate=...), and write the loss as pm.Potential('loss', -omega * loss)."
        )
    check_codings(graph, Batch.of(data))
    check_evaluates(problem, data)
    if function := function_of(design):
        function.check(data)
    check_rate_tempers_data(design.learning_rate, graph, data)
    set_by_design = [LEARNING_RATE] * (design.learning_rate is not None)
    warn_of_frozen_data(problem, data, [*design.fixed_data, *set_by_design])
    if graph.once("wrong sign", lambda: has_wrong_sign(problem, data)):
        raise ValueError(
            "The Potential is lowest where the parameters fit the data best, so the loss has the "
            "wrong sign. A Potential adds to the log density: write "
            "pm.Potential('loss', -omega * loss)."
        )


def _check_constant_observations(
    design: Design, problem: Problem, data: Data, n: int | None
) -> None:
    """Report observed values that are constants of the model, which no trial can replace."""
    names = {
        k: v for k, v in problem.graph.constant_observations().items() if k not in design.fixed_data
    }
    if not names:
        return
    message = (
        f"The observed values of {listed(names)} are built into the model, so every trial shares "
        "them. Wrap them in pm.Data or, if they are meant to stay, as historical controls are, "
        "name the variable in Design(fixed_data=...)."
    )
    if n and not problem.graph.observed_names() and not has_loss(problem.graph, data):
        raise ValueError(message)  # no outcome at all could change
    warn(message)


def _check_unsupplied_rows(
    design: Design, problem: Problem, data: Data, source: str, n: int | None
) -> None:
    """Report arrays that the model reads row by row, but that the data do not supply.

    It is an error if the model's values are plainly placeholders, and otherwise a warning.
    """
    constants = problem.constants
    # Arrays that line up with the supplied rows, and those that are a separate group of rows.
    aligned, separate = (
        [name for name in names if name not in design.fixed_data]
        for names in missing_subject_arrays(problem, data)
    )
    placeholder_rows = {constants[name].shape[:1] for name in data if name in constants}
    # The rest may be real: the doses beside counts per dose, or historical controls.
    placeholders = [
        *(
            k
            for k in aligned
            if has_identical_rows(constants[k]) or (n and len(constants[k]) % n == 0)
        ),
        *(
            k
            for k in separate
            if has_identical_rows(constants[k]) or constants[k].shape[:1] in placeholder_rows
        ),
    ]
    if unsupplied := placeholders or aligned + separate:
        message = (
            f"{source} does not supply {listed(unsupplied)}, which the model reads row by row, so "
            "it would keep the values that it was built with. Supply it as numbers or, if those "
            "values are meant to stay, name it in Design(fixed_data=...)."
        )
        if placeholders:
            raise ValueError(message)
        warn(message)
