"""Importance sampling of the hyperparameters, in rounds, until each contrast is precise enough."""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.latent_field.conditional import (
    FINE,
    laplace_correction,
    log_marginal,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.contrasts import (
    Contrasts,
    Lines,
    components_at_mode,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field
from pymc_gpdesign.posterior.methods.parts.latent_field.hyperparameters import (
    Proposal,
    adapted,
    drawn,
    proposal_density,
)
from pymc_gpdesign.posterior.methods.parts.latent_field.mixture import (
    SD,
    probability_and_error,
    quantile,
)
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into, dot

MAX_DRAWS = 512
# A round doubles the draws, but adds no more than this many or a quarter, whichever is more.
ROUND = 32
LEAST_EFFECTIVE_DRAWS = 10
# By the number of hyperparameters: Sobol's points beat independent ones by at least this factor.
SOBOL_GAINS = (1.0, 2.2, 1.5, 1.35)
# From this many draws on, the sampler gives up if it would need twice MAX_DRAWS.
DRAWS_TO_FORECAST = 96
# The precision is judged at the bounds and at the ends of an interval, but at no further probit.
INTERVAL_PROBIT, MAX_THRESHOLD_PROBIT = 2.0, 2.6


class Sample(NamedTuple):
    """Draws of the hyperparameters, with each contrast's distribution given them.

    Attributes
    ----------
    components : ndarray
        Over (contrast, draw, value).
    correlations : ndarray
        Over (draw, contrast, contrast), if they are wanted.
    weights : ndarray
        The normalized weights. Rows of the other arrays beyond these have no meaning.
    """

    components: np.ndarray
    correlations: np.ndarray
    weights: np.ndarray


@compiled
def sample_hyperparameters(
    field: Field,
    contrasts: Contrasts,
    lines: Lines,
    proposal: Proposal,
    uniforms: np.ndarray,
    correlated: int,
    precision: float,
    max_correction: float,
) -> tuple[bool, Sample]:
    """Return whether the sample is usable, and the sample.

    It has the correlations of `correlated` contrasts, which are all or none. It is usable if no
    probit has a Monte Carlo error above `precision`, or moves by more than `max_correction` when
    Laplace's integral is corrected.
    """
    dimensions = proposal.centre.size
    draws, logps, corrections = np.empty(uniforms.shape), np.empty(MAX_DRAWS), np.zeros(MAX_DRAWS)
    components = np.ones((len(lines.shapes), MAX_DRAWS, 3))
    correlations = np.zeros((MAX_DRAWS, correlated, correlated))
    first_count = 1 if dimensions == 0 else ROUND // 2 if dimensions < 3 else ROUND
    proposals, counts, done = [proposal], [first_count], 0
    while True:
        start, done = done, done + counts[-1]
        for s in range(start, done):
            copy_into(draws[s], drawn(proposal, uniforms[s]))
            copy_into(field.x, lines.mode)
            logps[s] = log_marginal(field, draws[s], FINE)
            corrections[s] = _add_components(field, contrasts, lines, components, correlations, s)
            if not np.isfinite(logps[s] + corrections[s]):
                logps[s], corrections[s] = -np.inf, 0.0
        weights, uncorrected = _weights(proposals, counts, draws[:done], logps, corrections)
        effective = 1 / dot(weights, weights)
        error, correction = _largest_errors(contrasts, lines, components, weights, uncorrected)
        error /= SOBOL_GAINS[min(dimensions, 3)]
        is_precise = error <= precision and effective >= min(LEAST_EFFECTIVE_DRAWS, done)
        needed = done * max((error / precision) ** 2, LEAST_EFFECTIVE_DRAWS / effective)
        is_hopeless = done >= DRAWS_TO_FORECAST and not needed < 2 * MAX_DRAWS
        is_poor = correction > max_correction and effective >= LEAST_EFFECTIVE_DRAWS
        if is_precise or is_hopeless or is_poor or done == MAX_DRAWS or np.isnan(effective):
            return is_precise and not is_poor, Sample(components, correlations, weights)
        if effective < done / 2:
            proposal = adapted(proposal, draws[start:done], draws[:done], weights)
        proposals.append(proposal)
        counts.append(min(done, ROUND if done < 4 * ROUND else 4 * ROUND))


@compiled
def _add_components(
    field: Field,
    contrasts: Contrasts,
    lines: Lines,
    components: np.ndarray,
    correlations: np.ndarray,
    draw: int,
) -> float:
    """Write a draw's components, and return the correction to its log density.

    That is NaN, and nothing is written, if some contrast has no distribution.
    """
    correction, mean = laplace_correction(field)
    pairwise = np.empty(correlations[draw].shape)
    found = components_at_mode(field, contrasts, lines, mean, pairwise)
    for component in found:
        if not (np.isfinite(component.sum()) and component[SD] > 0):
            return np.nan
    for contrast in range(len(found)):
        copy_into(components[contrast, draw], found[contrast])
    for contrast in range(len(pairwise)):
        copy_into(correlations[draw, contrast], pairwise[contrast])
    return correction


@compiled
def _weights(
    proposals: list[Proposal],
    counts: list[int],
    draws: np.ndarray,
    logps: np.ndarray,
    corrections: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normalized weights with and without the corrections, under all the proposals."""
    corrected, plain = np.empty(len(draws)), np.empty(len(draws))
    for s in range(len(draws)):
        density = 0.0
        for k in range(len(proposals)):
            density += counts[k] * proposal_density(proposals[k], draws[s])
        plain[s] = logps[s] - np.log(density)
        corrected[s] = plain[s] + corrections[s]
    return _normalized(corrected), _normalized(plain)


@compiled
def _normalized(log_weights: np.ndarray) -> np.ndarray:
    weights, largest, total = np.empty(log_weights.size), -np.inf, 0.0
    for log_weight in log_weights:
        largest = max(largest, log_weight)
    for log_weight in log_weights:
        total += np.exp(log_weight - largest)
    for s in range(weights.size):
        weights[s] = np.exp(log_weights[s] - largest) / total
    return weights


@compiled
def _largest_errors(
    contrasts: Contrasts,
    lines: Lines,
    components: np.ndarray,
    weights: np.ndarray,
    uncorrected: np.ndarray,
) -> tuple[float, float]:
    """Return the largest Monte Carlo error of a probit, and the correction's largest effect."""
    error, correction = 0.0, 0.0
    for contrast in range(len(components)):
        mixture = components[contrast]
        lowest = quantile(mixture, weights, -MAX_THRESHOLD_PROBIT)
        highest = quantile(mixture, weights, MAX_THRESHOLD_PROBIT)
        for k in range(4 if contrasts.probits.size else 2):
            if k >= 2:
                z = quantile(mixture, weights, -INTERVAL_PROBIT if k == 2 else INTERVAL_PROBIT)
            elif np.isinf(lines.bounds[contrast, k]):
                continue
            else:
                z = min(max(lines.bounds[contrast, k], lowest), highest)
            below, se, _ = probability_and_error(mixture, weights, z)
            # Near enough to the normal density at the probit, up to the probits that matter.
            density = 0.4 * (4 * below * (1 - below)) ** 0.83
            change = probability_and_error(mixture, uncorrected, z)[0] - below
            error, correction = max(error, se / density), max(correction, abs(change) / density)
    return error, correction
