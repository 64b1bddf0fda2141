"""Rebuilds a model that was written with plain arrays, so that it reads them from pm.Data."""

import itertools
import weakref

import pymc as pm
from pytensor.graph import Constant, Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.digests import digest
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE
from pymc_gpdesign.posterior.model.rebuilding.constant_matching import (
    MIN_DISTINCTIVE_ROWS,
    ConstantMatcher,
    same_values,
)
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import (
    constants_in,
    copy_variables,
    observed_values,
)

# By the source model, and then by a digest of the arrays.
_REBUILT_MODELS: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def with_data(source: pm.Model, arrays: Data, *, needs_rate: bool) -> pm.Model:
    """Return a cached copy of the model, with pm.Data in place of the constants in `arrays`.

    If the design `needs_rate`, and the model has no learning rate and just one Potential, the copy
    multiplies that Potential by a learning rate.
    """
    adds_rate = (
        needs_rate and LEARNING_RATE not in source.named_vars and len(source.potentials) == 1
    )
    key = digest(*arrays, *arrays.values(), *source.named_vars, adds_rate)
    cache = _REBUILT_MODELS.setdefault(source, {})
    if key not in cache:
        _check_arrays(source, arrays)
        with compiling():
            cache[key] = _rebuild(source, arrays, adds_rate)
        _warn_of_fixed_sample_size(cache[key], arrays)
    return cache[key]


def _rebuild(source: pm.Model, arrays: Data, adds_rate: bool) -> pm.Model:
    """Return the copy. A dimension or variable that has an array's name is renamed in it."""
    row_dims = _row_dims(source, arrays)
    new_dims = {
        dim: f"{dim} level" if dim in arrays else dim
        for dim in source.coords
        if dim not in row_dims
    }

    def name_of(variable: Variable) -> str:
        return f"{variable.name} in the model" if variable.name in arrays else variable.name

    def dims_of(variable: Variable) -> tuple | None:
        dims = source.named_vars_to_dims.get(variable.name, ())
        return tuple(new_dims[dim] for dim in dims) if dims and set(dims) <= set(new_dims) else None

    model = pm.Model(model=None, check_bounds=source.check_bounds)
    with model:
        for dim, name in new_dims.items():
            length = int(source.dim_lengths[dim].eval(mode="FAST_COMPILE"))
            model.add_coord(name, source.coords[dim], length=length)
        for variable in source.data_vars:
            model.register_data_var(variable, dims=dims_of(variable))
        matcher = ConstantMatcher(source, arrays)
        replacements = matcher.replacements()
        rate = pm.Data(LEARNING_RATE, 1.0) if adds_rate else None
    for dim, length in source.dim_lengths.items():
        if dim in row_dims:
            replacements[length] = matcher.row_count(row_dims[dim])
        else:
            replacements[length] = model.dim_lengths[new_dims[dim]]
    copy_variables(source, model, replacements, source.deterministics, name_of, dims_of, rate)
    return model


def _row_dims(source: pm.Model, arrays: Data) -> dict[str, int]:
    """Return the length of each dimension that runs over subjects.

    That is the first dimension of a likelihood whose observations are a constant as long as one of
    the arrays, unless a free variable has that dimension too.
    """
    dims_by_name = source.named_vars_to_dims
    parameter_dims = {dim for rv in source.free_RVs for dim in dims_by_name.get(rv.name, ())}
    array_lengths = {array.shape[:1] for array in arrays.values()}
    row_dims = {}
    for rv, observed in zip(source.observed_RVs, observed_values(source), strict=True):
        dims = dims_by_name.get(rv.name)
        if (
            dims
            and isinstance(observed, Constant)
            and observed.data.shape[:1] in array_lengths
            and dims[0] not in parameter_dims
        ):
            row_dims[dims[0]] = len(observed.data)
    return row_dims


def _check_arrays(source: pm.Model, arrays: Data) -> None:
    """Raise if an array has the name of a pm.Data or free variable, or another array's values."""
    data_names = {variable.name for variable in source.data_vars}
    if clashes := [name for name in arrays if name in data_names]:
        raise ValueError(f"{listed(clashes)} is a pm.Data already. Leave it out of `data`.")
    free_names = {rv.name for rv in source.free_RVs}
    if clashes := [name for name in arrays if name in free_names]:
        raise ValueError(
            f"{listed(clashes)} names a free variable. Give the array another name in `data`."
        )
    for a, b in itertools.combinations(arrays, 2):
        if same_values(arrays[a], arrays[b]):
            raise ValueError(
                f"{a!r} and {b!r} have the same values, so they cannot be told apart in the model. "
                f"Build it on arrays that differ, or write {a} = pm.Data({a!r}, {a}) in it."
            )


def _warn_of_fixed_sample_size(model: pm.Model, arrays: Data) -> None:
    """Warn if a Potential holds an array's length as a number, as a loss over `len(y)` does."""
    constants = constants_in(model.potentials, model.free_RVs)
    numbers = {constant.data.item() for constant in constants if constant.data.size == 1}
    for name, array in arrays.items():
        if array.ndim and len(array) >= MIN_DISTINCTIVE_ROWS and len(array) in numbers:
            warn(
                f"A Potential holds the number {len(array)}, which is the length of {name!r}, and "
                f"it will not follow a trial's size. If it should, write {name} = "
                f"pm.Data({name!r}, {name}) in the model and use {name}.shape[0]."
            )
            return
