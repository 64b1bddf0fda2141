"""The curvature of the log density in the latent field, from differences of its gradient.

That takes one gradient for each colour. A normal field needs far fewer: whatever the
hyperparameters, its curvature combines the same few matrices, such as Z'Z for each pair of effects
and the prior's precision. Earlier curvatures span these, so three gradients give the combination,
and a fourth confirms it.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.latent_field.envelope import factorize
from pymc_gpdesign.posterior.methods.parts.latent_field.field import Basis, Field, irregular
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import Structure
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into, dot

# The step over which the gradient is differenced, in conditional standard deviations.
DIFFERENCE_STEP = 1e-4
# With fewer colours a basis saves nothing.
LEAST_COLOURS_FOR_BASIS, MAX_BASIS = 10, 40
# In a balanced design Z'Z has a low rank, and fewer moves would not tell the matrices apart.
FITTED_MOVES = 3
# The relative error that a combination may have, and the least new part that extends the basis.
COMBINATION_TOLERANCE, LEAST_NEW_PART = 1e-7, 1e-9


@compiled
def new_basis(structure: Structure, scales: np.ndarray, is_normal: bool) -> Basis:
    """Return an empty basis, which has no room unless the field can gain from one."""
    pays = is_normal and structure.colour_starts.size > LEAST_COLOURS_FOR_BASIS
    room, count = MAX_BASIS if pays else 0, scales.size
    moves = np.empty((FITTED_MOVES + 1, count))
    for k in range(len(moves)):
        for i in range(count):
            moves[k, i] = scales[i] * irregular(k * count + i)
    matrices = np.empty((room, len(structure.entries)))
    return Basis(matrices, np.empty((room, FITTED_MOVES * count)), moves, np.zeros(1, np.int64))


@compiled
def factorize_curvature_at(
    field: Field, x: np.ndarray, output: np.ndarray, factor: np.ndarray, damping: float
) -> float:
    """Write the factor of the curvature at `x` to `factor`, and return its log determinant or NaN.

    `output` is the kernel's at `x`. The diagonal first grows by `damping` times its size.
    """
    entries, origin = field.structure.entries, field.structure.origin
    if len(field.basis.matrices):
        curvature = _from_basis(field, x, output)
    else:
        curvature = _from_colours(field, x, output)
    for k in range(factor.size):
        factor[k] = 0.0
    for k in range(curvature.size):
        factor[origin[entries[k, 0]] + entries[k, 1]] = curvature[k]
    for i in range(origin.size):
        diagonal = abs(factor[origin[i] + i])
        if 0 < diagonal < np.inf:
            field.scales[i] = 1 / np.sqrt(diagonal)
        factor[origin[i] + i] += damping * max(diagonal, 1e-8)
    return factorize(field.structure, factor)


@compiled
def _times_move(field: Field, x: np.ndarray, output: np.ndarray, move: np.ndarray) -> np.ndarray:
    """Return the curvature times a move of the latent values, as the fall in their gradient."""
    positions, point = field.structure.positions, x.copy()
    for i in range(move.size):
        point[positions[i]] += move[i]
    moved, product = call_evaluate(field.evaluate, point, field.prepared), np.empty(move.size)
    for i in range(move.size):
        product[i] = output[1 + positions[i]] - moved[1 + positions[i]]
    return product


@compiled
def _from_colours(field: Field, x: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Return the curvature's nonzero entries, by moving the values of each colour in turn."""
    structure, step = field.structure, 1.0 if field.is_normal else DIFFERENCE_STEP
    entries, starts = structure.entries, structure.colour_starts
    curvature, move = np.empty(len(entries)), np.empty(field.scales.size)
    for colour in range(starts.size - 1):
        for i in range(move.size):
            move[i] = step * field.scales[i] if structure.colour[i] == colour else 0.0
        product = _times_move(field, x, output, move)
        for k in range(starts[colour], starts[colour + 1]):
            curvature[k] = product[entries[k, 1]] / move[entries[k, 0]]
    return curvature


@compiled
def _from_basis(field: Field, x: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Return the curvature's nonzero entries, and extend the basis if it does not span them."""
    matrices, products, moves, size = field.basis
    rest, combination = np.empty(products.shape[1]), np.zeros(matrices.shape[1])
    for k in range(FITTED_MOVES):
        copy_into(rest[k * moves.shape[1] :], _times_move(field, x, output, moves[k]))
    length = np.sqrt(dot(rest, rest))
    for row in range(size[0]):  # the modified Gram-Schmidt process
        coefficient = dot(rest, products[row])
        _add(rest, -coefficient, products[row])
        _add(combination, coefficient, matrices[row])
    new_part = np.sqrt(dot(rest, rest))
    if new_part < COMBINATION_TOLERANCE * length and _is_confirmed(field, x, output, combination):
        return combination
    curvature, row = _from_colours(field, x, output), size[0]
    if row < len(matrices) and LEAST_NEW_PART * length < new_part < np.inf:
        for i in range(rest.size):
            products[row, i] = rest[i] / new_part
        for k in range(curvature.size):
            matrices[row, k] = (curvature[k] - combination[k]) / new_part
        size[0] += 1
    return curvature


@compiled
def _is_confirmed(field: Field, x: np.ndarray, output: np.ndarray, curvature: np.ndarray) -> bool:
    """Return whether these entries predict the gradient after the last move."""
    entries, move = field.structure.entries, field.basis.moves[-1]
    gap, magnitude = _times_move(field, x, output, move), np.zeros(move.size)
    for k in range(curvature.size):
        i, j = entries[k, 0], entries[k, 1]
        gap[i] -= curvature[k] * move[j]
        magnitude[i] += abs(curvature[k] * move[j])
        if i != j:
            gap[j] -= curvature[k] * move[i]
            magnitude[j] += abs(curvature[k] * move[i])
    is_confirmed = True
    for i in range(move.size):
        is_confirmed &= abs(gap[i]) <= COMBINATION_TOLERANCE * magnitude[i]
    return is_confirmed


@compiled
def _add(total: np.ndarray, multiple: float, values: np.ndarray) -> None:
    for k in range(total.size):
        total[k] += multiple * values[k]
