"""The posterior from MCMC draws, with their diagnostics."""

from dataclasses import replace
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from pytensor.graph.traversal import toposort
from scipy.special import log_ndtr, ndtri

from pymc_gpdesign.common.tails import log_normal_mass, probit_share_at_most
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    Method,
    Request,
    Sampler,
    merge_fits,
)
from pymc_gpdesign.posterior.methods.parts.chains import Chains, sampler_for
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_values
from pymc_gpdesign.posterior.model import Batch, Layout, Problem, Questions, has_inner_lookups

HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
MOST_DIVERGENCES = 10


def fit_mcmc(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    graph = problem.graph
    if graph.once("inner lookups", lambda: any(map(has_inner_lookups, toposort([graph.logp])))):
        for row in range(batch.size):  # only a kernel can check these
            logp_values(problem, batch, layout).at(layout.start[None], batch[row])
    sample = graph.once(("sampler", layout.shapes), lambda: sampler_for(graph, batch[0], layout))
    return merge_fits(
        [
            (
                [row],
                _summarize(
                    problem.questions, sample(batch[row], request.sampling, int(seed)), request
                ),
            )
            for row, seed in enumerate(request.seeds)
        ]
    )


MCMC = Method(fit_mcmc, unguarded=True)


def _summarize(questions: Questions, chains: Chains | None, request: Request) -> Fit:
    levels, reason = [0.5, *request.levels], np.array([Failure.SAMPLER])
    if chains is None or not np.isfinite(chains.targets).all():
        extras = {name: np.full(1, np.nan) for name in ("r_hat", "ess", "divergences")}
        return replace(Fit.failure_of(questions, Failure.SAMPLER, len(levels)), extras=extras)
    series = np.sort(questions.series(chains.targets))
    # A refit is asked for PP alone, so it keeps no draws.
    points = chains.points if request.starts is None else np.empty((0, 0))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return points[rng.choice(len(points), count, replace=count > len(points))]

    def sampler(row: int) -> Sampler:
        return draw

    by_chain = chains.targets.T.reshape(chains.targets.shape[1], request.sampling.chains, -1)
    r_hat, ess = np.transpose([convergence(own) for own in by_chain])
    diagnostics = {"r_hat": r_hat.max(), "ess": ess.min(), "divergences": chains.divergences}
    bounded = zip(series, questions.series_bounds, strict=True)
    return Fit.of(
        questions,
        np.stack([_log_mass(ordered, *bounds) for ordered, bounds in bounded], axis=1),
        np.array([[[own.std(ddof=1), *np.quantile(own, levels)] for own in series]]),
        sampler,
        reason,
        {name: np.array([value], float) for name, value in diagnostics.items()},
    )


def _log_mass(ordered: np.ndarray, lower: float, upper: float) -> np.ndarray:
    low = np.array([probit_share_at_most(ordered, lower)])
    high = -np.array([probit_share_at_most(-ordered[::-1], -upper)])
    inside = log_normal_mass(low, high)
    if inside[0] == -np.inf and ordered[0] < ordered[-1]:
        # No draw fell in a narrow interval amid the draws: it still has some mass.
        z = (np.array([[lower], [upper]]) - ordered.mean()) / ordered.std()
        inside = np.minimum(log_normal_mass(z[0], z[1]), np.log(0.5 / ordered.size))
    return np.column_stack([log_ndtr(low), inside, log_ndtr(-high)])


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """ArviZ's R-hat and bulk ESS, without its ranking, which is slow beside a small model."""

    def normal_scores(values: np.ndarray) -> np.ndarray:
        _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2
        return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[positions].reshape(values.shape)

    bulk, tails = normal_scores(draws), normal_scores(np.abs(draws - np.median(draws)))
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.fmax(*(array_stats.rhat(z, method="split", **axes) for z in (bulk, tails)))
        return float(r_hat), float(array_stats.ess(bulk, method="mean", **axes))


def poorly_mixed(diagnostics: Any, sd: Any) -> Any:
    """For each fit, from its `r_hat`, `ess` and `divergences`."""
    poor = (diagnostics["r_hat"] > HIGHEST_R_HAT) | (diagnostics["ess"] < LOWEST_ESS)
    # Chains that never moved have no R-hat.
    return poor | (diagnostics["divergences"] > MOST_DIVERGENCES) | (sd == 0)
