"""Newton's method for the maximum of a kernel's objective, with damping and a line search."""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import Derivatives, call_evaluate
from pymc_gpdesign.posterior.methods.parts.linear_algebra import (
    cholesky_solve,
    copy_into,
    dot,
    factorize_curvature,
    shifted,
)

MAX_STEPS = 200
MAX_HALVINGS = 60
# Steps at an indefinite Hessian that are damped equally in all directions, before others are tried.
MAX_ISOTROPIC_STEPS = 10
MAX_RESCALINGS = 6
# In conditional standard deviations: this balances a central difference's error against rounding.
CENTRAL_DIFFERENCE_STEP = 1e-4


class Objective(NamedTuple):
    """A function to maximize, with the settings of Newton's method for it.

    Attributes
    ----------
    evaluate : int
        The address of a kernel with derivatives.
    difference_step : float
        The step, in conditional standard deviations, over which the gradient is differenced to
        give the Hessian. It is 0 if the kernel returns the Hessian itself.
    central : bool
        Whether those differences are central, rather than forward.
    max_evaluations : int
        The number of points that the line searches of one maximization may try.
    """

    evaluate: int
    difference_step: float
    central: bool
    max_evaluations: int

    @classmethod
    def exact(
        cls, derivatives: Derivatives, max_evaluations: int = MAX_STEPS * MAX_HALVINGS
    ) -> "Objective":
        """Return the objective with the most accurate Hessian that the kernel allows."""
        difference_step = 0.0 if derivatives.has_hessian else CENTRAL_DIFFERENCE_STEP
        return cls(derivatives.kernel.evaluate, difference_step, True, max_evaluations)


@compiled
def with_hessian(
    objective: Objective,
    prepared: np.ndarray,
    x: np.ndarray,
    output: np.ndarray,
    scales: np.ndarray,
    multiplier: float,
) -> np.ndarray:
    """Return the kernel's `output` at `x`, followed by a Hessian from differences of the gradient.

    The Hessian is that of the Lagrangian: the objective less `multiplier` times the target.
    `scales` are guesses at each parameter's conditional standard deviation, and are improved in
    place. A difference is taken again if its scale proves to have been far off.
    """
    p, step = x.size, objective.difference_step
    hessian_at = 2 * p + 2
    out = np.empty(hessian_at + p * p)
    copy_into(out, output)
    tolerated_ratio = max(3.0, 0.01 / step)
    for j in range(p):
        centre = x[j]
        # On a plateau the scale grows without end, and a step of that size would see its edge.
        max_scale = 100 * max(1.0, abs(centre))
        for _ in range(MAX_RESCALINGS):
            scale = max(min(scales[j], max_scale), 1e-12 * abs(centre) / step)
            x[j] = upper = centre + step * scale
            above = call_evaluate(objective.evaluate, x, prepared)
            below, lower = output, centre
            if objective.central:
                x[j] = lower = centre - step * scale
                below = call_evaluate(objective.evaluate, x, prepared)
            for i in range(p):
                change = above[1 + i] - below[1 + i]
                if multiplier != 0:
                    change -= multiplier * (above[p + 2 + i] - below[p + 2 + i])
                out[hessian_at + j * p + i] = change / (upper - lower)
            implied_scale = 1 / np.sqrt(abs(out[hessian_at + j * p + j]))
            if not (implied_scale > 0 and np.isfinite(above[0] + below[0])):
                implied_scale = 0.0
            scales[j] = min(max(implied_scale, scale / 1000), scale * 1000, max_scale)
            if 1 / tolerated_ratio < scales[j] / scale < tolerated_ratio:
                break
        x[j] = centre
    for j in range(p):  # differences are not quite symmetric
        for i in range(j):
            mean = (out[hessian_at + j * p + i] + out[hessian_at + i * p + j]) / 2
            out[hessian_at + j * p + i] = out[hessian_at + i * p + j] = mean
    return out


@compiled
def maximize(
    objective: Objective,
    prepared: np.ndarray,
    x: np.ndarray,
    cholesky: np.ndarray,
    tolerance: float,
) -> tuple[bool, np.ndarray]:
    """Move `x` to the maximum, and write the Cholesky factor of the curvature to `cholesky`.

    The search converges with a step shorter than `tolerance` standard deviations. Returns whether
    it did, and the kernel's output before that step, with the objective and the target extrapolated
    to the step's end.

    The damping and the backtracking line search are as in Nocedal and Wright (2006), "Numerical
    Optimization", chapter 3.
    """
    p = x.size
    output = call_evaluate(objective.evaluate, x, prepared)
    scales = np.full(p if objective.difference_step else 0, 1.0)
    trust_radius, previous_decrement = 1.0, np.inf
    evaluations, slow_steps, indefinite_steps = 0, 0, 0
    for _ in range(MAX_STEPS):
        if objective.difference_step:
            output = with_hessian(objective, prepared, x, output, scales, 0.0)
        gradient, hessian = output[1 : p + 1], output[2 * p + 2 :]

        concave = factorized = factorize_curvature(hessian, 0.0, 0.0, cholesky)
        indefinite_steps += not concave
        # One radius for all directions stalls when parameters differ in scale by powers of ten.
        if not concave and indefinite_steps > MAX_ISOTROPIC_STEPS and indefinite_steps % 2:
            for power in range(8):
                if not factorized:
                    factorized = factorize_curvature(hessian, 0.0, 2.0 * 4.0**power, cholesky)
        if not factorized:
            damping = np.sqrt(dot(gradient, gradient)) / trust_radius
            while 0 < damping < np.inf and not factorize_curvature(hessian, damping, 0.0, cholesky):
                damping *= 4
            if not 0 < damping < np.inf:
                break

        step = cholesky_solve(cholesky, gradient)
        # The squared Newton decrement: the step's squared length in standard deviations, and twice
        # the rise that it should bring.
        decrement = dot(gradient, step)
        if not (np.isfinite(decrement) and np.isfinite(output[0])):
            break
        if concave and decrement < tolerance**2:
            # Near a true maximum the decrement collapses. On a plateau, as with separated data
            # and a flat prior, it only shrinks by a constant factor. Wide differences are too
            # rough to tell the two apart.
            collapsed = decrement < previous_decrement / 16 or previous_decrement == np.inf
            if collapsed or objective.difference_step > CENTRAL_DIFFERENCE_STEP:
                copy_into(x, shifted(x, 1.0, step))
                output[0] += decrement / 2
                output[p + 1] += dot(output[p + 2 : 2 * p + 2], step)
                return True, output
            slow_steps += 1
            if slow_steps > 8:
                break
        previous_decrement = decrement

        step_norm = np.sqrt(dot(step, step))
        # Where the objective is nearly straight a full step can overshoot by many powers of ten.
        length = min(1.0, 1e3 * trust_radius / step_norm)
        rounding = 1e-12 * abs(output[0])
        accepted = False
        for _ in range(min(MAX_HALVINGS, objective.max_evaluations - evaluations)):
            candidate = shifted(x, length, step)
            candidate_output = call_evaluate(objective.evaluate, candidate, prepared)
            evaluations += 1
            sufficient = output[0] + 1e-4 * length * decrement - rounding  # Armijo's condition
            if sufficient <= candidate_output[0] < np.inf:
                copy_into(x, candidate)
                output, accepted = candidate_output, True
                break
            length /= 2
        if not accepted:
            break
        trust_radius = max(trust_radius / 4, 2 * length * step_norm)
    return False, output
