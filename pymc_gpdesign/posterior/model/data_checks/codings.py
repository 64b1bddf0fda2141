"""Checks for values that the model would accept but misread, such as events coded 1 and 2.

They are vectorized, so that a whole batch is checked at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, describe_first_value
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_cast, read_by_value
from pymc_gpdesign.posterior.model.inspection.censoring import survival_columns
from pymc_gpdesign.posterior.model.problem.batch import Batch
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph

REARRANGING_OPS = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "Reshape")


class Coding(NamedTuple):
    """A rule about the values that a column may hold.

    Attributes
    ----------
    is_broken : callable
        Returns a mask of the values that break the rule.
    wording : str
        The end of the error message: the rule, and what to do.
    """

    is_broken: Callable[[np.ndarray], np.ndarray]
    wording: str


WHOLE_NUMBER = Coding(
    lambda column: column != np.floor(column),
    "the model reads it as a whole number. Correct it or, if rounding is meant, use pm.math.floor",
)
EVENT = Coding(
    lambda column: (column != 0) & (column != 1),
    "it must be 1 for an event and 0 for censoring. For R's coding of 1 and 2, subtract 1",
)
TIME = Coding(lambda column: column < 0, "a time must be at least 0. Correct it")


def check_codings(graph: ModelGraph, batch: Batch) -> None:
    """Raise DataError if any column of the batch breaks a rule that the model implies for it."""
    for name, coding in graph.once("codings", lambda: _codings(graph)):
        if name in batch.columns:
            check_coding(name, batch.columns[name], coding)


def check_coding(name: str, column: np.ndarray, coding: Coding) -> None:
    """Raise DataError if a column, whose first axis is over data sets, breaks the rule."""
    if (broken := coding.is_broken(column)).any():
        raise DataError(f"{describe_first_value(name, column, broken)}, but {coding.wording}.")


def _codings(graph: ModelGraph) -> list[tuple[str, Coding]]:
    """Return the name of each column for which the model implies a rule, with that rule."""
    times, events = survival_columns(graph)
    rules = ((_truncated_names(graph), WHOLE_NUMBER), (times, TIME), (events, EVENT))
    return [(name, coding) for names, coding in rules for name in dict.fromkeys(names)]


def _truncated_names(graph: ModelGraph) -> list[str]:
    """Return the names of the float data that the model casts to integers, which truncates them.

    A cast within an index does not count: the user wrote it, and may mean it to truncate.
    """
    model, names = graph.model, graph.names_by_data_variable()
    nodes = list(toposort([*model.potentials, *model.observed_RVs]))
    indexing_nodes = [node for node in nodes if "Subtensor" in type(node.op).__name__]
    in_indices = read_by_value([v for node in indexing_nodes for v in node.inputs[1:]])
    casts = [node.outputs[0] for node in nodes if is_cast(node)]
    candidates = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    candidates += [cast for cast in casts if cast not in in_indices]
    origins = [_origin(variable) for variable in candidates if "int" in variable.dtype]
    return [names[v] for v in origins if v in names and v.dtype.startswith("float")]


def _origin(variable: Variable) -> Variable:
    """Return the variable as it was before it was cast, rearranged or shifted by whole numbers."""
    while (node := variable.owner) is not None:
        is_sum = isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub)
        is_shift = is_sum and all(map(_is_whole_constant, node.inputs[1:]))
        if not (is_shift or is_cast(node) or type(node.op).__name__ in REARRANGING_OPS):
            break
        variable = node.inputs[0]
    return variable


def _is_whole_constant(variable: Variable) -> bool:
    origin = _origin(variable)
    return isinstance(origin, Constant) and not np.any(origin.data % 1)
