"""Rebuilds a model that was written with plain arrays, so that it reads them from pm.Data."""

import itertools
import weakref

import pymc as pm
from pytensor.graph import Constant, Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.digests import digest
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE
from pymc_gpdesign.posterior.model.rebuilding.constant_matching import ConstantMatcher, same_values
from pymc_gpdesign.posterior.model.rebuilding.model_copy import copy_with_data
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import observed_values

# By the source model, and then by a digest of the arrays.
_REBUILT_MODELS: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def with_data(source: pm.Model, arrays: Data, *, needs_rate: bool) -> pm.Model:
    """Return a cached copy of the model, with pm.Data in place of the constants in `arrays`.

    For `needs_rate`, see `copy_with_data`.
    """

    def find_replacements() -> dict[Variable, Variable]:
        matcher = ConstantMatcher(source, arrays)
        replacements = matcher.replacements()
        for dim, length in _row_dims(source, arrays).items():
            replacements[source.dim_lengths[dim]] = matcher.row_count(length)
        return replacements

    needs_rate = needs_rate and LEARNING_RATE not in source.named_vars
    key = digest(*arrays, *arrays.values(), *source.named_vars, needs_rate)
    cache = _REBUILT_MODELS.setdefault(source, {})
    if key not in cache:
        _check_arrays(source, arrays)
        with compiling():
            cache[key] = copy_with_data(source, arrays, find_replacements, needs_rate=needs_rate)
    return cache[key]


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
    """Raise if an array has the name of a pm.Data, or another array's values."""
    data_names = {variable.name for variable in source.data_vars}
    if clashes := [name for name in arrays if name in data_names]:
        raise ValueError(f"{listed(clashes)} is a pm.Data already. Leave it out of `data`.")
    for a, b in itertools.combinations(arrays, 2):
        if same_values(arrays[a], arrays[b]):
            raise ValueError(
                f"{a!r} and {b!r} have the same values, so they cannot be told apart in the model. "
                f"Build it on arrays that differ, or write {a} = pm.Data({a!r}, {a}) in it."
            )
