"""The whole posterior of one data set, from PyMC's own `sample`."""

import logging
from typing import Any

import pymc as pm

from pymc_gpdesign.posterior.methods.fitter import Fitter
from pymc_gpdesign.posterior.methods.parts.chains import model_holding
from pymc_gpdesign.posterior.model import Batch, Data, quiet_compilers


def full_posterior(fitter: Fitter, data: Data, seed: int) -> Any:
    """What `pm.sample` returns in this version of PyMC, with the learning rate that was used."""
    model = model_holding(fitter.problem.graph, fitter.resolve(Batch.of(data))[0][0])
    sampling, log = fitter.sampling, logging.getLogger("pymc")
    options = {"target_accept": sampling.target_accept} if fitter.problem.graph.continuous else {}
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
