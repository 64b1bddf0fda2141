"""The Laplace approximation: a normal distribution at the mode, on the unconstrained scale."""

import functools

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_masses
from pymc_gpdesign.posterior.compiler import call_prepare, repack
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    FitRequest,
    Method,
    Sampler,
    blank_correlations,
)
from pymc_gpdesign.posterior.methods.parts.integration.target_line import (
    fill_correlations,
    select_contrast,
    steepest_line,
    target_at_z,
    z_at_target,
)
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives
from pymc_gpdesign.posterior.methods.parts.modes.kinks import refuse_kinks
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

# In posterior standard deviations. The last step is still taken, so the error is about its square.
FIT_TOLERANCE = 1e-6
REFIT_TOLERANCE = 0.02


def fit_laplace(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by the Laplace approximation."""
    derivatives = logp_derivatives(problem, batch, layout, hessian=True)
    kernel, questions = derivatives.kernel, problem.questions
    modes = request.start_points(layout.start)
    correlations = blank_correlations(questions, batch.size)
    first_row, sources, _kept_alive = kernel.lazy_rows(batch)
    summaries, choleskys, converged = _fit_data_sets(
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
            return modes[row] + solve_triangular(choleskys[row].T, noise, check_finite=False).T

        return draw

    log_mass = log_masses(summaries[..., 0], summaries[..., 1])
    reason = np.where(converged, Failure.IRREGULAR_TARGET, Failure.NO_MODE)
    return Fit.with_copula(questions, log_mass, summaries[..., 2:], correlations, sampler, reason)


LAPLACE = Method(fit_laplace, functools.partial(refuse_kinks, hessian=True), approximate=True)


@compiled
def _fit_data_sets(
    prepare: int,
    objective: Objective,
    linear_target: bool,
    row: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    correlations: np.ndarray,
    quantile_probits: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the summaries, each data set's Cholesky factor, and whether its mode was found.

    The summaries are over (data set, contrast, value), and hold the z of both bounds, the sd, and
    the quantiles. `modes` are moved from their starting points, and `correlations` are filled in.

    A nonlinear target is followed along the line on which it changes fastest. That is exact for
    any monotone function of a linear combination, such as a transformed parameter.
    """
    (count, p), evaluate = modes.shape, objective.evaluate
    summaries = np.full((count, len(bounds), 3 + quantile_probits.size), np.nan)
    scaled_gradients = np.empty((len(bounds), p))
    choleskys, converged = np.zeros((count, p, p)), np.zeros(count, np.bool_)
    for i in range(count):
        repack(row, sources, i)
        prepared, mode, cholesky = call_prepare(prepare, row), modes[i], choleskys[i]
        converged[i], output = maximize(objective, prepared, mode, cholesky, tolerance)
        if not converged[i]:
            continue
        for contrast in range(len(bounds)):
            output = select_contrast(evaluate, prepared, mode, output, weights[contrast])
            target, summary = output[p + 1], summaries[i, contrast]
            direction, sd = steepest_line(evaluate, linear_target, prepared, mode, output, cholesky)
            for j in range(p):
                scaled_gradients[contrast, j] = output[p + 2 + j] / sd
            if np.isnan(sd):
                continue
            for side in range(2):
                bound = bounds[contrast, side]
                z = (bound - target) / sd
                if not linear_target and np.isfinite(z):
                    z = z_at_target(evaluate, prepared, mode, direction, bound, z)
                summary[side] = z
            summary[2] = sd
            for k in range(quantile_probits.size):
                z = quantile_probits[k]
                if linear_target:
                    summary[3 + k] = target + z * sd
                else:
                    summary[3 + k] = target_at_z(evaluate, prepared, mode, direction, z)
        fill_correlations(scaled_gradients, cholesky, correlations[i])
    return summaries, choleskys, converged
