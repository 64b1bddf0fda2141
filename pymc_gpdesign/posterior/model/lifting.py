"""Rebuild a model that holds its data as constants, with pm.Data in their place."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable, clone_replace
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.internals.of_pymc import initial_point_graph
from pymc_gpdesign.posterior.model.graph import INTERPRETED, compiling, copy_model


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
    values = [source.rvs_to_values[rv] for rv in source.observed_RVs]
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
    _check_same_density(source, model)
    return model


def _check_same_density(original: pm.Model, rebuilt: pm.Model) -> None:
    with compiling(), np.errstate(all="ignore"):
        start = pytensor.function([], initial_point_graph(original), mode=INTERPRETED)()
        values = []
        for model in (original, rebuilt):
            inputs = [model.rvs_to_values[rv] for rv in model.free_RVs]
            logp = pm.compile(inputs, model.logp(), mode=INTERPRETED, on_unused_input="ignore")
            rng = np.random.default_rng(0)
            points = [
                [(v + rng.normal(0, sd, v.shape)).astype(v.dtype) for v in start]
                for sd in (0.001, 0.1)
            ]
            values.append([float(logp(*point)) for point in points])
    tolerance = 1e-4 if any(value.dtype == "float32" for value in start) else 1e-8
    if not (
        np.isfinite(values[0]).any()
        and np.allclose(values[0], values[1], tolerance, equal_nan=True)
    ):
        raise ValueError(
            f"With pm.Data in place of its constants, its log density is {values[1][0]:.8g} where "
            f"the original's is {values[0][0]:.8g}. Check that the original can be sampled."
        )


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
