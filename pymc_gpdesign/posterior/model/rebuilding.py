"""A model rebuilt with pm.Data in place of some of its constants, and held to the original."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph import Constant, Variable, clone_replace
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.internals.of_pymc import initial_point_graph, resized
from pymc_gpdesign.posterior.model.graph import INTERPRETED, compiling


def constants_in(variables: list[Variable], blockers: Collection[Variable] = ()) -> list[Constant]:
    return [
        v for v in ancestors(variables, blockers) if isinstance(v, Constant) and hasattr(v, "ndim")
    ]


def observed_values(model: pm.Model) -> list[Variable]:
    return [model.rvs_to_values[rv] for rv in model.observed_RVs]


def register_rebuilt(
    source: pm.Model,
    model: pm.Model,
    swaps: Mapping[Variable, Variable],
    deterministics: list[Variable],
    name_of: Callable[[Variable], str],
    dims_of: Callable[[Variable], tuple | None],
    weight: Variable | None = None,
) -> dict[Variable, Variable]:
    """Adds the source's variables to `model`, and maps old to new. Potentials get any `weight`."""
    values = observed_values(source)
    variables = [
        *source.free_RVs,
        *source.observed_RVs,
        *deterministics,
        *source.potentials,
        *values,
    ]
    new = dict(
        zip(variables, clone_replace(variables, dict(swaps), rebuild_strict=False), strict=True)
    )
    with model:
        for rv in source.free_RVs:
            model.register_rv(
                new[rv],
                name_of(rv),
                dims=dims_of(rv),
                default_transform=source.rvs_to_transforms[rv],
                initval=source.rvs_to_initial_values[rv],
            )
        for rv, value in zip(source.observed_RVs, values, strict=True):
            # Its size was that of the constant.
            shape = tuple(new[value].shape)[: rv.ndim - (getattr(rv.owner.op, "ndim_supp", 0) or 0)]
            follows = value in swaps and not source.named_vars_to_dims.get(rv.name)
            model.register_rv(
                resized(new[rv], shape) if follows else new[rv], name_of(rv), observed=new[value]
            )
        for variable in deterministics:
            pm.Deterministic(name_of(variable), new[variable], dims=dims_of(variable))
        for variable in source.potentials:
            pm.Potential(
                name_of(variable), new[variable] if weight is None else weight * new[variable]
            )
    _check_same_density(source, model)
    return new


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
