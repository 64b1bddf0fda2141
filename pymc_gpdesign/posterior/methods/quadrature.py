"""The posterior of one free parameter by adaptive quadrature, which needs no derivatives."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import (
    Kernel,
    UnsuitableMethodError,
    aim,
    call_prepare,
)
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, FitRequest, Method, Sampler
from pymc_gpdesign.posterior.methods.parts.integration.adaptive_quadrature import (
    BOOLE_WEIGHTS,
    LOGP,
    TARGET,
    X,
    evaluate_node,
    integrate,
    parameter_quantile,
)
from pymc_gpdesign.posterior.methods.parts.log_density import logp_kernel
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

# A target that is not monotone takes its quantiles from its values in this many equally likely
# strata of the parameter.
STRATA = 1000


def _one_parameter_kernel(problem: Problem, batch: Batch, layout: Layout) -> Kernel:
    """Return the log density's kernel, or raise UnsuitableMethodError if quadrature cannot do."""
    graph = problem.graph
    if layout.size != 1 or not graph.continuous:
        raise UnsuitableMethodError(
            f"Quadrature needs exactly one continuous free parameter; the model has {layout.size}"
            f"{'' if graph.continuous else ', not all continuous'}. Use method='auto' or 'mcmc'."
        )
    return logp_kernel(problem, batch, layout)


def fit_quadrature(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by adaptive quadrature."""
    kernel = _one_parameter_kernel(problem, batch, layout)
    rows = kernel.rows(batch)
    starts = request.start_points(layout.start)
    questions = problem.questions
    levels = np.array([0.5, *request.levels])
    summaries, trends = _fit_data_sets(
        kernel.prepare, kernel.evaluate, rows, starts, questions.weights, questions.bounds, levels
    )
    # Contrasts that are monotone in the one parameter are perfectly correlated.
    correlations = trends[:, :, None] * trends[:, None]
    bounds = np.array([-np.inf, np.inf]) if questions.weights.size else questions.bounds[0]

    def sampler(row: int) -> Sampler:
        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            draws = _parameter_quantiles(
                kernel.prepare, kernel.evaluate, rows[row], starts[row], bounds, rng.random(count)
            )
            return draws[:, None]

        return draw

    log_mass, table = summaries[..., :3], summaries[..., 3:]
    reason = np.full(batch.size, Failure.NO_INTEGRAL)
    return Fit.with_copula(questions, log_mass, table, correlations, sampler, reason)


QUADRATURE = Method(
    fit_quadrature,
    lambda problem, data, layout: _one_parameter_kernel(problem, Batch.of(data), layout),
)


@compiled
def _target_sd(nodes: np.ndarray, mass: np.ndarray) -> float:
    """Return the target's posterior sd, from its moments about its value at the highest node."""
    peak = nodes[:, LOGP].argmax()
    total = first_moment = second_moment = 0.0
    for panel in range(mass.size):
        if mass[panel] > 1e-12:
            width = nodes[4 * panel + 4, X] - nodes[4 * panel, X]
            for k in range(5):
                node = nodes[4 * panel + k]
                weight = BOOLE_WEIGHTS[k] * width * np.exp(node[LOGP] - nodes[peak, LOGP])
                if weight > 0:
                    offset = node[TARGET] - nodes[peak, TARGET]
                    total += weight
                    first_moment += weight * offset
                    second_moment += weight * offset**2
    return np.sqrt(max(second_moment / total - (first_moment / total) ** 2, 0.0))


@compiled
def _target_trend(nodes: np.ndarray, mass: np.ndarray) -> int:
    """Return 1 if the target rises over the posterior's bulk, -1 if it falls, and 0 if both."""
    rises = falls = False
    for i in range(len(nodes) - 1):
        if mass[i // 4] > 1e-9:
            rises |= nodes[i + 1, TARGET] > nodes[i, TARGET]
            falls |= nodes[i + 1, TARGET] < nodes[i, TARGET]
    return 0 if rises and falls else (-1 if falls else 1)


@compiled
def _fit_data_sets(
    prepare: int,
    evaluate: int,
    rows: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the summaries over (data set, contrast, value), and each contrast's trend or NaN."""
    summaries = np.full((len(rows), len(bounds), 4 + levels.size), np.nan)
    trends = np.full((len(rows), len(bounds)), np.nan)
    for i in range(len(rows)):
        prepared = call_prepare(prepare, rows[i])
        for contrast in range(len(bounds)):
            aim(prepared, weights[contrast])
            trend = _summarize_contrast(
                evaluate, prepared, starts[i, 0], bounds[contrast], levels, summaries[i, contrast]
            )
            trends[i, contrast] = trend if trend != 0 else np.nan
    return summaries, trends


@compiled
def _summarize_contrast(
    evaluate: int,
    prepared: np.ndarray,
    start: float,
    bounds: np.ndarray,
    levels: np.ndarray,
    summary: np.ndarray,
) -> int:
    """Write three log masses, the sd and the quantiles to `summary`, and return the trend.

    If the integral does not converge, `summary` is left as it is and the trend is 0.
    """
    converged, nodes, mass, log_mass = integrate(evaluate, prepared, start, bounds)
    if not converged:
        return 0
    for region in range(3):
        summary[region] = log_mass[region]
    summary[3] = _target_sd(nodes, mass)
    trend = _target_trend(nodes, mass)
    sorted_targets = np.empty(0 if trend else STRATA)
    for stratum in range(sorted_targets.size):
        x = parameter_quantile(nodes, mass, (stratum + 0.5) / STRATA)
        sorted_targets[stratum] = evaluate_node(evaluate, prepared, x)[TARGET]
        for j in range(stratum, 0, -1):  # an insertion sort
            if sorted_targets[j] < sorted_targets[j - 1]:
                sorted_targets[j], sorted_targets[j - 1] = sorted_targets[j - 1], sorted_targets[j]
    for k in range(levels.size):
        if trend:
            x = parameter_quantile(nodes, mass, levels[k] if trend > 0 else 1 - levels[k])
            summary[4 + k] = evaluate_node(evaluate, prepared, x)[TARGET]
        else:
            summary[4 + k] = sorted_targets[int(levels[k] * STRATA)]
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
    """Return the quantiles of the unconstrained parameter, for one data set."""
    _, nodes, mass, _ = integrate(evaluate, call_prepare(prepare, row), start[0], bounds)
    quantiles = np.empty(levels.size)
    for k in range(levels.size):
        quantiles[k] = parameter_quantile(nodes, mass, levels[k])
    return quantiles
