"""Makes the copy of a model in which expressions in pm.Data take the place of its constants."""

from collections.abc import Callable, Collection

import pymc as pm
from pytensor.graph import Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.inspection.losses import terms_that_read
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import copy_variables


def copy_with_data(
    source: pm.Model,
    names: Collection[str],
    find_replacements: Callable[[], dict[Variable, Variable]],
    *,
    needs_rate: bool,
) -> pm.Model:
    """Return a copy of the model that reads new pm.Data.

    Parameters
    ----------
    source : pm.Model
        The model. A dimension or variable that has one of the `names` is renamed in the copy.
    names : collection of str
        The names of the new pm.Data.
    find_replacements : callable
        Creates those pm.Data, and returns an expression for each constant, pm.Data or length of a
        dimension that is to follow them. Such a dimension is dropped.
    needs_rate : bool
        If so, and the model has no learning rate and just one Potential that reads data, the copy
        multiplies that Potential by a learning rate.
    """
    if clashes := [rv.name for rv in source.free_RVs if rv.name in names]:
        raise ValueError(
            f"{listed(clashes)} names a free variable. Give the array another name in `data`."
        )
    model = pm.Model(model=None, check_bounds=source.check_bounds)
    with model:
        replacements = find_replacements()
    new_dims = {
        dim: f"{dim} level" if dim in names else dim
        for dim, length in source.dim_lengths.items()
        if length not in replacements
    }

    def name_of(variable: Variable) -> str:
        return f"{variable.name} in the model" if variable.name in names else variable.name

    def dims_of(variable: Variable) -> tuple | None:
        dims = source.named_vars_to_dims.get(variable.name, ())
        return tuple(new_dims[dim] for dim in dims) if dims and set(dims) <= set(new_dims) else None

    losses = terms_that_read(source, source.potentials, {*replacements, *source.data_vars})
    adds_rate = needs_rate and LEARNING_RATE not in source.named_vars and len(losses) == 1
    with model:
        for dim, name in new_dims.items():
            length = int(source.dim_lengths[dim].eval(mode="FAST_COMPILE"))
            model.add_coord(name, source.coords[dim], length=length)
            replacements[source.dim_lengths[dim]] = model.dim_lengths[name]
        for variable in source.data_vars:
            if variable not in replacements:
                model.register_data_var(variable, dims=dims_of(variable))
        # The source's own data come first. Their order is that of a bootstrap's random draws.
        model.data_vars.sort(key=lambda variable: variable not in source.data_vars)
        weights = {losses[0]: pm.Data(LEARNING_RATE, 1.0)} if adds_rate else {}
    copy_variables(source, model, replacements, source.deterministics, name_of, dims_of, weights)
    return model
