"""Copies a model's variables with some constants replaced, and checks the copy's log density."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.internals.of_pymc import initial_point_graph, resized
from pymc_gpdesign.internals.of_pytensor import on_new_inputs
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import INTERPRETED, compiling
from pymc_gpdesign.posterior.model.graph_tools.traversal import rebuilt


def constants_in(variables: list[Variable], blockers: Collection[Variable] = ()) -> list[Constant]:
    """Return the constant tensors behind the variables, without looking past `blockers`."""
    return [
        v for v in ancestors(variables, blockers) if isinstance(v, Constant) and hasattr(v, "ndim")
    ]


def observed_values(model: pm.Model) -> list[Variable]:
    """Return what each of the model's observed variables observes."""
    return [model.rvs_to_values[rv] for rv in model.observed_RVs]


def copy_variables(
    source: pm.Model,
    model: pm.Model,
    replacements: Mapping[Variable, Variable],
    deterministics: list[Variable],
    name_of: Callable[[Variable], str],
    dims_of: Callable[[Variable], tuple | None],
    potential_weights: Mapping[Variable, Variable] | None = None,
) -> dict[Variable, Variable]:
    """Register copies of the source's variables in `model`, and return each copy by its original.

    The copies read `replacements` in place of the source's constants. Of the Deterministics, only
    those listed are copied. A Potential in `potential_weights` is multiplied by its weight. It
    raises ValueError unless the two models then have the same log density.
    """
    observations = observed_values(source)
    originals = [
        *source.free_RVs,
        *source.observed_RVs,
        *deterministics,
        *source.potentials,
        *observations,
    ]
    clones = rebuilt(originals, replacements, on_new_inputs)
    copies = dict(zip(originals, clones, strict=True))
    with model:
        for rv in source.free_RVs:
            model.register_rv(
                copies[rv],
                name_of(rv),
                dims=dims_of(rv),
                default_transform=source.rvs_to_transforms[rv],
                initval=source.rvs_to_initial_values[rv],
            )
        for rv, observation in zip(source.observed_RVs, observations, strict=True):
            likelihood, data = copies[rv], copies[observation]
            if observation in replacements and not source.named_vars_to_dims.get(rv.name):
                # Its size was fixed at that of the constant, and must now follow the data.
                batch_ndim = rv.ndim - (getattr(rv.owner.op, "ndim_supp", 0) or 0)
                likelihood = resized(likelihood, tuple(data.shape)[:batch_ndim])
            model.register_rv(likelihood, name_of(rv), observed=data)
        for variable in deterministics:
            pm.Deterministic(name_of(variable), copies[variable], dims=dims_of(variable))
        for variable in source.potentials:
            term = copies[variable]
            if potential_weights and variable in potential_weights:
                term = potential_weights[variable] * term
            pm.Potential(name_of(variable), term)
    _check_same_density(source, model)
    return copies


def densities_near_start(original: pm.Model, copy: pm.Model) -> tuple[list[float], list[float]]:
    """Return each model's log density at two points near the original's initial point."""
    with compiling(), np.errstate(all="ignore"):
        start = pytensor.function([], initial_point_graph(original), mode=INTERPRETED)()
        return _logps_near(original, start), _logps_near(copy, start)


def _check_same_density(original: pm.Model, copy: pm.Model) -> None:
    """Raise unless the two log densities agree near the original's initial point."""
    expected, actual = densities_near_start(original, copy)
    tolerance = 1e-4 if any(value.dtype == "float32" for value in original.value_vars) else 1e-8
    agree = np.allclose(expected, actual, rtol=tolerance, equal_nan=True)
    if not (np.isfinite(expected).any() and agree):
        raise ValueError(
            f"With pm.Data in place of its constants, its log density is {actual[0]:.8g} where "
            f"the original's is {expected[0]:.8g}. Check that the original can be sampled."
        )


def _logps_near(model: pm.Model, start: list[np.ndarray]) -> list[float]:
    """Return the log density at two points near `start`, which are the same on every call."""
    inputs = [model.rvs_to_values[rv] for rv in model.free_RVs]
    logp = pm.compile(inputs, model.logp(), mode=INTERPRETED, on_unused_input="ignore")
    rng = np.random.default_rng(0)
    logps = []
    for sd in (0.001, 0.1):
        point = [(value + rng.normal(0, sd, value.shape)).astype(value.dtype) for value in start]
        logps.append(float(logp(*point)))
    return logps
