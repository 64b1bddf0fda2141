"""A model together with what is asked of it, and the data that the trial does not supply."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_gpdesign.common.data_error import DataError, describe_first_value
from pymc_gpdesign.posterior.model.graph_tools.lookups import lookups_of
from pymc_gpdesign.posterior.model.graph_tools.traversal import depends_on, without_unary_ops
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data
from pymc_gpdesign.posterior.model.problem.graph_cache import graph_of
from pymc_gpdesign.posterior.model.problem.layout import Layout, layouts_of
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph, shared_inputs
from pymc_gpdesign.posterior.model.problem.questions import Questions
from pymc_gpdesign.posterior.model.problem.targets import Targets


@dataclass(frozen=True)
class Problem:
    """All that a fit needs besides a data set.

    Attributes
    ----------
    graph : ModelGraph
        The model's log density and targets.
    questions : Questions
        The probabilities and estimates that the fit must give.
    constants : dict of ndarray
        The value that the user's model holds for each input. It is used wherever a data set
        has none.
    """

    graph: ModelGraph
    questions: Questions
    constants: Data

    @classmethod
    def of(cls, model: pm.Model, targets: Targets, questions: Questions) -> "Problem":
        """Return the problem for a model, with the values that its pm.Data hold now."""
        constants = {name: np.array(var.get_value()) for name, var in shared_inputs(model).items()}
        return cls(graph_of(model, targets), questions, constants)

    @property
    def indexed_dims(self) -> list[tuple[str, str]]:
        """Pairs of a dimension that no data span and the data that index it, as in `u[cluster]`."""
        return self.graph.once("indexed dims", lambda: _indexed_dims(self.graph))

    def resolve(self, batch: Batch) -> Batch:
        """Return the batch with a value for each of the graph's inputs, and for nothing else.

        A pm.Data that the batch lacks has the model's value. A dimension is as long as the data
        that span it or, if data index it, at least as long as their largest index needs.
        """
        graph = self.graph
        columns = {name: value[None] for name, value in self.constants.items()}
        for dim, index_name in self.indexed_dims:
            if index_name in batch.columns:
                indices = batch.columns[index_name]
                largest = indices.reshape(len(indices), -1).max(axis=1, initial=0)
                columns[dim] = np.maximum(columns[dim], largest + 1)
        for name in graph.data_names:
            if name in batch.columns:
                column = columns[name] = batch.columns[name]
                _check_type(graph, name, column)
                dims = graph.model.named_vars_to_dims.get(name, ())
                n_rows = batch.lengths.get(name, column.shape[1:2])
                for dim, length in zip(dims, (n_rows, *column.shape[2:]), strict=False):
                    if dim in graph.shared:
                        columns[dim] = np.array(length, ndmin=1)
        lengths = {name: counts for name, counts in batch.lengths.items() if name in columns}
        return Batch(columns, batch.size, lengths)

    def layout(self, data: Data) -> Layout:
        """Return the layout of the parameters for one data set."""
        return layouts_of(self.graph).of(self.resolve(Batch.of(data))[0])

    def subject_names(self, supplied: Collection[str]) -> list[str]:
        """Return those of the supplied names that the model reads, and that are not scalars."""
        graph = self.graph
        return [name for name in graph.used_names if name in supplied and graph.inputs[name].ndim]


def _check_type(graph: ModelGraph, name: str, column: np.ndarray) -> None:
    """Raise unless a batch's column has its pm.Data's dimensions, and fits in its dtype."""
    variable = graph.inputs[name]
    if column.ndim - 1 != variable.ndim:
        raise ValueError(
            f"pm.Data({name!r}) has {variable.ndim} dimension(s), but the data have "
            f"{column.ndim - 1}, with shape {column.shape[1:]}. Make the two agree."
        )
    if not variable.dtype.startswith("float") and column.dtype != variable.dtype:
        with np.errstate(invalid="ignore"):
            changed = column.astype(variable.dtype) != column
        if changed.any():
            raise DataError(
                f"{describe_first_value(name, column, changed)}, but its pm.Data holds "
                f"{variable.dtype} values, which would truncate it. Correct the value or, if it "
                "is right, create the pm.Data from floats, as in np.zeros(3)."
            )


def _indexed_dims(graph: ModelGraph) -> list[tuple[str, str]]:
    model = graph.model
    spanned = {dim for name in graph.data_names for dim in model.named_vars_to_dims.get(name, ())}
    unspanned_dims = {
        length: name
        for name, length in graph.shared.items()
        if name not in spanned and name not in graph.data_names
    }
    data_names = graph.names_by_data_variable()
    pairs = []
    for node in toposort(model.basic_RVs + model.potentials + model.deterministics):
        if list(lookups_of(node)) != [1] or node.inputs[0].ndim != 1:
            continue
        vector, index = node.inputs[0], without_unary_ops(node.inputs[1])
        dims = [unspanned_dims[v] for v in ancestors([vector]) if v in unspanned_dims]
        if index in data_names and len(dims) == 1 and not _is_resized(vector, model):
            pairs.append((dims[0], data_names[index]))
    return pairs


def _is_resized(vector: Variable, model: pm.Model) -> bool:
    """Return whether a vector may be longer or shorter than its dimension.

    An example is a vector of effects with a 0 put in front for the reference level.
    """
    return any(
        type(node.op).__name__ in ("Join", "Subtensor", "IncSubtensor")
        and node.outputs[0].ndim == 1
        and depends_on(node.outputs, model.free_RVs)
        and any(v.ndim == 1 and v.dtype.startswith("float") for v in node.inputs)
        for node in toposort([vector], model.free_RVs)
    )
