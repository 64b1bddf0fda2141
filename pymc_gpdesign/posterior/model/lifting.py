"""Rebuild a model from a formula, whose constants are made of the columns of a table."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph import copy_model
from pymc_gpdesign.posterior.model.rebuilding import constants_in, observed_values, register_rebuilt


def lift_data(
    original: pm.Model,
    row_dim: str,
    columns: Mapping[str, np.ndarray],
    sources: Mapping[str, frozenset[str]],
) -> pm.Model:
    """Every constant with a row per subject must be made of `columns`, which become pm.Data.

    `sources` has the variables that each column is computed from. Two columns with the same
    values are taken for one only if these agree.

    Each element of a vector of coefficients gets a Deterministic, "name[label]". If columns were
    centred, the intercept is not the one that Bambi reports, and its name ends in "_centered".
    """
    source = copy_model(original)
    rows = len(next(iter(columns.values())))
    kept = [v for v in source.deterministics if row_dim not in _dims(source, v)]
    variables = [*source.free_RVs, *source.observed_RVs, *kept, *source.potentials]
    shifts: list[float] = []
    with pm.Model(
        coords={k: v for k, v in source.coords.items() if k != row_dim}, model=None
    ) as model:

        def data_like(column: np.ndarray) -> Variable:
            name, shift = _source_of(column, columns, sources)
            shifts.append(shift)
            if name not in model.named_vars:
                pm.Data(name, columns[name].astype(float if column.dtype.kind == "f" else int))
            return model[name] + shift if shift else model[name]

        swaps = {
            constant: _assembled(constant, data_like)
            for constant in constants_in(variables + observed_values(source))
            if constant.data.shape[:1] == (rows,)
        }
        for dim, length in source.dim_lengths.items():
            swaps[length] = (
                model.data_vars[0].shape[0] if dim == row_dim else model.dim_lengths[dim]
            )

        def name_of(variable: Variable) -> str:
            if variable in source.observed_RVs:
                return f"{variable.name} likelihood"
            is_intercept = variable in source.free_RVs and variable.name.endswith("Intercept")
            return variable.name + "_centered" * (is_intercept and any(shifts))

        new = register_rebuilt(
            source, model, swaps, kept, name_of, lambda v: _dims(source, v) or None
        )
        for rv in source.free_RVs:
            if len(dims := _dims(source, rv)) == 1 and "|" not in rv.name:
                for i, label in enumerate(source.coords[dims[0]]):
                    pm.Deterministic(f"{rv.name}[{label}]".replace("/", "_"), new[rv][i])
    return model


def _dims(model: pm.Model, variable: Variable) -> tuple:
    return tuple(model.named_vars_to_dims.get(variable.name, ()))


def _assembled(constant: Constant, data_like: Callable[[np.ndarray], Variable]) -> Variable:
    values = np.asarray(constant.data)
    if values.ndim > 2 or values.dtype.kind not in "biuf":
        raise ValueError("The model holds its data in a form that cannot be replaced.")
    parts = [data_like(column) for column in values.reshape(len(values), -1).T]
    return (parts[0] if values.ndim == 1 else pt.stack(parts, axis=1)).astype(constant.dtype)


def _source_of(
    column: np.ndarray, columns: Mapping[str, np.ndarray], sources: Mapping[str, frozenset[str]]
) -> tuple[str, float]:
    """The column that this is, as it stands or centred, and the shift."""
    tolerance = 1e-9 if column.dtype != "float32" else 1e-6
    found = [
        (name, shift)
        for centred in (False, True)
        for name, values in columns.items()
        for shift in [-float(values.mean()) * centred]
        if np.isfinite(column).all()
        and np.abs(values + shift - column).max()
        <= tolerance * np.abs(column).max() + 1e-12 * abs(shift)
    ]
    if not found:
        raise ValueError(
            "Some of its data match none of its terms, as with a censored, truncated or "
            "transformed response, a Gaussian process or sparse group effects. Put transformed "
            "values, or a fixed number of trials, in a column of their own."
        )
    if len({sources[name] for name, _ in found}) > 1:
        raise ValueError(
            f"The columns {listed(dict.fromkeys(name for name, _ in found))} cannot be told apart "
            "in the data that it was built on. Build it on data in which they differ and vary."
        )
    return found[0]
