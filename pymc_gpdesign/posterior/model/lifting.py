"""Rebuild a model that holds its data as constants, with pm.Data in their place."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable, clone_replace
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.graph import copy_model


def lift_data(original: pm.Model, row_dim: str, columns: Mapping[str, np.ndarray]) -> pm.Model:
    """Every constant with a row per subject must be made of `columns`, which become pm.Data.

    Each element of a vector of coefficients gets a Deterministic, "name[label]". If columns were
    centred, the intercept is not the one that Bambi reports, and its name ends in "_centered".
    """
    source = copy_model(original)
    rows = len(next(iter(columns.values())))
    kept = [v for v in source.deterministics if row_dim not in _dims(source, v)]
    values = [source.rvs_to_values[rv] for rv in source.observed_RVs]
    variables = [*source.free_RVs, *source.observed_RVs, *kept, *source.potentials]
    shifts: list[float] = []
    with pm.Model(
        coords={k: v for k, v in source.coords.items() if k != row_dim}, model=None
    ) as model:

        def data_like(column: np.ndarray) -> Variable:
            name, shift = _source_of(column, columns)
            shifts.append(shift)
            if name not in model.named_vars:
                pm.Data(name, columns[name].astype(float if column.dtype.kind == "f" else int))
            return model[name] + shift if shift else model[name]

        swaps = {
            constant: _assembled(constant, data_like)
            for constant in ancestors(variables + values)
            if isinstance(constant, Constant) and np.shape(constant.data)[:1] == (rows,)
        }
        for dim, length in source.dim_lengths.items():
            swaps[length] = (
                model.data_vars[0].shape[0] if dim == row_dim else model.dim_lengths[dim]
            )
        rebuilt = clone_replace(variables + values, swaps, rebuild_strict=False)
        new = dict(zip(variables + values, rebuilt, strict=True))
        for rv in source.free_RVs:
            model.register_rv(
                new[rv],
                rv.name + "_centered" * (rv.name.endswith("Intercept") and any(shifts)),
                dims=_dims(source, rv) or None,
                default_transform=source.rvs_to_transforms[rv],
                initval=source.rvs_to_initial_values[rv],
            )
        for rv, value in zip(source.observed_RVs, values, strict=True):
            model.register_rv(new[rv], f"{rv.name} likelihood", observed=new[value])
        for variable in kept:
            pm.Deterministic(variable.name, new[variable], dims=_dims(source, variable) or None)
        for variable in source.potentials:
            pm.Potential(variable.name, new[variable])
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


def _source_of(column: np.ndarray, columns: Mapping[str, np.ndarray]) -> tuple[str, float]:
    """The column that this is, as it stands or centred, and the shift."""
    tolerance = 1e-9 * np.abs(column).max()
    for centred in (False, True):
        for name, values in columns.items():
            shift = -float(values.mean()) * centred
            if np.abs(values + shift - column).max() <= tolerance + 1e-12 * abs(shift):
                return name, shift
    raise ValueError(
        "Some of the model's data match none of its terms, as with a transformed response, a "
        "Gaussian process or sparse group effects. Put the transformed values in a column of "
        "their own, or write the model in PyMC with pm.Data."
    )
