"""Sorting a model's free variables into a latent field and its hyperparameters.

The field holds the effects, fixed and random, whose posterior is near normal once the rest is
known. The hyperparameters are that rest: standard deviations, correlations and the like.
"""

import math
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor import scalar
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Shape, Shape_i

from pymc_gpdesign.posterior.model.problem.layout import Shapes

# Elementwise operations that are linear in each of their inputs.
LINEAR = (scalar.Add, scalar.Sub, scalar.Neg, scalar.Mul, scalar.Cast, scalar.Identity)
# Transforms that leave a variable unbounded, unlike that of a standard deviation.
UNBOUNDED_TRANSFORMS = ("zerosum", "ordered")
# A longer vector of positive or bounded values is an effect for each group, such as a frailty.
MOST_BOUNDED_VALUES = 8


class LatentField(NamedTuple):
    """A division of the flat vector of parameters.

    Attributes
    ----------
    latent, hyperparameters : ndarray of int
        The positions of each kind.
    variable_of : ndarray of int
        For each latent value, the position of its variable in the model.
    fixed : ndarray of int
        The positions of the latent values whose prior and scale depend on no hyperparameter.
    """

    latent: np.ndarray
    hyperparameters: np.ndarray
    variable_of: np.ndarray
    fixed: np.ndarray


def latent_field(model: pm.Model, shapes: Shapes) -> LatentField:
    """Return the field of a model whose free variables have these unconstrained shapes."""
    sizes = dict(zip(model.free_RVs, map(math.prod, shapes), strict=True))
    governors = _governors(model, sizes)
    hyperparameters = set().union(*governors.values())
    for rv, size in sizes.items():
        transform = model.rvs_to_transforms[rv]
        is_bounded = transform is not None and transform.name not in UNBOUNDED_TRANSFORMS
        if is_bounded and size <= MOST_BOUNDED_VALUES:
            hyperparameters.add(rv)
    variable_of = np.repeat(np.arange(len(sizes)), list(sizes.values()))
    is_latent = np.array([rv not in hyperparameters for rv in sizes])[variable_of]
    is_fixed = is_latent & np.array([not governors[rv] for rv in sizes])[variable_of]
    return LatentField(
        np.flatnonzero(is_latent),
        np.flatnonzero(~is_latent),
        variable_of[is_latent],
        np.flatnonzero(is_fixed),
    )


def _governors(model: pm.Model, sizes: dict[Variable, int]) -> dict[Variable, set[Variable]]:
    """Return, for each free variable, the others that set its spread or its correlations.

    In a centred model they enter its prior other than as a mean. Otherwise they multiply it.
    """
    governors: dict[Variable, set[Variable]] = {rv: set() for rv in sizes}
    # For each variable of the graph: the free ones that it depends on, and those not linearly.
    sources: dict[Variable, set[Variable]] = {}
    nonlinear: dict[Variable, set[Variable]] = {}
    for node in toposort([*sizes, *model.observed_RVs, *model.potentials]):
        if isinstance(node.op, Shape | Shape_i):
            continue
        by_input = [sources.get(variable, set()) for variable in node.inputs]
        reached = set().union(*by_input)
        curved = set().union(*(nonlinear.get(variable, ()) for variable in node.inputs))
        if free := [output for output in node.outputs if output in sizes]:
            [rv] = free
            bounded = {parent for parent in reached if model.rvs_to_transforms[parent]}
            # A process such as an autoregression takes its coefficients as they are.
            is_process = hasattr(node.op, "inner_outputs")
            governors[rv] |= reached if is_process else curved | bounded
            reached, curved = {rv}, set()
        elif _is_product(node):
            for scale, scaled in _scales(by_input, sizes):
                governors[scaled].add(scale)
        elif not isinstance(getattr(node.op, "scalar_op", None), (*LINEAR, type(None))):
            curved = reached
        for output in node.outputs:
            sources[output], nonlinear[output] = reached, curved
    return governors


def _is_product(node: Apply) -> bool:
    operation = getattr(node.op, "scalar_op", None) or getattr(node.op, "core_op", node.op)
    return isinstance(operation, scalar.Mul | scalar.TrueDiv | Dot)


def _scales(
    factors: list[set[Variable]], sizes: dict[Variable, int]
) -> list[tuple[Variable, Variable]]:
    """Return pairs of a scale and what it multiplies, from the free variables of each factor.

    The factor with the longest variable is the one that is scaled.
    """
    scaled = max(factors, key=lambda factor: max(map(sizes.__getitem__, factor), default=0))
    longest = [rv for rv in scaled if sizes[rv] == max(map(sizes.__getitem__, scaled))]
    return [(scale, rv) for scale in set().union(*factors) - scaled for rv in longest]
