"""A copy of the model with one data set in it, for PyMC's and nutpie's functions to use."""

import numpy as np
import pymc as pm

from pymc_gpdesign.internals.of_pymc import drop_labels
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.layout import Shapes, split_flat
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph, copy_model, shared_inputs


def model_with_data(graph: ModelGraph, data: Data) -> pm.Model:
    """Return a copy of the model with `data`, which has a value for every input, set in it."""
    model = copy_model(graph.model)
    for dim in model.coords:
        if dim in graph.shared and data[dim] != graph.shared[dim].get_value():
            drop_labels(model, dim)  # the labels belong to the placeholder data
    set_inputs(model, data)
    return model


def set_inputs(model: pm.Model, data: Data) -> None:
    """Set every pm.Data and every length of a dimension in the model, in place."""
    for name, shared in shared_inputs(model).items():
        shared.set_value(np.array(data[name], shared.dtype))


def named_point(model: pm.Model, point: np.ndarray, shapes: Shapes) -> Data:
    """Return a flat unconstrained point as PyMC takes it: by the names of the value variables."""
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    pieces = zip(values, split_flat(point, shapes), strict=True)
    return {value.name: piece.astype(value.dtype) for value, piece in pieces}
