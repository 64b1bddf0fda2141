"""The whole posterior of one data set, from PyMC's own `sample`."""

import logging
from typing import Any

import pymc as pm

from pymc_gpdesign.posterior.compiler import is_differentiable
from pymc_gpdesign.posterior.methods.fitter import Fitter
from pymc_gpdesign.posterior.model import Batch, Data, model_with_data, quiet_compilers


def full_posterior(fitter: Fitter, data: Data, seed: int) -> Any:
    """Sample the posterior of one data set, at the learning rate that the fitter gives it.

    Returns what `pm.sample` does in this version of PyMC.
    """
    graph = fitter.problem.graph
    resolved, _ = fitter.resolve(Batch.of(data))
    model = model_with_data(graph, resolved[0])
    sampling, log = fitter.sampling, logging.getLogger("pymc")
    options = {"target_accept": sampling.target_accept} if is_differentiable(graph) else {}
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with quiet_compilers():
            return pm.sample(
                sampling.draws,
                tune=sampling.tune,
                chains=max(sampling.chains, 4),
                cores=1,
                random_seed=seed,
                progressbar=False,
                model=model,
                **options,
            )
    finally:
        log.setLevel(level)
