"""Calls a user's function for a model, and takes that apart into operations and numbers."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.exceptions import ShapeError
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_shared_array
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import observed_values

USE_PM_DATA = (
    "Write the model with pm.Data instead, and compute what depends on the data from those, as in "
    "y.shape[0] and y.std()."
)


@dataclass(frozen=True)
class BuiltModel:
    """A model, and the parts by which it is compared with one that was built on other data.

    Attributes
    ----------
    structure : tuple
        Every variable of its graph in turn, without any value or length.
    leaves : list of Variable
        Its numeric constants and shared variables, in the same order.
    values : list of ndarray
        The value of each leaf.
    """

    model: pm.Model
    structure: tuple
    leaves: list[Variable]
    values: list[np.ndarray]


@dataclass(frozen=True)
class Builder:
    """Calls a function that builds a model.

    Attributes
    ----------
    function : callable
        The user's function.
    pilot : dict of ndarray
        The user's own data.
    table_type : type
        The kind of table that the function takes: dict, or the class of a data frame.
    inputs : tuple of str
        The names of pm.Data that the design sets, and whose values in the model do not matter.
    """

    function: Callable[[Any], pm.Model]
    pilot: Data
    table_type: Callable[[dict], Any]
    inputs: tuple[str, ...]

    def __call__(self, data: Data) -> BuiltModel:
        columns = {}
        for name, pilot in self.pilot.items():
            # A pm.Data holds True as 1, which would index an array and not mask it.
            column = np.array(data[name], wide_dtype(pilot))
            columns[name] = column if column.ndim else column[()]
        # Inside the user's `with model:`, the function's model would become a part of that one.
        is_nested = pm.Model.get_context(error_if_none=False) is not None
        with (
            compiling(),
            pm.Model(model=None) if is_nested else nullcontext(),
            # Otherwise a number's type would depend on its value, and the graph with it.
            pytensor.config.change_flags(cast_policy="numpy+floatX"),
            np.errstate(all="ignore"),
        ):
            try:
                model = self.function(self.table_type(columns))
            except ShapeError as error:  # for which a graph would raise ValueError
                raise ValueError(str(error)) from error
        if not isinstance(model, pm.Model):
            raise TypeError(
                f"The model's function must return a pymc.Model, not {type(model).__name__}. End "
                "it with `return model`."
            )
        return self._taken_apart(model)

    def _taken_apart(self, model: pm.Model) -> BuiltModel:
        roots = [*model.named_vars.values(), *observed_values(model), *model.dim_lengths.values()]
        variables = list(ancestors(roots))
        position = {variable: k for k, variable in enumerate(variables)}
        structure: list[tuple] = [tuple(model.named_vars)]
        leaves, values = [], []
        for variable in variables:
            if (node := variable.owner) is not None:
                operation = str(node.op).partition(" at 0x")[0]
                structure.append((operation, *(position[v] for v in node.inputs)))
                continue
            structure.append((getattr(variable, "ndim", None),))
            if isinstance(variable, Constant) and hasattr(variable, "ndim"):
                value = variable.data
            elif is_shared_array(variable) and variable.name not in self.inputs:
                value = variable.get_value()
            else:
                continue
            leaves.append(variable)
            values.append(np.asarray(value))
        return BuiltModel(model, tuple(structure), leaves, values)


def wide_dtype(array: np.ndarray) -> str:
    """Return the dtype that holds any values of this array's kind."""
    return {"b": "bool", "f": "float64"}.get(array.dtype.kind, "int64")


def same_array(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two arrays have the same shape and values, where NaN equals NaN."""
    return np.array_equal(first, second, equal_nan=True)


def check_structure(built: BuiltModel, structure: tuple) -> None:
    """Raise unless a model has these variables and operations."""
    if built.structure != structure:
        raise ValueError(
            "The model's function builds other variables or operations for other data, as a Python "
            "loop over rows or groups, or an `if` on the data, would. Only its numbers may differ, "
            "so that one compiled model serves every trial: use whole arrays and pm.math.switch."
        )
