"""The state that the work on one data set's latent field shares."""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import Structure
from pymc_gpdesign.posterior.methods.parts.linear_algebra import shifted


class Basis(NamedTuple):
    """Matrices whose combinations are a normal field's curvatures so far.

    Attributes
    ----------
    matrices : ndarray
        A row of nonzero entries for each matrix. The first `size[0]` rows are in use.
    products : ndarray
        Each matrix's products with all but the last move, end to end. These rows are orthonormal.
    moves : ndarray
        A few fixed moves of the latent values.
    """

    matrices: np.ndarray
    products: np.ndarray
    moves: np.ndarray
    size: np.ndarray


class Field(NamedTuple):
    """One data set's log density, with the state of the search for the latent field's mode.

    Attributes
    ----------
    evaluate, prepared
        The kernel with the gradients, and the data set as prepared for it.
    hyperparameters : ndarray of int
        Their positions among the model's parameters.
    x : ndarray
        All the parameters, with the latent ones at their latest mode.
    factor : ndarray
        The Cholesky factor of the curvature there.
    scales : ndarray
        Each latent value's conditional standard deviation there.
    is_normal : bool
        Whether the log density is quadratic in the field, as it is for normal outcomes.
    """

    evaluate: int
    prepared: np.ndarray
    structure: Structure
    hyperparameters: np.ndarray
    x: np.ndarray
    factor: np.ndarray
    scales: np.ndarray
    is_normal: bool
    basis: Basis


@compiled
def output_along(field: Field, distance: float, move: np.ndarray) -> np.ndarray:
    """Return the kernel's output at this multiple of a move from the field's present mode."""
    return call_evaluate(field.evaluate, shifted(field.x, distance, move), field.prepared)


@compiled
def irregular(position: int) -> float:
    """Return a number between -1 and 1, from a fixed sequence that follows no model's pattern."""
    return np.cos(1.0 + position * position)
