"""Values that the model would take without complaint, and misread. A whole batch is checked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, first_value_in
from pymc_gpdesign.posterior.model.batch import Batch
from pymc_gpdesign.posterior.model.censoring import survival_columns
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.traversal import is_cast, read_by_value

REARRANGING = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "Reshape")


class Coding(NamedTuple):
    is_broken: Callable[[np.ndarray], np.ndarray]
    wording: str


WHOLE = Coding(
    lambda column: column != np.floor(column),
    "the model reads it as a whole number. Correct it or, if rounding is meant, use pm.math.floor",
)
EVENT = Coding(
    lambda column: (column != 0) & (column != 1),
    "it must be 1 for an event and 0 for censoring. For R's coding of 1 and 2, subtract 1",
)
TIME = Coding(lambda column: column < 0, "a time must be at least 0. Correct it")


def check_codings(graph: ModelGraph, batch: Batch) -> None:
    for name, coding in graph.once("codings", lambda: _codings(graph)):
        if name in batch.columns:
            check_coding(name, batch.columns[name], coding)


def check_coding(name: str, column: np.ndarray, coding: Coding) -> None:
    """The column's first axis is over data sets."""
    if (broken := coding.is_broken(column)).any():
        raise DataError(f"{first_value_in(name, column, broken)}, but {coding.wording}.")


def _codings(graph: ModelGraph) -> list[tuple[str, Coding]]:
    """A cast to integers truncates. In an index, the user wrote it, and may mean that."""
    model, names = graph.model, {graph.shared[name]: name for name in graph.data_names}
    nodes = list(toposort([*model.potentials, *model.observed_RVs]))
    indexing = [node for node in nodes if "Subtensor" in type(node.op).__name__]
    in_indices = read_by_value([v for node in indexing for v in node.inputs[1:]])
    integers = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    integers += [n.outputs[0] for n in nodes if is_cast(n) and n.outputs[0] not in in_indices]
    columns = [_source(v) for v in integers if "int" in v.dtype]
    whole = [names[v] for v in columns if v in names and v.dtype.startswith("float")]
    times, events = survival_columns(graph)
    codings = ((whole, WHOLE), (times, TIME), (events, EVENT))
    return [(name, coding) for own, coding in codings for name in dict.fromkeys(own)]


def _source(variable: Variable) -> Variable:
    """What this is, cast, rearranged, or moved by a whole number."""
    while (node := variable.owner) is not None:
        shifts = isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub) and all(
            isinstance(v := _source(term), Constant) and not np.any(v.data % 1)
            for term in node.inputs[1:]
        )
        if not (shifts or is_cast(node) or type(node.op).__name__ in REARRANGING):
            break
        variable = node.inputs[0]
    return variable
