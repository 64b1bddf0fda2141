"""A proposal for the hyperparameters, from their log marginal density along each axis.

A draw is `centre + matrix @ u`. The coordinates of u are independent, and each has a log density
that is linear between five nodes and beyond them. That follows the long lower tail of a log
standard deviation, which a normal proposal would miss.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.latent_field.conditional import ROUGH, log_marginal
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Field
from pymc_gpdesign.posterior.methods.parts.linear_algebra import factorize_curvature

MAX_SWEEPS, MAX_MOVES = 8, 14
# The search ends with a sweep that gains less than this in log density, for each hyperparameter.
LEAST_GAIN = 1.0
# The nodes, in standard deviations. No step is longer than the last, on the unconstrained scale.
NEAR, FAR, LONGEST_STEP = 1.2, 2.6, 1.5
NODES = 5
# The proposal is the density to this power, so that its tails are the heavier.
POWER = 0.85
# Beyond the outer nodes the log density must fall this fast, over the step that led to them.
LEAST_FALL = 0.5


class Proposal(NamedTuple):
    """The proposal's parameters.

    Attributes
    ----------
    centre, matrix : ndarray
        The matrix is lower triangular.
    nodes, log_densities : ndarray
        Over (hyperparameter, node).
    """

    centre: np.ndarray
    matrix: np.ndarray
    nodes: np.ndarray
    log_densities: np.ndarray


@compiled
def _along(field: Field, centre: np.ndarray, axis: int, offset: float) -> float:
    """Return the log density with one hyperparameter moved from the centre."""
    values = centre.copy()
    values[axis] += offset
    return log_marginal(field, values, ROUGH)


@compiled
def _centre_axis(
    field: Field, centre: np.ndarray, axis: int, nodes: np.ndarray, logps: np.ndarray
) -> bool:
    """Move one hyperparameter near its peak, and fill in the three inner nodes around it.

    On entry `nodes[3]` is the step to try, and `logps[2]` the log density at the centre.
    """
    step = nodes[3]
    for _ in range(MAX_MOVES):
        nodes[1], nodes[3] = -step, step
        logps[1], logps[3] = _along(field, centre, axis, -step), _along(field, centre, axis, step)
        if not np.isfinite(logps[1] + logps[3]):
            step /= 3
            continue
        slope = (logps[3] - logps[1]) / (2 * step)
        curvature = max((2 * logps[2] - logps[1] - logps[3]) / step**2, 1e-3)
        sd, shift = 1 / np.sqrt(curvature), slope / curvature
        best_step = min(NEAR * sd, LONGEST_STEP)
        if abs(shift) < 0.6 * max(sd, step) and 0.6 < best_step / step < 1.7:
            return True
        # A parabola through distant points can mislead, so its peak must prove itself.
        shift = min(max(shift, -2 * LONGEST_STEP), 2 * LONGEST_STEP)
        best = 1 if logps[1] > logps[3] else 3
        logp = _along(field, centre, axis, shift) if abs(shift) > 0.2 * sd else -np.inf
        if logps[best] > logp:
            shift, logp = nodes[best], logps[best]
        if logp > logps[2]:
            centre[axis] += shift
            logps[2] = logp
        elif 0.6 < best_step / step < 1.7:
            return True
        step = best_step
    return False


@compiled
def first_proposal(field: Field, start: np.ndarray, logp: float) -> tuple[bool, Proposal]:
    """Search for the peak from `start`, whose log density is `logp`, one axis at a time.

    Returns whether there is one, and the proposal around it.
    """
    count, centre = start.size, start.copy()
    nodes, logps = np.zeros((count, NODES)), np.zeros((count, NODES))
    proposal = Proposal(centre, np.eye(count), nodes, logps)
    for axis in range(count):
        nodes[axis, 3] = LONGEST_STEP / 2
    has_peak = False
    for _ in range(MAX_SWEEPS):
        before, has_peak = logp, True
        for axis in range(count - 1, -1, -1):  # a residual sd tends to be defined last
            logps[axis, 2] = logp
            has_peak &= _centre_axis(field, centre, axis, nodes[axis], logps[axis])
            logp = logps[axis, 2]
            for node in range(1, 4):
                logps[axis, node] = POWER * (logps[axis, node] - logp)
        has_peak &= logp - before <= LEAST_GAIN * count
        if has_peak:
            break
    for axis in range(count if has_peak else 0):
        for outer, inner in ((0, 1), (4, 3)):
            nodes[axis, outer] = nodes[axis, inner] * FAR / NEAR
            found = POWER * (_along(field, centre, axis, nodes[axis, outer]) - logp)
            # Far from normal as a tail may be, it must fall, and not so fast that it has no draws.
            logps[axis, outer] = min(
                max(found, logps[axis, inner] - 12), logps[axis, inner] - LEAST_FALL
            )
    return has_peak, proposal


@compiled
def _pieces(nodes: np.ndarray, logps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope and the mass of each piece of a coordinate's density.

    The outer pieces go on for ever.
    """
    slopes, masses = np.empty(NODES - 1), np.empty(NODES - 1)
    for k in range(NODES - 1):
        slopes[k] = (logps[k + 1] - logps[k]) / (nodes[k + 1] - nodes[k])
        if abs(slopes[k]) < 1e-6:
            slopes[k] = 1e-6
        low = np.exp(logps[k]) if k else 0.0
        high = np.exp(logps[k] + slopes[k] * (nodes[k + 1] - nodes[k])) if k < NODES - 2 else 0.0
        masses[k] = (high - low) / slopes[k]
    return slopes, masses


@compiled
def drawn(proposal: Proposal, uniforms: np.ndarray) -> np.ndarray:
    """Return the draw that has these quantiles in each coordinate."""
    draw = proposal.centre.copy()
    for axis in range(draw.size):
        nodes, logps = proposal.nodes[axis], proposal.log_densities[axis]
        slopes, masses = _pieces(nodes, logps)
        mass, k = uniforms[axis] * masses.sum(), 0
        while mass > masses[k] and k < NODES - 2:
            mass -= masses[k]
            k += 1
        density = (np.exp(logps[k]) if k else 0.0) + mass * slopes[k]
        u = nodes[k] + (np.log(density) - logps[k]) / slopes[k]
        for row in range(axis, draw.size):
            draw[row] += proposal.matrix[row, axis] * u
    return draw


@compiled
def proposal_density(proposal: Proposal, draw: np.ndarray) -> float:
    """Return the proposal's density, without a factor that all proposals with its nodes share."""
    u, log_density = np.empty(draw.size), 0.0
    for axis in range(draw.size):
        rest = draw[axis] - proposal.centre[axis]
        for earlier in range(axis):
            rest -= proposal.matrix[axis, earlier] * u[earlier]
        u[axis] = rest / proposal.matrix[axis, axis]
        nodes, logps, k = proposal.nodes[axis], proposal.log_densities[axis], 0
        while u[axis] > nodes[k + 1] and k < NODES - 2:
            k += 1
        slope = (logps[k + 1] - logps[k]) / (nodes[k + 1] - nodes[k])
        log_density += logps[k] + slope * (u[axis] - nodes[k]) - np.log(proposal.matrix[axis, axis])
    return np.exp(log_density)


@compiled
def _moments(draws: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean, and minus the covariance as a flat matrix."""
    count = draws.shape[1]
    mean, covariance = np.zeros(count), np.zeros(count * count)
    for s in range(len(draws)):
        for a in range(count):
            mean[a] += weights[s] * draws[s, a]
    for s in range(len(draws)):
        for a in range(count):
            for b in range(count):
                covariance[a * count + b] -= (
                    weights[s] * (draws[s, a] - mean[a]) * (draws[s, b] - mean[b])
                )
    return mean, covariance


@compiled
def adapted(
    proposal: Proposal, latest: np.ndarray, draws: np.ndarray, weights: np.ndarray
) -> Proposal:
    """Return the proposal under the linear map that gives its `latest` draws the weighted moments.

    Few effective draws move it only part of the way. See Paananen, Piironen, Bürkner and Vehtari
    (2021), "Implicitly adaptive importance sampling".
    """
    count = proposal.centre.size
    old_mean, old_covariance = _moments(latest, np.full(len(latest), 1 / len(latest)))
    mean, covariance = _moments(draws, weights)
    effective = 1 / (weights * weights).sum()
    trust = effective / (effective + count + 2)
    for k in range(covariance.size):
        covariance[k] = trust * covariance[k] / POWER + (1 - trust) * old_covariance[k]
    old, new = np.zeros((count, count)), np.zeros((count, count))
    if not (
        factorize_curvature(old_covariance, 0.0, 0.0, old)
        and factorize_curvature(covariance, 0.0, 0.0, new)
    ):
        return proposal
    # The matrix's columns and the centre, as one more column, all go through new @ old^-1.
    centre, matrix = np.empty(count), np.zeros((count, count))
    for column in range(count + 1):
        standardized, mapped = np.empty(count), np.zeros(count)
        for a in range(count):
            rest = (
                proposal.matrix[a, column] if column < count else proposal.centre[a] - old_mean[a]
            )
            for b in range(a):
                rest -= old[a, b] * standardized[b]
            standardized[a] = rest / old[a, a]
            for b in range(a + 1):
                mapped[a] += new[a, b] * standardized[b]
            if column < count:
                matrix[a, column] = mapped[a]
            else:
                centre[a] = mean[a] + mapped[a]
    return Proposal(centre, matrix, proposal.nodes, proposal.log_densities)
