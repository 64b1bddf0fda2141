"""The posterior of one free parameter by adaptive quadrature, which needs no derivatives."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    Kernel,
    UnsuitableMethodError,
    aim,
    call_prepare,
)
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, Method, Request, Sampler
from pymc_gpdesign.posterior.methods.parts.panels import (
    BOOLE,
    LOGP,
    TARGET,
    X,
    integrate,
    invert,
    probe,
)
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_values
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

STRATA = 1000


def density_kernel(problem: Problem, batch: Batch, layout: Layout) -> Kernel:
    graph = problem.graph
    if layout.size != 1 or not graph.continuous:
        raise UnsuitableMethodError(
            f"Quadrature needs exactly one continuous free parameter; the model has {layout.size}"
            f"{'' if graph.continuous else ', not all continuous'}. Use method='auto' or 'mcmc'."
        )
    return logp_values(problem, batch, layout)


def fit_quadrature(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    kernel = density_kernel(problem, batch, layout)
    rows = kernel.rows(batch)
    starts = request.start_points(layout.start)
    questions = problem.questions
    bounds = np.array([-np.inf, np.inf]) if questions.weights.size else questions.bounds[0]
    levels = np.array([0.5, *request.levels])
    summary, trends = _fit_rows(
        kernel.prepare, kernel.evaluate, rows, starts, questions.weights, questions.bounds, levels
    )
    # Contrasts that are monotone in the one parameter are perfectly correlated.
    correlations = trends[:, :, None] * trends[:, None]

    def sampler(row: int) -> Sampler:
        return lambda rng, count: _parameter_quantiles(
            kernel.prepare, kernel.evaluate, rows[row], starts[row], bounds, rng.random(count)
        )[:, None]

    reason = np.full(batch.size, Failure.NO_INTEGRAL)
    return Fit.with_copula(
        questions, summary[..., :3], summary[..., 3:], correlations, sampler, reason
    )


QUADRATURE = Method(
    fit_quadrature, lambda problem, data, layout: density_kernel(problem, Batch.of(data), layout)
)


@compiled
def _target_sd(nodes: np.ndarray, mass: np.ndarray) -> float:
    peak = nodes[:, LOGP].argmax()
    total = first = second = 0.0
    for panel in range(mass.size):
        if mass[panel] > 1e-12:
            width = nodes[4 * panel + 4, X] - nodes[4 * panel, X]
            for k in range(5):
                node = nodes[4 * panel + k]
                weight = BOOLE[k] * width * np.exp(node[LOGP] - nodes[peak, LOGP])
                if weight > 0:
                    offset = node[TARGET] - nodes[peak, TARGET]
                    total += weight
                    first += weight * offset
                    second += weight * offset**2
    return np.sqrt(max(second / total - (first / total) ** 2, 0.0))


@compiled
def _target_trend(nodes: np.ndarray, mass: np.ndarray) -> int:
    """1 where the target rises over the posterior's bulk, -1 where it falls, 0 if it turns."""
    rises = falls = False
    for i in range(len(nodes) - 1):
        if mass[i // 4] > 1e-9:
            rises |= nodes[i + 1, TARGET] > nodes[i, TARGET]
            falls |= nodes[i + 1, TARGET] < nodes[i, TARGET]
    return 0 if rises and falls else (-1 if falls else 1)


@compiled
def _fit_rows(
    prepare: int,
    evaluate: int,
    rows: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Per data set and contrast: three log masses, the sd and quantiles; and any trend."""
    summary = np.full((len(rows), len(bounds), 4 + levels.size), np.nan)
    trends = np.full((len(rows), len(bounds)), np.nan)
    for i in range(len(rows)):
        prepared = call_prepare(prepare, rows[i])
        for c in range(len(bounds)):
            aim(prepared, weights[c])
            trend = _contrast(evaluate, prepared, starts[i, 0], bounds[c], levels, summary[i, c])
            trends[i, c] = trend if trend != 0 else np.nan
    return summary, trends


@compiled
def _contrast(
    evaluate: int,
    prepared: np.ndarray,
    start: float,
    bounds: np.ndarray,
    levels: np.ndarray,
    summary: np.ndarray,
) -> int:
    done, nodes, mass, log_mass = integrate(evaluate, prepared, start, bounds)
    if not done:
        return 0
    for region in range(3):
        summary[region] = log_mass[region]
    summary[3] = _target_sd(nodes, mass)
    trend = _target_trend(nodes, mass)
    strata = np.empty(0 if trend else STRATA)
    for s in range(strata.size):
        strata[s] = probe(evaluate, prepared, invert(nodes, mass, (s + 0.5) / STRATA))[TARGET]
        for j in range(s, 0, -1):
            if strata[j] < strata[j - 1]:
                strata[j], strata[j - 1] = strata[j - 1], strata[j]
    for k in range(levels.size):
        if trend:
            x = invert(nodes, mass, levels[k] if trend > 0 else 1 - levels[k])
            summary[4 + k] = probe(evaluate, prepared, x)[TARGET]
        else:
            summary[4 + k] = strata[int(levels[k] * STRATA)]
    return trend


@compiled
def _parameter_quantiles(
    prepare: int,
    evaluate: int,
    row: np.ndarray,
    start: np.ndarray,
    bounds: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    _, nodes, mass, _ = integrate(evaluate, call_prepare(prepare, row), start[0], bounds)
    out = np.empty(levels.size)
    for k in range(levels.size):
        out[k] = invert(nodes, mass, levels[k])
    return out
