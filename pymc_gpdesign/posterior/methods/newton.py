"""Safeguarded Newton steps on a `Derivatives` kernel.

The linear algebra is written out: for a few parameters a LAPACK call costs more than the step,
and reports a matrix that is not positive definite only by an exception.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate

MOST_STEPS = 200
MOST_HALVINGS = 60
MOST_ROUND_STEPS = 10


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
def first_order(evaluate: int, by_column: bool, prepared: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The kernel's output, of which the Hessian is not to be read."""
    if not by_column:
        return call_evaluate(evaluate, x, prepared)
    argument = np.zeros(2 * x.size)
    copy_into(argument, x)
    return call_evaluate(evaluate, argument, prepared)


@compiled
def second_order(evaluate: int, by_column: bool, prepared: np.ndarray, x: np.ndarray) -> np.ndarray:
    if not by_column:
        return call_evaluate(evaluate, x, prepared)
    p = x.size
    head = 2 * p + 2
    out = np.empty(head + p * p)
    argument = np.zeros(2 * p)
    copy_into(argument, x)
    for j in range(p):
        argument[p + j] = 1.0
        column = call_evaluate(evaluate, argument, prepared)
        argument[p + j] = 0.0
        copy_into(out, column[:head])
        copy_into(out[head + j * p :], column[head:])
    return out


@compiled
def factorize(hessian: np.ndarray, damping: float, relative: bool, factor: np.ndarray) -> bool:
    """Write the lower Cholesky factor of a damped -hessian, if there is one.

    `damping` is added to the diagonal or, if `relative`, that multiple of each entry's size.
    """
    p = len(factor)
    for i in range(p):
        for j in range(i + 1):
            entry = -hessian[i * p + j]
            if i == j:
                entry += damping * (abs(entry) if relative else 1.0)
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
    evaluate: int,
    by_column: bool,
    prepared: np.ndarray,
    x: np.ndarray,
    factor: np.ndarray,
    tolerance: float,
) -> tuple[bool, np.ndarray]:
    """Move `x` to the maximum and leave the Cholesky factor of the curvature in `factor`.

    Stops after a step shorter than `tolerance` standard deviations. Returns whether it did, and
    the kernel's output before that step, with the target carried along it.
    """
    p = x.size
    here = second_order(evaluate, by_column, prepared, x)
    radius, previous, crawling, uncurved = 1.0, np.inf, 0, 0
    for _ in range(MOST_STEPS):
        gradient, hessian = here[1 : p + 1], here[2 * p + 2 :]
        curved = damped = factorize(hessian, 0.0, False, factor)
        uncurved += not curved
        # One radius for all directions stalls when parameters differ in scale by powers of ten.
        if not curved and uncurved > MOST_ROUND_STEPS and uncurved % 2:
            for power in range(8):
                damped = damped or factorize(hessian, 2.0 * 4.0**power, True, factor)
        if not damped:
            damping = np.sqrt(dot(gradient, gradient)) / radius
            while 0 < damping < np.inf and not factorize(hessian, damping, False, factor):
                damping *= 4
            if not 0 < damping < np.inf:
                break
        step = solve(factor, gradient)
        gain = dot(gradient, step)
        if not (np.isfinite(gain) and np.isfinite(here[0])):
            break
        if curved and gain < tolerance**2:
            # Near a true maximum the gain collapses. On a plateau, as with separated data
            # and a flat prior, it only shrinks by a constant factor.
            if gain < previous / 16 or previous == np.inf:
                copy_into(x, shifted(x, 1.0, step))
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
        for _ in range(MOST_HALVINGS):
            trial = shifted(x, length, step)
            there = second_order(evaluate, by_column, prepared, trial)
            if here[0] + 1e-4 * length * gain - slack <= there[0] < np.inf:
                copy_into(x, trial)
                here, accepted = there, True
                break
            length /= 2
        if not accepted:
            break
        radius = max(radius / 4, 2 * length * norm)
    return False, here
