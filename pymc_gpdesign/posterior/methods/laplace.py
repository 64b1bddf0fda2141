"""The Laplace approximation: a normal distribution at the mode, on the unconstrained scale."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr, ndtri

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_normal_mass
from pymc_gpdesign.posterior.compiler import (
    Derivatives,
    UnsuitableMethodError,
    call_prepare,
    compile_derivatives,
    lazily_packed,
    repack,
)
from pymc_gpdesign.posterior.cox import with_two_arm_shortcut
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, Method, Request, Sampler
from pymc_gpdesign.posterior.methods.newton import dot, first_order, maximize, shifted, solve
from pymc_gpdesign.posterior.methods.smoothness import has_kinks
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem

# In posterior standard deviations. The last step is still taken, so the error is about its square.
FIT_TOLERANCE = 1e-6
REFIT_TOLERANCE = 0.02
FARTHEST_Z = 1024.0


def logp_derivatives(problem: Problem, layout: Layout) -> Derivatives:
    graph = problem.graph
    return graph.once(
        ("derivatives", layout.shapes),
        lambda: compile_derivatives(graph, layout, with_two_arm_shortcut(graph.logp, graph)),
    )


def fit_laplace(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    derivatives = logp_derivatives(problem, layout)
    kernel = derivatives.kernel
    modes = request.start_points(layout.start)
    first_row, sources, _kept_alive = lazily_packed(batch, kernel.names)
    summary, factors, converged = _fit_rows(
        kernel.prepare,
        kernel.evaluate,
        derivatives.by_column,
        derivatives.linear_target,
        first_row,
        sources,
        modes,
        np.array([problem.lower, problem.upper]),
        ndtri(np.array([0.5, *request.levels])),
        FIT_TOLERANCE if request.starts is None else REFIT_TOLERANCE,
    )

    def sampler(row: int) -> Sampler:
        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            noise = rng.standard_normal((layout.size, count))
            return modes[row] + solve_triangular(factors[row].T, noise, check_finite=False).T

        return draw

    low, high = summary[:, 0], summary[:, 1]
    log_mass = np.column_stack([log_ndtr(low), log_normal_mass(low, high), log_ndtr(-high)])
    reason = np.where(converged, Failure.IRREGULAR_TARGET, Failure.NO_MODE)
    return Fit(log_mass, summary[:, 3:], summary[:, 2], sampler, reason)


def refuse_kinks(problem: Problem, data: Data, layout: Layout) -> None:
    if has_kinks(logp_derivatives(problem, layout), data, layout.start):
        raise UnsuitableMethodError(
            "The log density has kinks, as the absolute loss does. Its Hessian misses "
            "their curvature, so a Laplace approximation would be wrong. "
            "Use method='quadrature' for one parameter, or 'mcmc'."
        )


LAPLACE = Method(fit_laplace, refuse_kinks)


@compiled
def _target_at(
    evaluate: int,
    by_column: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    direction: np.ndarray,
    z: float,
) -> float:
    return first_order(evaluate, by_column, prepared, shifted(mode, z, direction))[mode.size + 1]


@compiled
def _crossing(
    evaluate: int,
    by_column: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    direction: np.ndarray,
    bound: float,
    guess: float,
) -> float:
    """How many standard deviations along `direction` the target reaches `bound`."""
    p = mode.size
    low, high = -np.inf, np.inf
    z = min(max(guess, -4.0), 4.0)
    for _ in range(100):
        here = first_order(evaluate, by_column, prepared, shifted(mode, z, direction))
        gap = here[p + 1] - bound
        if gap < 0 or (z < 0 and np.isnan(gap)):
            low = z
        else:
            high = z
        step = -gap / dot(here[p + 2 : 2 * p + 2], direction)
        if abs(step) < 1e-7 or high - low < 1e-7:
            return z
        if abs(z) >= FARTHEST_Z:
            break
        reach = 2 * abs(z) + 1
        if low < z + step < high and abs(step) < reach:
            z += step
        elif high - low < np.inf:
            z = (low + high) / 2
        else:
            z += reach if high == np.inf else -reach
    return z


@compiled
def _fit_rows(
    prepare: int,
    evaluate: int,
    by_column: bool,
    linear: bool,
    row: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    bounds: np.ndarray,
    scores: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per data set: the z of both bounds, the target's sd, and its quantiles at these z scores.

    A nonlinear target is followed along the line on which it changes fastest. That is exact for
    any monotone function of a linear combination, such as a transformed parameter.
    """
    count, p = modes.shape
    summary = np.full((count, 3 + scores.size), np.nan)
    factors, converged = np.zeros((count, p, p)), np.zeros(count, np.bool_)
    for i in range(count):
        repack(row, sources, i)
        prepared, mode = call_prepare(prepare, row), modes[i]
        converged[i], here = maximize(evaluate, by_column, prepared, mode, factors[i], tolerance)
        if not converged[i]:
            continue
        centre, slope = here[p + 1], here[p + 2 : 2 * p + 2]
        direction = solve(factors[i], slope)
        sd = np.sqrt(dot(slope, direction))
        if not (0 < sd < np.inf and np.isfinite(centre)):
            continue
        for j in range(p):
            direction[j] /= sd
        if not linear:
            monotone, last = True, -np.inf
            for z in (-3.0, -1.5, 0.0, 1.5, 3.0):
                value = _target_at(evaluate, by_column, prepared, mode, direction, z)
                monotone, last = monotone and value >= last, value
            if not monotone:
                continue
        for side in range(2):
            z = (bounds[side] - centre) / sd
            if not linear and np.isfinite(z):
                z = _crossing(evaluate, by_column, prepared, mode, direction, bounds[side], z)
            summary[i, side] = z
        summary[i, 2] = sd
        for k in range(scores.size):
            summary[i, 3 + k] = (
                centre + scores[k] * sd
                if linear
                else _target_at(evaluate, by_column, prepared, mode, direction, scores[k])
            )
    return summary, factors, converged
