"""Fitting a problem to data sets: by one method, or by the cheapest that is right for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign.common.interruption import stop_if_abandoned
from pymc_gpdesign.posterior.compiler import UnsuitableMethodError
from pymc_gpdesign.posterior.methods.importance import IMPORTANCE
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    Request,
    Sampler,
    Sampling,
    merge_fits,
)
from pymc_gpdesign.posterior.methods.laplace import LAPLACE
from pymc_gpdesign.posterior.methods.mcmc import MCMC
from pymc_gpdesign.posterior.methods.quadrature import QUADRATURE
from pymc_gpdesign.posterior.methods.sandwich import adjusted
from pymc_gpdesign.posterior.methods.third_order import THIRD_ORDER
from pymc_gpdesign.posterior.model import (
    ADJUSTMENT,
    LEARNING_RATE,
    Batch,
    Data,
    Layout,
    Problem,
    can_start,
    check_codings,
    check_indices,
    check_support,
    explaining_errors,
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
}
# Files store a method as its position here, so new ones go at the end.
METHOD_CODES = {name: code for code, name in enumerate(METHODS, 1)}
# The first decides for each data set. The second does too, but never approximates.
AUTO, EXACT = "auto", "exact"


def ladder(method: str, problem: Problem, layout: Layout, *, refit: bool) -> list[str]:
    """The methods that a data set is passed down, until one succeeds."""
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
    return ["third_order"] * approximates + exact


@dataclass(frozen=True)
class Fitter:
    """`rate` gives a batch's learning rates, with NaN where there is none: those fits fail.

    If the graph is adjusted, each rate is followed by its adjustment, in a row.

    Without `checks_data`, as for data that the model drew itself, only indices are checked.
    """

    problem: Problem
    rate: Callable[[Batch], np.ndarray] | None
    method: str
    sampling: Sampling
    checks_data: bool = True

    def fit(self, batch: Batch, request: Request) -> Fit:
        if self.checks_data:
            check_codings(self.problem.graph, batch)
        with explaining_errors(self.problem, batch):
            return self._fit(batch, request)

    def _fit(self, batch: Batch, request: Request) -> Fit:
        resolved, rates = self.resolve(batch)
        positions, request = np.arange(batch.size), replace(request, sampling=self.sampling)
        fit = merge_fits(
            [
                (
                    positions[rows],
                    self._down_the_ladder(self.method, part, layout, request.rows(rows)),
                )
                for rows, part, layout in layouts_of(self.problem.graph).split(resolved)
            ]
        )
        if rates is None:
            return fit
        for values in (fit.log_mass, fit.quantiles, fit.sd):
            values[np.isnan(rates)] = np.nan
        fit.reason[np.isnan(rates)] = Failure.NO_LEARNING_RATE
        fit = replace(fit, extras=fit.extras | {"learning_rate": rates})
        if not self.problem.graph.adjusted:
            return fit
        return replace(fit, sampler=adjusted(fit.sampler, resolved.columns[ADJUSTMENT]))

    def _down_the_ladder(self, method: str, batch: Batch, layout: Layout, request: Request) -> Fit:
        names = ladder(method, self.problem, layout, refit=request.starts is not None)
        left, parts = np.arange(batch.size), list[tuple[np.ndarray, Fit]]()
        for name in names:
            stop_if_abandoned()
            rest, own = (batch.rows(left), request.rows(left)) if parts else (batch, request)
            strict = name != names[-1]
            if METHODS[name].unguarded:
                for row in range(rest.size):
                    self._check(rest[row])
            try:
                fit = METHODS[name].fit(
                    self.problem, rest, layout, replace(own, strict=True) if strict else own
                )
            except UnsuitableMethodError:
                if strict:
                    continue
                raise
            if method not in METHODS:
                fit.extras["fit_method"] = np.full(left.size, METHOD_CODES[name], np.int8)
            parts.append((left, fit))
            if not strict or not (left := left[fit.failed]).size:
                break
        merged = merge_fits(parts)
        failed = np.flatnonzero(merged.failed).tolist()
        for row in failed:
            self._check(batch[row])
            if not can_start(self.problem, batch[row]):
                merged.reason[row] = Failure.NO_START

        def sampler(row: int) -> Sampler | None:
            def exactly(rng: np.random.Generator, count: int) -> np.ndarray:
                alone = Request(rng.integers(2**63, size=1), sampling=self.sampling)
                fit = self._down_the_ladder(EXACT, Batch.of(batch[row]), layout, alone)
                return fit.draws(0, rng, count)

            return merged.sampler(row) or (exactly if method != EXACT else None)

        return replace(merged, sampler=sampler)

    def _check(self, data: Data) -> None:
        check_indices(self.problem, data)
        if self.checks_data:
            check_support(self.problem, data)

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
        table = np.empty(0)
        for rows, part in batch.by_shape():
            own = self.rate(part)
            table = table if table.size else np.empty((batch.size, own[0].size))
            table[rows] = own.reshape(len(own), -1)
        usable = np.nan_to_num(table, nan=1.0)
        resolved = self.problem.resolve(batch.with_columns(**{LEARNING_RATE: usable[:, 0]}))
        if self.problem.graph.adjusted:
            resolved = resolved.with_columns(**{ADJUSTMENT: usable[:, 1:]})
        return resolved, table[:, 0]
