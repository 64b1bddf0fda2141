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
    FitRequest,
    Method,
    Sampler,
    merge_fits,
)
from pymc_gpdesign.posterior.methods.parts.log_density import logp_kernel
from pymc_gpdesign.posterior.methods.parts.sampling.chains import Chains, compile_sampler
from pymc_gpdesign.posterior.model import Batch, Layout, Problem, Questions, has_inner_lookups

# Beyond any of these limits, a fit's chains count as poorly mixed.
HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
MOST_DIVERGENCES = 10


def fit_mcmc(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by MCMC."""
    graph = problem.graph
    if graph.once("inner lookups", lambda: any(map(has_inner_lookups, toposort([graph.logp])))):
        for row in range(batch.size):  # only a kernel can check these
            logp_kernel(problem, batch, layout).at(layout.start[None], batch[row])
    sample = graph.once(
        ("sampler", layout.shapes), lambda: compile_sampler(graph, batch[0], layout)
    )
    fits = []
    for row, seed in enumerate(request.seeds):
        chains = sample(batch[row], request.sampling, int(seed))
        fits.append(([row], _summarize(problem.questions, chains, request)))
    return merge_fits(fits)


MCMC = Method(fit_mcmc, needs_checked_data=True)


def _summarize(questions: Questions, chains: Chains | None, request: FitRequest) -> Fit:
    """Return the fit of one data set from its chains, with the worst target's diagnostics."""
    levels, reason = [0.5, *request.levels], np.array([Failure.SAMPLER])
    if chains is None or not np.isfinite(chains.targets).all():
        extras = {name: np.full(1, np.nan) for name in ("r_hat", "ess", "divergences")}
        return replace(Fit.failed_fit(questions, Failure.SAMPLER, len(levels)), extras=extras)
    sorted_series = np.sort(questions.series(chains.targets))
    # A refit is asked for PP alone, so it keeps no draws.
    points = chains.points if request.starts is None else np.empty((0, 0))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return points[rng.choice(len(points), count, replace=count > len(points))]

    def sampler(row: int) -> Sampler:
        return draw

    by_target = chains.targets.T.reshape(chains.targets.shape[1], request.sampling.chains, -1)
    r_hat, ess = np.transpose([r_hat_and_ess(draws) for draws in by_target])
    diagnostics = {"r_hat": r_hat.max(), "ess": ess.min(), "divergences": chains.divergences}
    log_masses = [
        _log_mass(draws, *bounds)
        for draws, bounds in zip(sorted_series, questions.series_bounds, strict=True)
    ]
    table = [[draws.std(ddof=1), *np.quantile(draws, levels)] for draws in sorted_series]
    return Fit.of(
        questions,
        np.stack(log_masses, axis=1),
        np.array([table]),
        sampler,
        reason,
        {name: np.array([value], float) for name, value in diagnostics.items()},
    )


def _log_mass(ordered: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """Return a row of the log mass below, between and above the bounds, from sorted draws."""
    low = np.array([probit_share_at_most(ordered, lower)])
    high = -np.array([probit_share_at_most(-ordered[::-1], -upper)])
    inside = log_normal_mass(low, high)
    if inside[0] == -np.inf and ordered[0] < ordered[-1]:
        # No draw fell in a narrow interval amid the draws: it still has some mass.
        z = (np.array([[lower], [upper]]) - ordered.mean()) / ordered.std()
        inside = np.minimum(log_normal_mass(z[0], z[1]), np.log(0.5 / ordered.size))
    return np.column_stack([log_ndtr(low), inside, log_ndtr(-high)])


def r_hat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Return the rank-normalized R-hat and the bulk ESS of draws over (chain, draw).

    They equal ArviZ's, whose own ranking is slow beside the sampling of a small model. See Vehtari,
    Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and localization:
    an improved R-hat for assessing convergence of MCMC".
    """

    def normal_scores(values: np.ndarray) -> np.ndarray:
        _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2  # ties share their mean rank
        return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[positions].reshape(values.shape)

    bulk, folded = normal_scores(draws), normal_scores(np.abs(draws - np.median(draws)))
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.fmax(*(array_stats.rhat(z, method="split", **axes) for z in (bulk, folded)))
        return float(r_hat), float(array_stats.ess(bulk, method="mean", **axes))


def poorly_mixed(diagnostics: Any, sd: Any) -> Any:
    """Return whether each fit mixed poorly, from its `r_hat`, `ess`, `divergences` and `sd`."""
    poor = (diagnostics["r_hat"] > HIGHEST_R_HAT) | (diagnostics["ess"] < LOWEST_ESS)
    # Chains that never moved have no R-hat.
    return poor | (diagnostics["divergences"] > MOST_DIVERGENCES) | (sd == 0)
