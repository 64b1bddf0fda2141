"""Which of the columns from a scenario or a table are read."""

from collections.abc import Collection, Mapping
from typing import Any

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import LEARNING_RATE
from pymc_gpdesign.trial.design.design import Design, has_user_functions, problem_of
from pymc_gpdesign.trial.inputs import check_separator, numeric_names


def needed_names(design: Design, columns: Mapping[str, Any]) -> set[str]:
    """Return the model's data and, as the user's functions may read them, any other numbers."""
    others = numeric_names(columns) if has_user_functions(design) else []
    return {*problem_of(design).graph.data_names, *others, *filter(None, [design.cluster])}


def array_names(design: Design) -> set[str]:
    """Return the model's data that a table's columns may supply."""
    graph = problem_of(design).graph
    return {k for k in graph.data_names if graph.inputs[k].ndim and k not in design.fixed_data}


def check_names(design: Design, supplied: Collection[str], source: str) -> None:
    """Refuse columns of which the model reads none, or that set the learning rate a second time."""
    graph = problem_of(design).graph
    used = [name for name in graph.used_names if name in graph.data_names]
    if not set(used) & set(supplied):
        check_separator(supplied, source)
        raise ValueError(
            f"{source} supplies {listed(supplied)}, but the model's pm.Data are {listed(used)}. "
            "Use the same names in both, and wrap any data that the model holds as a plain array "
            "in pm.Data."
        )
    if LEARNING_RATE in supplied and design.learning_rate is not None:
        raise ValueError(
            f"Both {source} and learning_rate set 'omega'. Remove it from one of them."
        )
