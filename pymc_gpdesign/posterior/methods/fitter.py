"""Fitting a problem to data sets: by one method, or by the cheapest that is right for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign.common.interruption import raise_if_cancelled
from pymc_gpdesign.posterior.compiler import UnsuitableMethodError
from pymc_gpdesign.posterior.methods.importance import IMPORTANCE
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    FitRequest,
    Sampler,
    Sampling,
    merge_fits,
)
from pymc_gpdesign.posterior.methods.laplace import LAPLACE
from pymc_gpdesign.posterior.methods.mcmc import MCMC
from pymc_gpdesign.posterior.methods.nested_laplace import NESTED_LAPLACE, has_large_field
from pymc_gpdesign.posterior.methods.quadrature import QUADRATURE
from pymc_gpdesign.posterior.methods.sandwich import adjusted_sampler
from pymc_gpdesign.posterior.methods.third_order import THIRD_ORDER
from pymc_gpdesign.posterior.model import (
    ADJUSTMENT,
    LEARNING_RATE,
    Batch,
    Data,
    Layout,
    Problem,
    check_codings,
    check_indices,
    check_support,
    explaining_errors,
    has_finite_initial_logp,
    has_kinked_target,
    layouts_of,
    stack_by_shape,
)

METHODS = {
    "laplace": LAPLACE,
    "quadrature": QUADRATURE,
    "mcmc": MCMC,
    "third_order": THIRD_ORDER,
    "importance": IMPORTANCE,
    "nested_laplace": NESTED_LAPLACE,
}
# Files store a method as its position here, so new ones go at the end.
METHOD_CODES = {name: code for code, name in enumerate(METHODS, 1)}
# Both choose a method for each data set, but EXACT never chooses an approximate one.
AUTO, EXACT = "auto", "exact"


def methods_to_try(
    method: str, problem: Problem, layout: Layout, *, refit: bool, as_in_format_4: bool = False
) -> list[str]:
    """Return the names of the methods to try on a data set, in order, until one succeeds."""
    if method in METHODS:
        return [method]
    if not problem.graph.continuous:
        return ["mcmc"]
    exact = ["quadrature"] if layout.size == 1 else ["importance", "mcmc"]
    # With one parameter, only refits are so many that quadrature's cost shows.
    approximates = method == AUTO and (refit or layout.size > 1)
    graph = problem.graph
    approximates &= not graph.once(
        "kinked", lambda: has_kinked_target(graph.model, graph.target_names)
    )
    if not approximates:
        return exact
    is_nested = not as_in_format_4 and has_large_field(problem, layout)
    return ["nested_laplace"] * is_nested + ["third_order", *exact]


@dataclass(frozen=True)
class Fitter:
    """Fits a problem to data sets, with the learning rate and the method that the design asks for.

    Attributes
    ----------
    rate : callable or None
        Gives a batch's learning rates, with NaN where there is none: those fits fail. If the graph
        is adjusted, it gives rows in which each rate is followed by its adjustment.
    method : str
        A name in METHODS, or AUTO or EXACT.
    sampling : Sampling
        The settings of MCMC, which replace those of a request.
    checks_data : bool
        Whether data are checked against the model. If not, as for data that the model drew itself,
        only indices are checked.
    as_in_format_4 : bool
        Whether AUTO chooses as it did when files had format 4, so that their trials can be
        repeated.
    """

    problem: Problem
    rate: Callable[[Batch], np.ndarray] | None
    method: str
    sampling: Sampling
    checks_data: bool = True
    as_in_format_4: bool = False

    def fit(self, batch: Batch, request: FitRequest) -> Fit:
        """Fit each data set of the batch."""
        if self.checks_data:
            check_codings(self.problem.graph, batch)
        with explaining_errors(self.problem, batch):
            return self._fit(batch, request)

    def _fit(self, batch: Batch, request: FitRequest) -> Fit:
        resolved, rates = self.resolve(batch)
        positions, request = np.arange(batch.size), replace(request, sampling=self.sampling)
        fits = []
        for rows, part, layout in layouts_of(self.problem.graph).split(resolved):
            fit = self._fit_with_fallbacks(self.method, part, layout, request.rows(rows))
            fits.append((positions[rows], fit))
        fit = merge_fits(fits)
        if rates is None:
            return fit
        for values in (fit.log_mass, fit.quantiles, fit.sd):
            values[np.isnan(rates)] = np.nan
        fit.reason[np.isnan(rates)] = Failure.NO_LEARNING_RATE
        fit = replace(fit, extras=fit.extras | {"learning_rate": rates})
        if not self.problem.graph.adjusted:
            return fit
        return replace(fit, sampler=adjusted_sampler(fit.sampler, resolved.columns[ADJUSTMENT]))

    def _fit_with_fallbacks(
        self, method: str, batch: Batch, layout: Layout, request: FitRequest
    ) -> Fit:
        """Fit data sets of one layout, passing those that a method fails on to the next."""
        refit, as_before = request.starts is not None, self.as_in_format_4
        names = methods_to_try(method, self.problem, layout, refit=refit, as_in_format_4=as_before)
        if names[-1] == "mcmc" and not as_before:
            # Short chains are no reason to turn to them sooner.
            request = replace(request, fallback_cost=max(self.sampling.cost, Sampling().cost))
        remaining, fits = np.arange(batch.size), list[tuple[np.ndarray, Fit]]()
        failures = np.zeros(batch.size, np.int8)
        for name in names:
            raise_if_cancelled()
            rows, part, part_request = remaining, batch, request
            if fits:
                rows = remaining[np.isin(failures[remaining], METHODS[name].follows)]
                if not rows.size:
                    continue
                part, part_request = batch.rows(rows), request.rows(rows)
            has_fallback = name != names[-1]
            if has_fallback:
                part_request = replace(part_request, strict=True)
            if METHODS[name].needs_checked_data:
                for row in range(part.size):
                    self._check(part[row])
            try:
                fit = METHODS[name].fit(self.problem, part, layout, part_request)
            except UnsuitableMethodError:
                if has_fallback:
                    continue
                raise
            if method not in METHODS:
                fit.extras["fit_method"] = np.full(rows.size, METHOD_CODES[name], np.int8)
            fits.append((rows, fit))
            failures[rows] = fit.failure
            if not (remaining := np.flatnonzero(failures)).size:
                break
        merged = merge_fits(fits)
        for row in np.flatnonzero(merged.failed).tolist():
            self._check(batch[row])
            if not has_finite_initial_logp(self.problem, batch[row]):
                merged.reason[row] = Failure.NO_START

        def sampler(row: int) -> Sampler | None:
            # Where the method has no draws, an exact method fits the data set again for them.
            def draw_exactly(rng: np.random.Generator, count: int) -> np.ndarray:
                one_request = FitRequest(rng.integers(2**63, size=1), sampling=self.sampling)
                fit = self._fit_with_fallbacks(EXACT, Batch.of(batch[row]), layout, one_request)
                return fit.draws(0, rng, count)

            return merged.sampler(row) or (draw_exactly if method != EXACT else None)

        return replace(merged, sampler=sampler)

    def _check(self, data: Data) -> None:
        """Raise if the data index beyond an array, or lie outside the model's support."""
        check_indices(self.problem, data)
        if self.checks_data:
            check_support(self.problem, data)

    def fit_each(self, datasets: Sequence[Data], request: FitRequest) -> Fit:
        """Fit data sets that need not have the same shapes."""
        return merge_fits(
            [
                (rows, self.fit(batch, request.rows(rows)))
                for rows, batch in stack_by_shape(datasets)
            ]
        )

    def resolve(self, batch: Batch) -> tuple[Batch, np.ndarray | None]:
        """Return the batch with a value for every input of the model, and its learning rates.

        The rates are None if the fitter has no `rate`. In the batch, 1 stands for a missing one.
        """
        if self.rate is None:
            return self.problem.resolve(batch), None
        table = np.empty(0)  # a row for each data set: its rate, then any adjustment
        for rows, part in batch.by_shape():
            rates = self.rate(part)
            if not table.size:
                table = np.empty((batch.size, rates[0].size))
            table[rows] = rates.reshape(len(rates), -1)
        usable = np.nan_to_num(table, nan=1.0)
        resolved = self.problem.resolve(batch.with_columns(**{LEARNING_RATE: usable[:, 0]}))
        if self.problem.graph.adjusted:
            resolved = resolved.with_columns(**{ADJUSTMENT: usable[:, 1:]})
        return resolved, table[:, 0]
