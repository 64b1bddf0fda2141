"""A model, what is asked of it, and the values of the data that the trial does not supply."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_gpdesign.common.data_error import DataError, first_value_in
from pymc_gpdesign.posterior.model.batch import Batch, Data
from pymc_gpdesign.posterior.model.graph import ModelGraph, shared_inputs
from pymc_gpdesign.posterior.model.graph_cache import graph_of
from pymc_gpdesign.posterior.model.layout import Layout, layouts_of
from pymc_gpdesign.posterior.model.lookups import lookups_of
from pymc_gpdesign.posterior.model.questions import Questions
from pymc_gpdesign.posterior.model.targets import Targets
from pymc_gpdesign.posterior.model.traversal import depends_on


@dataclass(frozen=True)
class Problem:
    graph: ModelGraph
    questions: Questions
    constants: Data

    @classmethod
    def of(cls, model: pm.Model, targets: Targets, questions: Questions) -> "Problem":
        constants = {name: np.array(var.get_value()) for name, var in shared_inputs(model).items()}
        return cls(graph_of(model, targets), questions, constants)

    @property
    def indexed_dims(self) -> list[tuple[str, str]]:
        return self.graph.once("indexed dims", lambda: _indexed_dims(self.graph))

    def resolve(self, batch: Batch) -> Batch:
        """A value for every input: the batch's, one that the batch implies, or the model's."""
        graph = self.graph
        columns = {name: value[None] for name, value in self.constants.items()}
        for dim, index in self.indexed_dims:
            if index in batch.columns:
                highest = batch.columns[index].reshape(len(batch.columns[index]), -1)
                columns[dim] = np.maximum(columns[dim], highest.max(axis=1, initial=0) + 1)
        for name in graph.data_names:
            if name in batch.columns:
                column = columns[name] = batch.columns[name]
                _check_type(graph, name, column)
                dims = graph.model.named_vars_to_dims.get(name, ())
                shape = (batch.lengths.get(name, column.shape[1:2]), *column.shape[2:])
                for dim, length in zip(dims, shape, strict=False):
                    if dim in graph.shared:
                        columns[dim] = np.array(length, ndmin=1)
        return Batch(columns, batch.size, {k: v for k, v in batch.lengths.items() if k in columns})

    def layout(self, data: Data) -> Layout:
        return layouts_of(self.graph).of(self.resolve(Batch.of(data))[0])

    def subject_names(self, supplied: Collection[str]) -> list[str]:
        """The supplied arrays that the model reads."""
        graph = self.graph
        return [name for name in graph.used_names if name in supplied and graph.inputs[name].ndim]


def _check_type(graph: ModelGraph, name: str, column: np.ndarray) -> None:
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
                f"{first_value_in(name, column, changed)}, but its pm.Data holds "
                f"{variable.dtype} values, which would truncate it. Correct the value or, if it "
                "is right, create the pm.Data from floats, as in np.zeros(3)."
            )


def _indexed_dims(graph: ModelGraph) -> list[tuple[str, str]]:
    """Pairs of a dimension that no data span and the data that index it, as in `u[cluster]`."""
    model = graph.model
    spanned = {dim for name in graph.data_names for dim in model.named_vars_to_dims.get(name, ())}
    lengths = {
        v: dim for dim, v in graph.shared.items() if dim not in {*spanned, *graph.data_names}
    }
    data = {graph.shared[name]: name for name in graph.data_names}
    pairs = []
    for node in toposort(model.basic_RVs + model.potentials + model.deterministics):
        if list(lookups_of(node)) != [1] or node.inputs[0].ndim != 1:
            continue
        index = node.inputs[1]
        while index.owner is not None and len(index.owner.inputs) == 1:  # casts
            index = index.owner.inputs[0]
        dims = [lengths[v] for v in ancestors(node.inputs[:1]) if v in lengths]
        if index in data and len(dims) == 1 and not _is_resized(node.inputs[0], model):
            pairs.append((dims[0], data[index]))
    return pairs


def _is_resized(vector: Variable, model: pm.Model) -> bool:
    """Whether it is longer or shorter than its dimension, as effects after a reference's 0 are."""
    return any(
        type(node.op).__name__ in ("Join", "Subtensor", "IncSubtensor")
        and node.outputs[0].ndim == 1
        and depends_on(node.outputs, model.free_RVs)
        and any(own.ndim == 1 and own.dtype.startswith("float") for own in node.inputs)
        for node in toposort([vector], model.free_RVs)
    )
