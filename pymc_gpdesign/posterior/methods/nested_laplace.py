"""Laplace's method for a whole latent field, inside importance sampling of its hyperparameters.

Given the hyperparameters, the field is integrated out with one sparse Cholesky factor, and the
target is all but normal. So its posterior is a mixture over a few dozen draws of them.

References
----------
Rue, Martino and Chopin (2009), "Approximate Bayesian inference for latent Gaussian models by using
integrated nested Laplace approximations".
"""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pymc_gpdesign.common.interruption import raise_if_cancelled
from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_masses, logit_to_probit
from pymc_gpdesign.posterior.compiler import UnsuitableMethodError, call_evaluate, call_prepare
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    FitRequest,
    Method,
    blank_correlations,
    no_draws,
)
from pymc_gpdesign.posterior.methods.parts.integration.target_line import (
    select_contrast,
    target_at_z,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.checks import (
    has_flat_level_sets,
    has_right_curvature,
    is_near_normal,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.conditional import (
    FINE,
    field_at_start,
    laplace_correction,
    log_marginal,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.contrasts import (
    Contrasts,
    Lines,
    lines_at_peak,
    output_for,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field, irregular
from pymc_gpdesign.posterior.methods.parts.latent_field.hyperparameters import first_proposal
from pymc_gpdesign.posterior.methods.parts.latent_field.mixture import (
    fill_mixture_correlations,
    log_tail,
    mean_and_sd,
    quantile,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.sampling import (
    MAX_DRAWS,
    Sample,
    sample_hyperparameters,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.sparsity import interactions
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import structure_of
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives
from pymc_gpdesign.posterior.model import Batch, LatentField, Layout, Problem, latent_field

MAX_HYPERPARAMETERS = 24
LEAST_RANDOM_EFFECTS, MOST_DENSE_EFFECTS = 4, 48
# Only so many of the first fixed effects have their tails checked.
MAX_CHECKED_EFFECTS = 24
# Where another method can take over, a fit fails if correcting Laplace's integral moves a probit
# by more than this. About a third of that move remains as an error.
MAX_CORRECTION = 0.12
SOBOL_BITS = 30


def field_of(problem: Problem, layout: Layout) -> LatentField:
    """Return the model's latent field and hyperparameters, for parameters with this layout."""
    graph, shapes = problem.graph, layout.shapes
    return graph.once(("latent field", shapes), lambda: latent_field(graph.model, shapes))


def has_large_field(problem: Problem, layout: Layout) -> bool:
    """Return whether the model has random effects, or too many fixed ones for a dense curvature."""
    division = field_of(problem, layout)
    random_effects = division.latent.size - division.fixed.size
    return random_effects >= LEAST_RANDOM_EFFECTS or division.latent.size > MOST_DENSE_EFFECTS


def fit_nested_laplace(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by the nested Laplace approximation, which gives no draws."""
    division, questions = field_of(problem, layout), problem.questions
    dimensions = division.hyperparameters.size
    if dimensions > MAX_HYPERPARAMETERS or not division.latent.size:
        raise UnsuitableMethodError(
            f"'nested_laplace' needs a model with effects, and at most {MAX_HYPERPARAMETERS} "
            "standard deviations, correlations and the like. Use method='auto'."
        )
    derivatives = logp_derivatives(problem, batch, layout, hessian=False)
    kernel, starts = derivatives.kernel, request.start_points(layout.start)
    probits = ndtri(np.array([0.5, *request.levels] if request.starts is None else []))
    contrasts = Contrasts(questions.weights, questions.bounds, probits, derivatives.linear_target)
    summaries = np.full((batch.size, len(questions.bounds), 3 + max(probits.size, 1)), np.nan)
    correlations, reasons = blank_correlations(questions, batch.size), np.zeros(batch.size, int)
    for i, row in enumerate(kernel.rows(batch)):
        raise_if_cancelled()
        reasons[i] = _fit_data_set(
            kernel.prepare,
            kernel.evaluate,
            row,
            starts[i],
            division,
            contrasts,
            _uniforms(dimensions, request.seeds[i]),
            request.precision,
            request.strict,
            summaries[i],
            correlations[i],
        )
    with np.errstate(invalid="ignore"):
        low, high = logit_to_probit(np.moveaxis(summaries[..., :2], -1, 0))
    log_mass, table = log_masses(low, high), summaries[..., 2:]
    fit = Fit.with_copula(questions, log_mass, table, correlations, no_draws, reasons)
    # Each start has moved to the field's mode at a draw of the hyperparameters.
    return replace(fit, point=starts.__getitem__)


NESTED_LAPLACE = Method(fit_nested_laplace, approximate=True)


def _uniforms(dimensions: int, seed: int) -> np.ndarray:
    """Return Sobol's points under a random digital shift, which costs far less than scrambling."""
    shifts = np.random.default_rng(seed).integers(2**SOBOL_BITS, size=dimensions)
    return ((_sobol_points(dimensions) ^ shifts) + 0.5) / 2**SOBOL_BITS


@functools.cache
def _sobol_points(dimensions: int) -> np.ndarray:
    """Return the first points of Sobol's sequence, as whole numbers of SOBOL_BITS bits."""
    points = qmc.Sobol(max(dimensions, 1), scramble=False).random(MAX_DRAWS)[:, :dimensions]
    return np.ascontiguousarray(points * 2**SOBOL_BITS, np.int64)


@compiled
def _fit_data_set(
    prepare: int,
    evaluate: int,
    row: np.ndarray,
    x: np.ndarray,
    division: LatentField,
    contrasts: Contrasts,
    uniforms: np.ndarray,
    precision: float,
    strict: bool,
    summaries: np.ndarray,
    correlations: np.ndarray,
) -> int:
    """Fill in one data set's `summaries` and `correlations`, or return why there are none."""
    prepared, probe = call_prepare(prepare, row), x.copy()
    for j in range(x.size):
        probe[j] += 0.1 * irregular(j)  # at the start itself, many derivatives happen to be zero
    if not _depend_on_field(evaluate, prepared, probe, division.latent, contrasts):
        return Failure.IRREGULAR_TARGET.value
    pairs = interactions(evaluate, prepared, probe, division.latent, division.variable_of)
    structure = structure_of(division.latent, pairs)
    field, start, logp = field_at_start(evaluate, prepared, structure, division.hyperparameters, x)
    if not np.isfinite(logp):
        return Failure.NO_MODE.value
    has_peak, proposal = first_proposal(field, start, logp)
    has_peak = has_peak and np.isfinite(log_marginal(field, proposal.centre, FINE))
    if not (has_peak and has_right_curvature(field)):
        return Failure.NO_MODE.value
    lines = lines_at_peak(field, contrasts, laplace_correction(field)[1])
    if strict and not is_near_normal(field, lines, division.fixed[:MAX_CHECKED_EFFECTS]):
        return Failure.NO_INTEGRAL.value
    if strict and not has_flat_level_sets(field, contrasts, lines):
        return Failure.IRREGULAR_TARGET.value
    max_correction = MAX_CORRECTION if strict else np.inf
    is_usable, sample = sample_hyperparameters(
        field, contrasts, lines, proposal, uniforms, len(correlations), precision, max_correction
    )
    if not is_usable:
        return Failure.WEIGHTS.value
    for contrast in range(len(summaries)):
        _summarize(field, contrasts, lines, sample, contrast, summaries[contrast])
    fill_mixture_correlations(sample.components, sample.correlations, sample.weights, correlations)
    return Failure.IRREGULAR_TARGET.value  # the reason, should a summary be NaN


@compiled
def _depend_on_field(
    evaluate: int, prepared: np.ndarray, x: np.ndarray, latent: np.ndarray, contrasts: Contrasts
) -> bool:
    """Return whether every contrast depends on the field, as a variance or an ICC does not."""
    output = call_evaluate(evaluate, x, prepared)
    for weights in contrasts.weights:
        output, depends = select_contrast(evaluate, prepared, x, output, weights), False
        for position in latent:
            depends |= output[x.size + 2 + position] != 0
        if not depends:
            return False
    return True


@compiled
def _summarize(
    field: Field,
    contrasts: Contrasts,
    lines: Lines,
    sample: Sample,
    contrast: int,
    summary: np.ndarray,
) -> None:
    """Write the logits of a contrast's probabilities below its bounds, its sd and its quantiles."""
    mixture, weights = sample.components[contrast], sample.weights
    for side in range(2):
        summary[side] = z = lines.bounds[contrast, side]
        if np.isfinite(z):
            summary[side] = log_tail(mixture, weights, z, 1.0) - log_tail(mixture, weights, z, -1.0)
    output_for(field, contrasts, contrast)
    line = field.evaluate, field.prepared, lines.mode, lines.directions[contrast]
    for k in range(contrasts.probits.size):
        summary[3 + k] = target_at_z(*line, quantile(mixture, weights, contrasts.probits[k]))
    # The sd is by the three-point Gauss-Hermite rule, which is exact for a linear target.
    mean, sd = mean_and_sd(mixture, weights)
    middle = target_at_z(*line, mean)
    low = target_at_z(*line, mean - np.sqrt(3.0) * sd) - middle
    high = target_at_z(*line, mean + np.sqrt(3.0) * sd) - middle
    summary[2] = np.sqrt((low**2 + high**2) / 6 - ((low + high) / 6) ** 2)
