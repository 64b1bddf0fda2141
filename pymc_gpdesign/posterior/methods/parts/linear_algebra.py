"""Linear algebra on small vectors and matrices, for the compiled loops.

It is written out because for a few parameters a LAPACK call costs more than a whole Newton step,
and reports a matrix that is not positive definite only by an exception.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled


@compiled
def copy_into(destination: np.ndarray, source: np.ndarray) -> None:
    """Copy `source` to the start of `destination`, which may be longer."""
    # Slice assignment compiles slowly and checks for overlap on every call.
    for i in range(source.size):
        destination[i] = source[i]


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the dot product of `a` with the start of `b`, which may be longer."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def shifted(x: np.ndarray, length: float, direction: np.ndarray) -> np.ndarray:
    """Return `x + length * direction`."""
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = x[i] + length * direction[i]
    return out


@compiled
def factorize_curvature(
    hessian: np.ndarray, damping: float, relative_damping: float, cholesky: np.ndarray
) -> bool:
    """Write the lower Cholesky factor of minus the flattened `hessian` to `cholesky`.

    Each diagonal entry first gains `damping`, and `relative_damping` times its absolute value.
    Returns whether the damped matrix is positive definite. If not, `cholesky` is partly written.
    """
    p = len(cholesky)
    for i in range(p):
        for j in range(i + 1):
            entry = -hessian[i * p + j]
            if i == j:
                entry += damping + relative_damping * abs(entry)
            remainder = entry - dot(cholesky[i, :j], cholesky[j, :j])
            if i > j:
                cholesky[i, j] = remainder / cholesky[j, j]
            elif 1e-13 * abs(entry) < remainder < np.inf:
                cholesky[i, i] = np.sqrt(remainder)
            else:
                return False
    return True


@compiled
def cholesky_solve(cholesky: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return the x that solves L L' x = `vector`, where L is `cholesky`."""
    p = vector.size
    out = np.empty(p)
    for i in range(p):
        out[i] = (vector[i] - dot(cholesky[i, :i], out)) / cholesky[i, i]
    for i in range(p - 1, -1, -1):
        for j in range(i + 1, p):
            out[i] -= cholesky[j, i] * out[j]
        out[i] /= cholesky[i, i]
    return out


@compiled
def half_log_det(cholesky: np.ndarray) -> float:
    """Return half the log determinant of the matrix that has this Cholesky factor."""
    total = 0.0
    for i in range(len(cholesky)):
        total += np.log(cholesky[i, i])
    return total


@compiled
def squared_mahalanobis(x: np.ndarray, mode: np.ndarray, cholesky: np.ndarray) -> float:
    """Return the squared distance of `x` from `mode`, in standard deviations.

    `cholesky` is the factor of the curvature, not of the covariance.
    """
    total = 0.0
    for j in range(x.size):
        whitened = 0.0
        for i in range(j, x.size):
            whitened += cholesky[i, j] * (x[i] - mode[i])
        total += whitened * whitened
    return total
