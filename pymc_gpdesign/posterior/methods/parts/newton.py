"""Safeguarded Newton steps on a `Derivatives` kernel.

The linear algebra is written out: for a few parameters a LAPACK call costs more than the step,
and reports a matrix that is not positive definite only by an exception.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import Derivatives, call_evaluate

MOST_STEPS = 200
MOST_HALVINGS = 60
MOST_ROUND_STEPS = 10
MOST_RESCALINGS = 6
# In conditional standard deviations: this balances a central difference's error against rounding.
CENTRAL_REACH = 1e-4


class Objective(NamedTuple):
    """A kernel's `evaluate`, and how to climb it.

    The Hessian is from differences of the gradient over `reach` standard deviations or, if that is
    0, from the kernel. A climb gives up after trying `patience` points.
    """

    evaluate: int
    reach: float
    central: bool
    patience: int

    @classmethod
    def exact(
        cls, derivatives: Derivatives, patience: int = MOST_STEPS * MOST_HALVINGS
    ) -> "Objective":
        reach = 0.0 if derivatives.has_hessian else CENTRAL_REACH
        return cls(derivatives.kernel.evaluate, reach, True, patience)


@compiled
def copy_into(destination: np.ndarray, source: np.ndarray) -> None:
    # Slice assignment compiles slowly and checks for overlap on every call.
    for i in range(source.size):
        destination[i] = source[i]


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def shifted(x: np.ndarray, length: float, direction: np.ndarray) -> np.ndarray:
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = x[i] + length * direction[i]
    return out


@compiled
def with_hessian(
    objective: Objective,
    prepared: np.ndarray,
    x: np.ndarray,
    here: np.ndarray,
    scales: np.ndarray,
    multiplier: float,
) -> np.ndarray:
    """`here`, then the differenced Hessian of the objective less `multiplier` times the target.

    `scales` are guesses at each parameter's conditional standard deviation, and are improved.
    """
    p, reach = x.size, objective.reach
    head = 2 * p + 2
    out = np.empty(head + p * p)
    copy_into(out, here)
    for j in range(p):
        centre = x[j]
        # On a plateau the scale grows without end, and a step of that size would see its edge.
        widest = 100 * max(1.0, abs(centre))
        for _ in range(MOST_RESCALINGS):
            scale = max(min(scales[j], widest), 1e-12 * abs(centre) / reach)
            x[j] = top = centre + reach * scale
            above, below, bottom = call_evaluate(objective.evaluate, x, prepared), here, centre
            if objective.central:
                x[j] = bottom = centre - reach * scale
                below = call_evaluate(objective.evaluate, x, prepared)
            for i in range(p):
                change = above[1 + i] - below[1 + i]
                if multiplier != 0:
                    change -= multiplier * (above[p + 2 + i] - below[p + 2 + i])
                out[head + j * p + i] = change / (top - bottom)
            found = 1 / np.sqrt(abs(out[head + j * p + j]))
            if not (found > 0 and np.isfinite(above[0] + below[0])):
                found = 0.0
            scales[j] = min(max(found, scale / 1000), scale * 1000, widest)
            if 1 / max(3.0, 0.01 / reach) < scales[j] / scale < max(3.0, 0.01 / reach):
                break
        x[j] = centre
    for j in range(p):
        for i in range(j):
            mean = (out[head + j * p + i] + out[head + i * p + j]) / 2
            out[head + j * p + i] = out[head + i * p + j] = mean
    return out


@compiled
def factorize(hessian: np.ndarray, damping: float, relative: float, factor: np.ndarray) -> bool:
    """Write the lower Cholesky factor of a damped -hessian, if there is one.

    The diagonal gains `damping`, and the multiple `relative` of each entry's size.
    """
    p = len(factor)
    for i in range(p):
        for j in range(i + 1):
            entry = -hessian[i * p + j]
            if i == j:
                entry += damping + relative * abs(entry)
            rest = entry - dot(factor[i, :j], factor[j, :j])
            if i > j:
                factor[i, j] = rest / factor[j, j]
            elif 1e-13 * abs(entry) < rest < np.inf:
                factor[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@compiled
def solve(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    p = vector.size
    out = np.empty(p)
    for i in range(p):
        out[i] = (vector[i] - dot(factor[i, :i], out)) / factor[i, i]
    for i in range(p - 1, -1, -1):
        for j in range(i + 1, p):
            out[i] -= factor[j, i] * out[j]
        out[i] /= factor[i, i]
    return out


@compiled
def maximize(
    objective: Objective,
    prepared: np.ndarray,
    x: np.ndarray,
    factor: np.ndarray,
    tolerance: float,
) -> tuple[bool, np.ndarray]:
    """Move `x` to the maximum and leave the Cholesky factor of the curvature in `factor`.

    Stops after a step shorter than `tolerance` standard deviations. Returns whether it did, and
    the kernel's output before that step, with the objective and target carried along it.
    """
    p = x.size
    here, tried = call_evaluate(objective.evaluate, x, prepared), 0
    scales = np.full(p if objective.reach else 0, 1.0)
    radius, previous, crawling, uncurved = 1.0, np.inf, 0, 0
    for _ in range(MOST_STEPS):
        if objective.reach:
            here = with_hessian(objective, prepared, x, here, scales, 0.0)
        gradient, hessian = here[1 : p + 1], here[2 * p + 2 :]
        curved = damped = factorize(hessian, 0.0, 0.0, factor)
        uncurved += not curved
        # One radius for all directions stalls when parameters differ in scale by powers of ten.
        if not curved and uncurved > MOST_ROUND_STEPS and uncurved % 2:
            for power in range(8):
                damped = damped or factorize(hessian, 0.0, 2.0 * 4.0**power, factor)
        if not damped:
            damping = np.sqrt(dot(gradient, gradient)) / radius
            while 0 < damping < np.inf and not factorize(hessian, damping, 0.0, factor):
                damping *= 4
            if not 0 < damping < np.inf:
                break
        step = solve(factor, gradient)
        gain = dot(gradient, step)
        if not (np.isfinite(gain) and np.isfinite(here[0])):
            break
        if curved and gain < tolerance**2:
            # Near a true maximum the gain collapses. On a plateau, as with separated data
            # and a flat prior, it only shrinks by a constant factor. Wide differences are too
            # rough to tell the two apart.
            if gain < previous / 16 or previous == np.inf or objective.reach > CENTRAL_REACH:
                copy_into(x, shifted(x, 1.0, step))
                here[0] += gain / 2
                here[p + 1] += dot(here[p + 2 : 2 * p + 2], step)
                return True, here
            crawling += 1
            if crawling > 8:
                break
        previous = gain
        norm = np.sqrt(dot(step, step))
        # Where the objective is nearly straight a full step can leave by many powers of ten.
        length = min(1.0, 1e3 * radius / norm)
        slack = 1e-12 * abs(here[0])
        accepted = False
        for _ in range(min(MOST_HALVINGS, objective.patience - tried)):
            trial = shifted(x, length, step)
            there, tried = call_evaluate(objective.evaluate, trial, prepared), tried + 1
            if here[0] + 1e-4 * length * gain - slack <= there[0] < np.inf:
                copy_into(x, trial)
                here, accepted = there, True
                break
            length /= 2
        if not accepted:
            break
        radius = max(radius / 4, 2 * length * norm)
    return False, here


@compiled
def half_log_det(factor: np.ndarray) -> float:
    total = 0.0
    for i in range(len(factor)):
        total += np.log(factor[i, i])
    return total
