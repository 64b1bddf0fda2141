"""The third-order tail area, from the mode and the modes under constraints on the target.

With r the signed root of twice the fall in log density to a constrained mode, and q its slope there
scaled by the two modes' curvatures, the probability below is about Phi(r + log(q / r) / r). Values
of the target are named by their z on Laplace's line, which makes any monotone scale alike.
"""

import functools

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_masses
from pymc_gpdesign.posterior.compiler import call_prepare
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    Method,
    Request,
    blank_correlations,
    merge_fits,
    no_draws,
)
from pymc_gpdesign.posterior.methods.parts.coskewness import allow_for_skewness
from pymc_gpdesign.posterior.methods.parts.marginal import skewness_of_effects
from pymc_gpdesign.posterior.methods.parts.newton import (
    Objective,
    copy_into,
    half_log_det,
    maximize,
    shifted,
)
from pymc_gpdesign.posterior.methods.parts.nodes import (
    ANCHOR,
    CORRECTION,
    FAR,
    PROBIT,
    Z,
    inserted,
    interpolated,
    probit_at,
    wanted_node,
    with_centre,
)
from pymc_gpdesign.posterior.methods.parts.profile import constrained_mode
from pymc_gpdesign.posterior.methods.parts.scouting import NEGLIGIBLE, scout, squared_distance
from pymc_gpdesign.posterior.methods.parts.smoothness import refuse_kinks
from pymc_gpdesign.posterior.methods.parts.surfaces import surfaces
from pymc_gpdesign.posterior.methods.parts.target_line import (
    aimed_at,
    correlate,
    steepest_line,
    target_at_z,
    z_at_target,
)
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

TOLERANCE, MARGINAL_TOLERANCE = 0.005, 0.02
PATIENCE = 120
# A marginal density is itself the result of an iteration, so its differences must be wider.
REACH, MARGINAL_REACH = 1e-5, 0.03
# With more effects in the target, their joint mode is too dear to be worth trying.
MOST_JOINT_EFFECTS = 24
MOST_NODES = 32

# Where another method stands ready, the approximation gives way beyond these:
LARGEST_CORRECTION = 0.4
# How much heavier than normal a parameter's tails are, on the log scale, times its correlation
# with the target. Mass that far out, as under a mixture prior, leaves no trace at the modes.
HEAVIEST_TAILS = 0.12
# A density that falls this much faster than its curvature says, on both sides, has kinks or steps.
STEEPEST_FALL = 2.5
# Of the effects that are integrated out.
LARGEST_SKEWNESS = 0.2


def fit_third_order(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    starts, parts = request.start_points(layout.start), []
    questions = problem.questions
    most_kept = MOST_JOINT_EFFECTS if request.strict else np.inf
    for surface in surfaces(problem, batch, layout, starts, most_kept=most_kept):
        reach = MARGINAL_REACH if surface.effects else REACH
        modes = surface.starts.copy()
        modes[surface.read.any(axis=1)] = np.nan  # their marginal density has lost the target
        correlations = blank_correlations(questions, len(modes))
        summary, converged = _fit_rows(
            surface.prepare,
            Objective(surface.evaluate, reach, False, PATIENCE),
            surface.linear_target,
            surface.rows,
            modes,
            questions.weights,
            questions.bounds,
            questions.estimated,
            correlations,
            ndtri(np.array([0.5, *request.levels] if request.starts is None else [])),
            request.strict,
        )
        if request.strict and surface.effects:
            for row in np.flatnonzero(converged):
                if not skewness_of_effects(surface.rows[row], modes[row]) < LARGEST_SKEWNESS:
                    summary[row] = np.nan
        log_mass = log_masses(summary[..., 0], summary[..., 1])
        reason = np.where(converged, Failure.IRREGULAR_TARGET, Failure.NO_MODE)
        fit = Fit.with_copula(questions, log_mass, summary[..., 2:], correlations, no_draws, reason)
        parts.append((surface.positions, fit))
    return merge_fits(parts)


THIRD_ORDER = Method(
    fit_third_order, functools.partial(refuse_kinks, hessian=False), approximate=True
)


@compiled
def _with_node(
    objective: Objective, prepared: np.ndarray, peak: tuple, nodes: np.ndarray, z: float
) -> np.ndarray:
    """The nodes with one more at `z`, or as they were if it has no constrained mode."""
    mode, height, unit, direction, offsets, factors = peak
    side = int(z > 0)
    level = target_at_z(objective.evaluate, prepared, mode, direction, z)
    y = shifted(mode, z, offsets[side])
    value, slope = constrained_mode(objective, prepared, y, level, factors[side], unit)
    root = np.sign(z) * np.sqrt(2 * (height - value))
    correction = np.log(-slope / root) / root
    if not np.isfinite(correction):
        return nodes
    for j in range(mode.size):
        offsets[side, j] = (y[j] - mode[j]) / z
    return inserted(nodes, z, root, correction)


@compiled
def _is_doubtful(
    objective: Objective,
    prepared: np.ndarray,
    mode: np.ndarray,
    height: float,
    factor: np.ndarray,
    slopes: np.ndarray,
    lenient: bool,
) -> bool:
    marginal = objective.reach == MARGINAL_REACH
    leads, shape = scout(objective.evaluate, prepared, mode, height, factor, marginal, slopes)
    for axis in range(len(shape)):
        heaviness = -(min(np.log(shape[axis, 3]), 1.0) + min(np.log(shape[axis, 4]), 1.0)) / 2
        if heaviness * shape[axis, 0] > HEAVIEST_TAILS and not lenient:
            return True
        if min(shape[axis, 1], shape[axis, 2]) > STEEPEST_FALL:
            return True
    other = np.zeros(factor.shape)
    for k in range(len(leads)):
        converged, there = maximize(objective, prepared, leads[k], other, 0.3)
        narrower = half_log_det(other) - half_log_det(factor) if converged else 0.0
        if (
            there[0] - narrower > height - NEGLIGIBLE
            and squared_distance(leads[k], mode, factor) > 1
        ):
            return True
    return False


@compiled
def _contrast(
    objective: Objective,
    linear: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    here: np.ndarray,
    factor: np.ndarray,
    bounds: np.ndarray,
    scores: np.ndarray,
    summary: np.ndarray,
) -> tuple[float, float]:
    """Write the probits below both bounds, the sd and quantiles, or leave them NaN.

    Returns Laplace's sd, and the largest correction where a threshold could lie.
    """
    p, evaluate = mode.size, objective.evaluate
    direction, sd = steepest_line(evaluate, linear, prepared, mode, here, factor)
    if np.isnan(sd):
        return sd, 0.0
    zs, offsets, factors = np.empty(2), np.empty((2, p)), np.empty((2, p, p))
    for side in range(2):
        zs[side] = (bounds[side] - here[p + 1]) / sd
        if not linear and np.isfinite(zs[side]):
            zs[side] = z_at_target(evaluate, prepared, mode, direction, bounds[side], zs[side])
        # The latest constrained mode on this side starts the next.
        copy_into(offsets[side], direction)
        for j in range(p):
            copy_into(factors[side, j], factor[j])
    peak = mode, here[0], half_log_det(factor), direction, offsets, factors
    nodes = np.empty((0, 3))
    while len(nodes) < MOST_NODES:
        z, known = wanted_node(nodes, zs, scores), len(nodes)
        if z != 0:
            nodes = _with_node(objective, prepared, peak, nodes, z)
        if len(nodes) == known:
            break
        if known == 1 and z == ANCHOR and nodes[0, Z] == -ANCHOR:
            nodes = with_centre(nodes)
    usable, largest = len(nodes) > 0 and not wanted_node(nodes, np.full(2, np.inf), scores), 0.0
    for k in range(len(nodes)):
        usable &= k == 0 or nodes[k, PROBIT] > nodes[k - 1, PROBIT]
        if abs(nodes[k, PROBIT]) < FAR:
            largest = max(largest, abs(nodes[k, CORRECTION]))
    if not usable:
        return sd, largest
    summary[0], summary[1] = probit_at(nodes, zs[0]), probit_at(nodes, zs[1])
    if scores.size:
        values = np.empty(scores.size + 2)
        for k in range(values.size):
            score = scores[k] if k < scores.size else ANCHOR * (2 * (k - scores.size) - 1)
            z = interpolated(nodes, PROBIT, Z, score)
            values[k] = target_at_z(evaluate, prepared, mode, direction, z)
        copy_into(summary[3:], values[: scores.size])
        # The sd of the quadratic in a normal variable that has these three quantiles.
        low, high = values[scores.size] - values[0], values[scores.size + 1] - values[0]
        summary[2] = np.sqrt((high - low) ** 2 + 2 * ((high + low) / ANCHOR) ** 2) / (2 * ANCHOR)
    return sd, largest


@compiled
def _fit_rows(
    prepare: int,
    objective: Objective,
    linear: bool,
    rows: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    estimated: int,
    correlations: np.ndarray,
    scores: np.ndarray,
    strict: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The contrasts of a data set share its mode, and the search for other modes."""
    count, p = modes.shape
    summary = np.full((count, len(bounds), 3 + max(scores.size, 1)), np.nan)
    tolerance = MARGINAL_TOLERANCE if objective.reach == MARGINAL_REACH else TOLERANCE
    converged, factor = np.zeros(count, np.bool_), np.zeros((p, p))
    slopes, sds = np.empty((len(bounds), p)), np.empty(len(bounds))
    for i in range(count):
        prepared, mode = call_prepare(prepare, rows[i]), modes[i]
        converged[i], here = maximize(objective, prepared, mode, factor, tolerance)
        usable, lenient = converged[i], not scores.size
        for c in range(len(bounds)):
            if not usable:
                break
            here, own = (
                aimed_at(objective.evaluate, prepared, mode, here, weights[c]),
                summary[i, c],
            )
            wanted = scores[: scores.size * (c < estimated)]
            sds[c], correction = _contrast(
                objective, linear, prepared, mode, here, factor, bounds[c], wanted, own
            )
            for j in range(p):
                slopes[c, j] = here[p + 2 + j] / sds[c]
            # A probability that is far from any threshold has only to be so.
            far = not wanted.size and min(abs(own[0]), abs(own[1])) > FAR + 1
            doubtful = strict and correction > LARGEST_CORRECTION and not far
            usable, lenient = (
                not (doubtful or np.isnan(own[0]) or np.isnan(own[1])),
                lenient and far,
            )
        if not usable or (
            strict and _is_doubtful(objective, prepared, mode, here[0], factor, slopes, lenient)
        ):
            summary[i, 0, 0] = np.nan
            continue
        correlate(slopes, factor, correlations[i])
        allow_for_skewness(
            objective.evaluate,
            prepared,
            mode,
            factor,
            weights,
            slopes,
            sds,
            summary[i],
            correlations[i],
        )
    return summary, converged
