"""One method applied to one problem, with the learning rate set for each data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign.common.interruption import stop_if_abandoned
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, Request, Sampling, merge_fits
from pymc_gpdesign.posterior.methods.laplace import LAPLACE
from pymc_gpdesign.posterior.methods.mcmc import MCMC
from pymc_gpdesign.posterior.methods.quadrature import QUADRATURE
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Batch,
    Data,
    Problem,
    layouts_of,
    stack_by_shape,
)

METHODS = {"laplace": LAPLACE, "quadrature": QUADRATURE, "mcmc": MCMC}  # cheapest first


@dataclass(frozen=True)
class Fitter:
    """`rate` gives a batch's learning rates, with NaN where there is none: those fits fail."""

    problem: Problem
    rate: Callable[[Batch], np.ndarray] | None
    method: str
    sampling: Sampling

    def fit(self, batch: Batch, request: Request) -> Fit:
        method, request = METHODS[self.method], replace(request, sampling=self.sampling)
        stop_if_abandoned()
        resolved, rates = self.resolve(batch)
        positions = range(batch.size)
        fit = merge_fits(
            [
                (
                    positions[rows],
                    method.fit(self.problem, part, layout, request.rows(rows)),
                )
                for rows, part, layout in layouts_of(self.problem.graph).split(resolved)
            ]
        )
        if rates is None:
            return fit
        for values in (fit.log_mass, fit.quantiles, fit.sd):
            values[np.isnan(rates)] = np.nan
        fit.reason[np.isnan(rates)] = Failure.NO_LEARNING_RATE
        return replace(fit, extras=fit.extras | {"learning_rate": rates})

    def fit_each(self, datasets: Sequence[Data], request: Request) -> Fit:
        return merge_fits(
            [
                (rows, self.fit(batch, request.rows(rows)))
                for rows, batch in stack_by_shape(datasets)
            ]
        )

    def resolve(self, batch: Batch) -> tuple[Batch, np.ndarray | None]:
        """Every input of the model, the learning rate included, and the rates themselves."""
        if self.rate is None:
            return self.problem.resolve(batch), None
        rates = np.broadcast_to(self.rate(batch), batch.size)
        usable = {LEARNING_RATE: np.where(np.isnan(rates), 1.0, rates)}
        return self.problem.resolve(batch.with_columns(**usable)), rates
