"""The whole posterior of one data set, from PyMC's own `sample`."""

import logging
import math
from typing import Any

import numpy as np
import pymc as pm

from pymc_gpdesign.posterior.compiler import is_differentiable
from pymc_gpdesign.posterior.methods.fitter import Fitter
from pymc_gpdesign.posterior.methods.sandwich import stretched
from pymc_gpdesign.posterior.model import (
    ADJUSTMENT,
    Batch,
    Data,
    model_with_data,
    named_point,
    quiet_compilers,
)


def full_posterior(fitter: Fitter, data: Data, seed: int) -> Any:
    """Sample the posterior of one data set, at the learning rate that the fitter gives it.

    Returns what `pm.sample` does in this version of PyMC, with the draws stretched if the fitter
    stretches its own.
    """
    graph = fitter.problem.graph
    resolved, _ = fitter.resolve(Batch.of(data))
    model = model_with_data(graph, resolved[0])
    sampling, log = fitter.sampling, logging.getLogger("pymc")
    options: dict[str, Any] = (
        {"target_accept": sampling.target_accept} if is_differentiable(graph) else {}
    )
    if graph.adjusted:
        options |= {"nuts_sampler": "pymc", "idata_kwargs": {"include_transformed": True}}
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with quiet_compilers():
            idata = pm.sample(
                sampling.draws,
                tune=sampling.tune,
                chains=max(sampling.chains, 4),
                cores=1,
                random_seed=seed,
                progressbar=False,
                model=model,
                **options,
            )
            if graph.adjusted:
                _stretch(idata.posterior, model, resolved[0][ADJUSTMENT])
    finally:
        log.setLevel(level)
    return idata


def _stretch(posterior: Any, model: pm.Model, adjustment: np.ndarray) -> None:
    """Apply the open-faced sandwich to draws that include the unconstrained values, in place.

    Every variable is computed again from the stretched values, which are then left out.
    """
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    draws = [posterior[value.name].values for value in values]
    shapes, by_chain = tuple(d.shape[2:] for d in draws), draws[0].shape[:2]
    points = np.concatenate([d.reshape(math.prod(by_chain), -1) for d in draws], axis=1)
    variables = model.unobserved_RVs
    compute = model.compile_fn(
        model.replace_rvs_by_values(variables), inputs=values, on_unused_input="ignore"
    )
    rows = [compute(named_point(model, point, shapes)) for point in stretched(points, adjustment)]
    for variable, column in zip(variables, zip(*rows, strict=True), strict=True):
        stored = posterior[variable.name]
        stored.values = np.reshape(column, stored.shape)
    for name in {value.name for value in values} - {variable.name for variable in variables}:
        del posterior[name]
