"""The Laplace approximation: a normal distribution at the mode, on the unconstrained scale."""

import functools

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_masses
from pymc_gpdesign.posterior.compiler import (
    call_prepare,
    repack,
)
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    Method,
    Request,
    Sampler,
    blank_correlations,
)
from pymc_gpdesign.posterior.methods.parts.newton import Objective, maximize
from pymc_gpdesign.posterior.methods.parts.smoothness import refuse_kinks
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_derivatives
from pymc_gpdesign.posterior.methods.parts.target_line import (
    aimed_at,
    correlate,
    steepest_line,
    target_at_z,
    z_at_target,
)
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

# In posterior standard deviations. The last step is still taken, so the error is about its square.
FIT_TOLERANCE = 1e-6
REFIT_TOLERANCE = 0.02


def fit_laplace(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    derivatives = logp_derivatives(problem, batch, layout, hessian=True)
    kernel = derivatives.kernel
    modes = request.start_points(layout.start)
    questions, correlations = problem.questions, blank_correlations(problem.questions, batch.size)
    first_row, sources, _kept_alive = kernel.lazy_rows(batch)
    summary, factors, converged = _fit_rows(
        kernel.prepare,
        Objective.exact(derivatives),
        derivatives.linear_target,
        first_row,
        sources,
        modes,
        questions.weights,
        questions.bounds,
        correlations,
        ndtri(np.array([0.5, *request.levels])),
        FIT_TOLERANCE if request.starts is None else REFIT_TOLERANCE,
    )

    def sampler(row: int) -> Sampler:
        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            noise = rng.standard_normal((layout.size, count))
            return modes[row] + solve_triangular(factors[row].T, noise, check_finite=False).T

        return draw

    log_mass = log_masses(summary[..., 0], summary[..., 1])
    reason = np.where(converged, Failure.IRREGULAR_TARGET, Failure.NO_MODE)
    return Fit.with_copula(questions, log_mass, summary[..., 2:], correlations, sampler, reason)


LAPLACE = Method(fit_laplace, functools.partial(refuse_kinks, hessian=True), approximate=True)


@compiled
def _fit_rows(
    prepare: int,
    objective: Objective,
    linear: bool,
    row: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    correlations: np.ndarray,
    scores: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per data set and contrast: the z of both bounds, the sd, and quantiles at these z scores.

    A nonlinear target is followed along the line on which it changes fastest. That is exact for
    any monotone function of a linear combination, such as a transformed parameter.
    """
    (count, p), evaluate = modes.shape, objective.evaluate
    summary = np.full((count, len(bounds), 3 + scores.size), np.nan)
    slopes = np.empty((len(bounds), p))
    factors, converged = np.zeros((count, p, p)), np.zeros(count, np.bool_)
    for i in range(count):
        repack(row, sources, i)
        prepared, mode = call_prepare(prepare, row), modes[i]
        converged[i], here = maximize(objective, prepared, mode, factors[i], tolerance)
        if not converged[i]:
            continue
        for c in range(len(bounds)):
            here, own = aimed_at(evaluate, prepared, mode, here, weights[c]), summary[i, c]
            centre = here[p + 1]
            direction, sd = steepest_line(evaluate, linear, prepared, mode, here, factors[i])
            for j in range(p):
                slopes[c, j] = here[p + 2 + j] / sd
            if np.isnan(sd):
                continue
            for side in range(2):
                z = (bounds[c, side] - centre) / sd
                if not linear and np.isfinite(z):
                    z = z_at_target(evaluate, prepared, mode, direction, bounds[c, side], z)
                own[side] = z
            own[2] = sd
            for k in range(scores.size):
                own[3 + k] = (
                    centre + scores[k] * sd
                    if linear
                    else target_at_z(evaluate, prepared, mode, direction, scores[k])
                )
        correlate(slopes, factors[i], correlations[i])
    return summary, factors, converged
