"""Rebuilds a model that came from a formula, and whose constants are made of a table's columns."""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph_tools.lookups import lookups_of
from pymc_gpdesign.posterior.model.inspection.frozen_statistics import marked_as_formula_column
from pymc_gpdesign.posterior.model.problem.model_graph import copy_model
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import (
    constants_in,
    copy_variables,
    observed_values,
)


def rebuild_formula_model(
    original: pm.Model,
    row_dim: str,
    columns: Mapping[str, np.ndarray],
    sources: Mapping[str, frozenset[str]],
    groups: Collection[str],
) -> pm.Model:
    """Return a copy of a Bambi-built model that reads a table's columns from pm.Data.

    Each element of a vector of coefficients gets a Deterministic, "name[label]". If columns were
    centred, the intercept is not the one that Bambi reports, and its name ends in "_centered".

    Parameters
    ----------
    original : pm.Model
        The model. Every constant in it with a row per subject must be made of `columns`.
    row_dim : str
        The dimension that runs over the subjects.
    columns : mapping of ndarray
        The columns that the model was built on, by the name that each one's pm.Data gets.
    sources : mapping of frozenset
        The table's variables from which each column is computed. Two columns with the same values
        are taken for one only if these agree.
    groups : collection of str
        The columns that number groups. They alone can be an index, and they can be nothing else.
    """
    source = copy_model(original)
    n_rows = len(next(iter(columns.values())))
    deterministics = [v for v in source.deterministics if row_dim not in _dims(source, v)]
    variables = [*source.free_RVs, *source.observed_RVs, *deterministics, *source.potentials]
    coords = {dim: labels for dim, labels in source.coords.items() if dim != row_dim}
    shifts: list[float] = []
    indices = {lookup.index for node in toposort(variables) for lookup in lookups_of(node).values()}
    with pm.Model(coords=coords, model=None) as model:

        def column_from_data(is_index: bool, column: np.ndarray) -> Variable:
            candidates = {k: values for k, values in columns.items() if (k in groups) == is_index}
            name, shift = _matching_column(column, candidates, sources)
            shifts.append(shift)
            if name not in model.named_vars:
                values = columns[name].astype(float if column.dtype.kind == "f" else int)
                marked_as_formula_column(pm.Data(name, values))
            return model[name] + shift if shift else model[name]

        replacements = {
            constant: _from_columns(
                constant, functools.partial(column_from_data, constant in indices)
            )
            for constant in constants_in(variables + observed_values(source))
            if constant.data.shape[:1] == (n_rows,)
        }
        for dim, length in source.dim_lengths.items():
            replacements[length] = (
                model.data_vars[0].shape[0] if dim == row_dim else model.dim_lengths[dim]
            )

        def name_of(variable: Variable) -> str:
            if variable in source.observed_RVs:
                return f"{variable.name} likelihood"
            is_intercept = variable in source.free_RVs and variable.name.endswith("Intercept")
            return f"{variable.name}_centered" if is_intercept and any(shifts) else variable.name

        copies = copy_variables(
            source, model, replacements, deterministics, name_of, lambda v: _dims(source, v) or None
        )
        for rv in source.free_RVs:
            dims, is_group_effect = _dims(source, rv), "|" in rv.name
            if len(dims) == 1 and not is_group_effect:
                for i, label in enumerate(source.coords[dims[0]]):
                    pm.Deterministic(f"{rv.name}[{label}]".replace("/", "_"), copies[rv][i])
    return model


def _dims(model: pm.Model, variable: Variable) -> tuple:
    return tuple(model.named_vars_to_dims.get(variable.name, ()))


def _from_columns(
    constant: Constant, column_from_data: Callable[[np.ndarray], Variable]
) -> Variable:
    """Return an expression that equals a constant vector or matrix, built column by column."""
    values = np.asarray(constant.data)
    if values.ndim > 2 or values.dtype.kind not in "biuf":
        raise ValueError("The model holds its data in a form that cannot be replaced.")
    columns = [column_from_data(column) for column in values.reshape(len(values), -1).T]
    expression = columns[0] if values.ndim == 1 else pt.stack(columns, axis=1)
    return expression.astype(constant.dtype)


def _matching_column(
    column: np.ndarray, columns: Mapping[str, np.ndarray], sources: Mapping[str, frozenset[str]]
) -> tuple[str, float]:
    """Return the name of the table's column that equals this one, as it stands or centred.

    The shift that centres it, or else 0, is returned too.
    """
    relative_tolerance = 1e-9 if column.dtype != "float32" else 1e-6

    def matches_column(values: np.ndarray, shift: float) -> bool:
        largest_error = np.abs(values + shift - column).max()
        return largest_error <= relative_tolerance * np.abs(column).max() + 1e-12 * abs(shift)

    matches = []
    for centred in (False, True):
        for name, values in columns.items():
            shift = -float(values.mean()) * centred
            if np.isfinite(column).all() and matches_column(values, shift):
                matches.append((name, shift))
    if not matches:
        raise ValueError(
            "Some of its data match none of its terms, as with a censored, truncated or "
            "transformed response, a Gaussian process or sparse group effects. Put transformed "
            "values, or a fixed number of trials, in a column of their own."
        )
    names = dict.fromkeys(name for name, _ in matches)
    if len({sources[name] for name in names}) > 1:
        raise ValueError(
            f"The columns {listed(names)} cannot be told apart "
            "in the data that it was built on. Build it on data in which they differ and vary."
        )
    return matches[0]
