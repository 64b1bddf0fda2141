"""A copy of the model that holds one data set, for PyMC's and nutpie's own use."""

import numpy as np
import pymc as pm

from pymc_gpdesign.posterior.internals.of_pymc import drop_labels
from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.graph import ModelGraph, copy_model, shared_inputs
from pymc_gpdesign.posterior.model.layout import Shapes, split_flat


def model_holding(graph: ModelGraph, data: Data) -> pm.Model:
    """A copy of the model, with these values for all its inputs."""
    model = copy_model(graph.model)
    for name in model.coords:
        if name in graph.shared and data[name] != graph.shared[name].get_value():
            drop_labels(model, name)  # the labels belong to the placeholder data
    set_inputs(model, data)
    return model


def set_inputs(model: pm.Model, data: Data) -> None:
    for name, shared in shared_inputs(model).items():
        shared.set_value(np.array(data[name], shared.dtype))


def named_point(model: pm.Model, point: np.ndarray, shapes: Shapes) -> Data:
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    pieces = zip(values, split_flat(point, shapes), strict=True)
    return {value.name: piece.astype(value.dtype) for value, piece in pieces}
