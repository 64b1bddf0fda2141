"""Cholesky's factor of a curvature that is stored as an envelope, and solving with it.

SciPy's sparse solvers cannot be called from a compiled loop, and one call from Python costs
several times what a whole factorization does here.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import Structure


@compiled
def new_envelope(structure: Structure) -> np.ndarray:
    """Return a matrix of zeros."""
    return np.zeros(structure.origin[-1] + structure.origin.size)


@compiled
def _inner(a: np.ndarray, b: np.ndarray) -> float:
    """Return a dot product. Four sums run side by side, as the compiler may not reorder one."""
    s0 = s1 = s2 = s3 = 0.0
    for k in range(a.size // 4):
        s0 += a[4 * k] * b[4 * k]
        s1 += a[4 * k + 1] * b[4 * k + 1]
        s2 += a[4 * k + 2] * b[4 * k + 2]
        s3 += a[4 * k + 3] * b[4 * k + 3]
    for k in range(a.size - a.size % 4, a.size):
        s0 += a[k] * b[k]
    return (s0 + s1) + (s2 + s3)


@compiled
def factorize(structure: Structure, matrix: np.ndarray) -> float:
    """Replace the matrix by its lower Cholesky factor L, and return the log determinant of L.

    That is NaN, and the matrix is spoilt, if it is not positive definite.
    """
    first, origin, log_det = structure.first, structure.origin, 0.0
    for i in range(first.size):
        row = origin[i]
        for j in range(first[i], i + 1):
            start, other, entry = max(first[i], first[j]), origin[j], matrix[row + j]
            if j - start > 3:
                entry -= _inner(matrix[row + start : row + j], matrix[other + start : other + j])
            else:
                for k in range(start, j):
                    entry -= matrix[row + k] * matrix[other + k]
            if j < i:
                matrix[row + j] = entry / matrix[other + j]
            elif 1e-13 * abs(matrix[row + i]) < entry < np.inf:
                matrix[row + i] = np.sqrt(entry)
                log_det += np.log(entry) / 2
            else:
                return np.nan
    return log_det


@compiled
def whitened(structure: Structure, factor: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return L^-1 g, for the latent part g of a gradient in all the model's parameters."""
    first, origin = structure.first, structure.origin
    out = np.empty(first.size)
    for i in range(first.size):
        entry = gradient[structure.positions[i]]
        for j in range(first[i], i):
            entry -= factor[origin[i] + j] * out[j]
        out[i] = entry / factor[origin[i] + i]
    return out


@compiled
def as_move(structure: Structure, factor: np.ndarray, z: np.ndarray, size: int) -> np.ndarray:
    """Return L'^-1 z, as a move of all the model's `size` parameters.

    A whitened gradient becomes Newton's step, and standard normal z a draw's deviation.
    """
    first, origin = structure.first, structure.origin
    rest, move = z.copy(), np.zeros(size)
    for i in range(first.size - 1, -1, -1):
        value = move[structure.positions[i]] = rest[i] / factor[origin[i] + i]
        for j in range(first[i], i):
            rest[j] -= factor[origin[i] + j] * value
    return move
