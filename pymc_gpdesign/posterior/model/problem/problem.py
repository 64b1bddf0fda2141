"""A model together with what is asked of it, and the data that the trial does not supply."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pymc as pm

from pymc_gpdesign.common.data_error import DataError, describe_first_value
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data
from pymc_gpdesign.posterior.model.problem.graph_cache import graph_of
from pymc_gpdesign.posterior.model.problem.groups import Factor
from pymc_gpdesign.posterior.model.problem.layout import Layout, layouts_of
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph, shared_inputs
from pymc_gpdesign.posterior.model.problem.questions import Questions
from pymc_gpdesign.posterior.model.problem.targets import Targets

MAX_EMPTY_GROUPS = 10**6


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
        graph = graph_of(model, targets)
        shared = graph.shared | shared_inputs(model)
        return cls(graph, questions, {k: np.array(var.get_value()) for k, var in shared.items()})

    @property
    def indexed_factors(self) -> list[Factor]:
        """The factors that grow with the data that index them, as in `u[cluster]`."""
        return [factor for factor in self.graph.factors if factor.grows and not factor.spans]

    def resolve(self, batch: Batch) -> Batch:
        """Return the batch with a value for each of the graph's inputs, and for nothing else.

        A pm.Data that the batch lacks has the model's value. A dimension is as long as the data
        that span it or, if data index it, at least as long as their largest index needs.
        """
        graph = self.graph
        columns = {name: value[None] for name, value in self.constants.items()}
        for name in graph.data_names:
            if name in batch.columns:
                columns[name] = batch.columns[name]
                _check_type(graph, name, columns[name])
        for factor in self.indexed_factors:
            for name, shift in factor.indices:
                if name in batch.columns:
                    needed = _largest_codes(name, columns[name]) + shift + 1
                    columns |= {k: np.maximum(columns[k], needed) for k in factor.lengths}
        for length, name, axis in graph.once("spans", lambda: _spans(graph)):
            if name in batch.columns:
                columns[length] = _axis_lengths(batch, name, axis)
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


def _largest_codes(name: str, column: np.ndarray) -> np.ndarray:
    """Return each data set's largest index, unless its groups would only fill the memory."""
    codes = column.reshape(len(column), -1)
    largest, limit = codes.max(axis=1, initial=0), codes.shape[1] + MAX_EMPTY_GROUPS
    if (largest > limit).any():
        raise DataError(
            f"{describe_first_value(name, column, column > limit)}, which is far too large to "
            "number a group. Number the groups from 0, as pd.factorize does."
        )
    return largest.astype(int)


def _axis_lengths(batch: Batch, name: str, axis: int) -> np.ndarray:
    """Return the length of an axis of the batch's column: for each data set, or for all."""
    if axis == 0 and name in batch.lengths:
        return batch.lengths[name]
    return np.array([batch.columns[name].shape[1 + axis]])


def _spans(graph: ModelGraph) -> list[tuple[str, str, int]]:
    """Return each length that an axis of some data sets, with those data's name and that axis."""
    dims = graph.model.named_vars_to_dims
    by_ties = [
        (length, name, axis)
        for factor in graph.factors
        if factor.grows
        for length in factor.lengths
        for name, axis in factor.spans
    ]
    return by_ties + [
        (dim, name, axis)
        for name in graph.data_names
        for axis, dim in enumerate(dims.get(name, ()))
        if dim in graph.shared
    ]
