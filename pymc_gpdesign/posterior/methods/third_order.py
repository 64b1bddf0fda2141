"""The third-order tail area, from the mode and the modes under constraints on the target.

With r the signed root of twice the fall in log density to a constrained mode, and q its slope there
scaled by the two modes' curvatures, the probability below is about Phi(r + log(q / r) / r). Values
of the target are given by their z on the line of `target_line`, so that the result is the same on
any monotone scale.

References
----------
Barndorff-Nielsen (1986), "Inference on full or partial parameters based on the standardized signed
log likelihood ratio".
DiCiccio and Martin (1991), "Approximations of marginal tail probabilities for a class of smooth
functions with applications to Bayesian and conditional inference".
"""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.common.tails import log_masses
from pymc_gpdesign.posterior.compiler import call_prepare
from pymc_gpdesign.posterior.methods.interface import (
    Failure,
    Fit,
    FitRequest,
    Method,
    blank_correlations,
    merge_fits,
    no_draws,
)
from pymc_gpdesign.posterior.methods.parts.hierarchical.marginal import skewness_of_effects
from pymc_gpdesign.posterior.methods.parts.integration.coskewness import (
    adjust_correlations_for_skewness,
)
from pymc_gpdesign.posterior.methods.parts.integration.probit_table import (
    ANCHOR_Z,
    CORRECTION,
    FAR_PROBIT,
    PROBIT,
    Z,
    interpolate,
    next_node_z,
    probit_at,
    with_central_nodes,
    with_node,
)
from pymc_gpdesign.posterior.methods.parts.integration.target_line import (
    fill_correlations,
    select_contrast,
    steepest_line,
    target_at_z,
    z_at_target,
)
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    copy_into,
    half_log_det,
    shifted,
    squared_mahalanobis,
)
from pymc_gpdesign.posterior.methods.parts.log_density import densities_for_batch
from pymc_gpdesign.posterior.methods.parts.modes.constrained_mode import find_constrained_mode
from pymc_gpdesign.posterior.methods.parts.modes.kinks import refuse_kinks
from pymc_gpdesign.posterior.methods.parts.modes.mode_search import (
    CORRELATION,
    FAR_STEEPNESS,
    NEAR_STEEPNESS,
    NEGLIGIBLE_LOG_MASS,
    search_around_mode,
)
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, maximize
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

TOLERANCE, MARGINAL_TOLERANCE = 0.005, 0.02
MAX_EVALUATIONS = 120
# A marginal density is itself the result of an iteration, so its differences must be wider.
DIFFERENCE_STEP, MARGINAL_DIFFERENCE_STEP = 1e-5, 0.03
# With more effects in the target, their joint mode costs too much to be worth trying.
MAX_JOINT_EFFECTS = 24
MAX_NODES = 32
# A fit takes about this many evaluations of its density for each parameter. It is not tried where
# that is over this share of what MCMC would cost.
EVALUATIONS_PER_PARAMETER, MAX_COST_SHARE = 60, 0.4

# Where another method can take over, a fit fails beyond any of these four limits.
# The correction log(q / r) / r.
MAX_CORRECTION = 0.4
# How much heavier than normal a parameter's tails are, on the log scale, times its correlation
# with the target. Mass that far out, as under a mixture prior, leaves no trace at the modes.
MAX_TAIL_HEAVINESS = 0.12
# A density that falls this much faster than its curvature says, on both sides, has kinks or steps.
MAX_STEEPNESS = 2.5
# The skewness of the effects that are integrated out.
MAX_SKEWNESS = 0.2


def fit_third_order(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by the third-order approximation, which gives no draws."""
    questions, starts, fits = problem.questions, request.start_points(layout.start), []
    levels = [0.5, *request.levels] if request.starts is None else []
    max_kept = MAX_JOINT_EFFECTS if request.strict else np.inf
    for density in densities_for_batch(problem, batch, layout, starts, max_kept_effects=max_kept):
        step = MARGINAL_DIFFERENCE_STEP if density.effect_count else DIFFERENCE_STEP
        modes = density.starts.copy()
        # A fit fails if effects that the target depends on have been integrated out.
        modes[density.effects_in_target.any(axis=1)] = np.nan
        cost = EVALUATIONS_PER_PARAMETER * modes.shape[1] * density.cost
        if cost > MAX_COST_SHARE * request.fallback_cost:
            modes[:] = np.nan
        correlations = blank_correlations(questions, len(modes))
        summaries, converged = _fit_data_sets(
            density.prepare,
            Objective(density.evaluate, step, False, MAX_EVALUATIONS),
            density.linear_target,
            density.rows,
            modes,
            questions.weights,
            questions.bounds,
            questions.estimated,
            correlations,
            ndtri(np.array(levels)),
            request.strict,
        )
        if request.strict and density.effect_count:
            for row in np.flatnonzero(converged):
                if not skewness_of_effects(density.rows[row], modes[row]) < MAX_SKEWNESS:
                    summaries[row] = np.nan
        log_mass, table = log_masses(summaries[..., 0], summaries[..., 1]), summaries[..., 2:]
        reason = np.where(converged, Failure.IRREGULAR_TARGET, Failure.NO_MODE)
        fit = Fit.with_copula(questions, log_mass, table, correlations, no_draws, reason)
        fits.append(
            (
                density.positions,
                fit if density.effect_count else replace(fit, point=modes.__getitem__),
            )
        )
    return merge_fits(fits)


THIRD_ORDER = Method(
    fit_third_order,
    functools.partial(refuse_kinks, hessian=False),
    approximate=True,
    # It can follow any smooth target, but no posterior that is far from normal.
    follows=(Failure.IRREGULAR_TARGET,),
)


@compiled
def _with_node_at(
    objective: Objective, prepared: np.ndarray, state: tuple, nodes: np.ndarray, z: float
) -> np.ndarray:
    """Return the table with a node at `z`, or as it was if there is no constrained mode there.

    `state` is the tuple that `_summarize_contrast` builds. Its starting values are updated.
    """
    mode, mode_logp, mode_half_log_det, direction, start_directions, start_choleskys = state
    side = int(z > 0)
    target_value = target_at_z(objective.evaluate, prepared, mode, direction, z)
    x = shifted(mode, z, start_directions[side])
    logp, slope = find_constrained_mode(
        objective, prepared, x, target_value, start_choleskys[side], mode_half_log_det
    )
    r, q = np.sign(z) * np.sqrt(2 * (mode_logp - logp)), -slope
    correction = np.log(q / r) / r
    if not np.isfinite(correction):
        return nodes
    for j in range(mode.size):
        start_directions[side, j] = (x[j] - mode[j]) / z
    return with_node(nodes, z, r, correction)


@compiled
def _is_far_from_normal(
    objective: Objective,
    prepared: np.ndarray,
    mode: np.ndarray,
    mode_logp: float,
    cholesky: np.ndarray,
    scaled_gradients: np.ndarray,
    allow_heavy_tails: bool,
) -> bool:
    """Return whether the posterior has heavy tails, kinks or steps, or another mode."""
    is_marginal = objective.difference_step == MARGINAL_DIFFERENCE_STEP
    starts, shapes = search_around_mode(
        objective.evaluate, prepared, mode, mode_logp, cholesky, is_marginal, scaled_gradients
    )
    for axis in range(len(shapes)):
        lower_tail = min(np.log(shapes[axis, FAR_STEEPNESS]), 1.0)
        upper_tail = min(np.log(shapes[axis, FAR_STEEPNESS + 1]), 1.0)
        heaviness = -(lower_tail + upper_tail) / 2
        if heaviness * shapes[axis, CORRELATION] > MAX_TAIL_HEAVINESS and not allow_heavy_tails:
            return True
        if min(shapes[axis, NEAR_STEEPNESS], shapes[axis, NEAR_STEEPNESS + 1]) > MAX_STEEPNESS:
            return True
    other_cholesky = np.zeros(cholesky.shape)
    for k in range(len(starts)):
        other_mode = starts[k]
        converged, output = maximize(objective, prepared, other_mode, other_cholesky, 0.3)
        narrower_by = half_log_det(other_cholesky) - half_log_det(cholesky) if converged else 0.0
        has_mass = output[0] - narrower_by > mode_logp - NEGLIGIBLE_LOG_MASS
        if has_mass and squared_mahalanobis(other_mode, mode, cholesky) > 1:
            return True
    return False


@compiled
def _summarize_contrast(
    objective: Objective,
    linear_target: bool,
    prepared: np.ndarray,
    mode: np.ndarray,
    output: np.ndarray,
    cholesky: np.ndarray,
    bounds: np.ndarray,
    quantile_probits: np.ndarray,
    summary: np.ndarray,
) -> tuple[float, float]:
    """Write the probits below both bounds, the sd and the quantiles to `summary`, or leave it NaN.

    The first of any `quantile_probits` is the median's. Returns Laplace's sd, and the largest
    correction where a threshold could lie.
    """
    p, evaluate = mode.size, objective.evaluate
    direction, sd = steepest_line(evaluate, linear_target, prepared, mode, output, cholesky)
    if np.isnan(sd):
        return sd, 0.0
    bound_zs = np.empty(2)
    # On each side of the mode, the latest constrained mode starts the search for the next.
    start_directions, start_choleskys = np.empty((2, p)), np.empty((2, p, p))
    for side in range(2):
        z = (bounds[side] - output[p + 1]) / sd
        if not linear_target and np.isfinite(z):
            z = z_at_target(evaluate, prepared, mode, direction, bounds[side], z)
        bound_zs[side] = z
        copy_into(start_directions[side], direction)
        for j in range(p):
            copy_into(start_choleskys[side, j], cholesky[j])
    state = mode, output[0], half_log_det(cholesky), direction, start_directions, start_choleskys

    nodes = np.empty((0, 3))
    while len(nodes) < MAX_NODES:
        z, previous_count = next_node_z(nodes, bound_zs, quantile_probits), len(nodes)
        if z != 0:
            nodes = _with_node_at(objective, prepared, state, nodes, z)
        if len(nodes) == previous_count:
            break
        if previous_count == 1 and z == ANCHOR_Z and nodes[0, Z] == -ANCHOR_Z:
            nodes = with_central_nodes(nodes)

    # The table must reach every quantile, and its probits must rise.
    usable = len(nodes) > 0 and not next_node_z(nodes, np.full(2, np.inf), quantile_probits)
    largest_correction = 0.0
    for k in range(len(nodes)):
        usable &= k == 0 or nodes[k, PROBIT] > nodes[k - 1, PROBIT]
        if abs(nodes[k, PROBIT]) < FAR_PROBIT:
            largest_correction = max(largest_correction, abs(nodes[k, CORRECTION]))
    if not usable:
        return sd, largest_correction

    summary[0], summary[1] = probit_at(nodes, bound_zs[0]), probit_at(nodes, bound_zs[1])
    count = quantile_probits.size
    if count:
        quantiles = np.empty(count + 2)  # the last two, at -ANCHOR_Z and ANCHOR_Z, give the sd
        for k in range(quantiles.size):
            probit = quantile_probits[k] if k < count else ANCHOR_Z * (2 * (k - count) - 1)
            z = interpolate(nodes, PROBIT, Z, probit)
            quantiles[k] = target_at_z(evaluate, prepared, mode, direction, z)
        copy_into(summary[3:], quantiles[:count])
        # The sd of the quadratic in a normal variable that has those two quantiles and the median.
        low, high = quantiles[count] - quantiles[0], quantiles[count + 1] - quantiles[0]
        width, asymmetry = high - low, (high + low) / ANCHOR_Z
        summary[2] = np.sqrt(width**2 + 2 * asymmetry**2) / (2 * ANCHOR_Z)
    return sd, largest_correction


@compiled
def _fit_data_sets(
    prepare: int,
    objective: Objective,
    linear_target: bool,
    rows: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    estimated: int,
    correlations: np.ndarray,
    quantile_probits: np.ndarray,
    strict: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the summaries over (data set, contrast, value), and whether each mode was found.

    `modes` are moved from their starting points, and `correlations` are filled in. Only the first
    `estimated` contrasts get quantiles. The contrasts of a data set share its mode, and the search
    for other modes.
    """
    (count, p), evaluate = modes.shape, objective.evaluate
    summaries = np.full((count, len(bounds), 3 + max(quantile_probits.size, 1)), np.nan)
    is_marginal = objective.difference_step == MARGINAL_DIFFERENCE_STEP
    tolerance = MARGINAL_TOLERANCE if is_marginal else TOLERANCE
    converged, cholesky = np.zeros(count, np.bool_), np.zeros((p, p))
    scaled_gradients, sds = np.empty((len(bounds), p)), np.empty(len(bounds))
    for i in range(count):
        prepared, mode = call_prepare(prepare, rows[i]), modes[i]
        converged[i], output = maximize(objective, prepared, mode, cholesky, tolerance)
        usable, all_far = converged[i], not quantile_probits.size
        for contrast in range(len(bounds)):
            if not usable:
                break
            output = select_contrast(evaluate, prepared, mode, output, weights[contrast])
            summary = summaries[i, contrast]
            wanted_probits = quantile_probits[: quantile_probits.size * (contrast < estimated)]
            sds[contrast], correction = _summarize_contrast(
                objective,
                linear_target,
                prepared,
                mode,
                output,
                cholesky,
                bounds[contrast],
                wanted_probits,
                summary,
            )
            for j in range(p):
                scaled_gradients[contrast, j] = output[p + 2 + j] / sds[contrast]
            # A probability that is far from any threshold need not be accurate.
            low, high = summary[0], summary[1]
            is_far = not wanted_probits.size and min(abs(low), abs(high)) > FAR_PROBIT + 1
            unreliable = strict and correction > MAX_CORRECTION and not is_far
            usable = not (unreliable or np.isnan(low) or np.isnan(high))
            all_far = all_far and is_far
        if usable and strict:
            usable = not _is_far_from_normal(
                objective, prepared, mode, output[0], cholesky, scaled_gradients, all_far
            )
        if not usable:
            summaries[i, 0, 0] = np.nan  # one NaN fails the whole fit
            continue
        fill_correlations(scaled_gradients, cholesky, correlations[i])
        adjust_correlations_for_skewness(
            evaluate,
            prepared,
            mode,
            cholesky,
            weights,
            scaled_gradients,
            sds,
            summaries[i],
            correlations[i],
        )
    return summaries, converged
