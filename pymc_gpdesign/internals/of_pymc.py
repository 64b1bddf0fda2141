"""PyMC's initial points, random generators, labels and step methods."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.shape_utils import change_dist_size
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import collect_default_updates, reseed_rngs
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep
from pytensor.graph import Apply, Variable


def initial_point_graph(model: pm.Model) -> list[Variable]:
    """Return the graph of each free variable's initial value, on its unconstrained scale."""
    return make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )


def generator_updates(draws: Sequence[Variable]) -> dict[Variable, Variable]:
    """Return, for each random generator behind these draws, its state after them."""
    return collect_default_updates(draws)


def reseed(generators: Sequence[Variable], seed: int) -> None:
    """Give the shared random generators new, independent states that come from one seed."""
    reseed_rngs(generators, seed)


def resized(distribution: Variable, size: int | tuple | Variable) -> Variable:
    """Return the distribution with `size` in place of its present size."""
    return change_dist_size(distribution, size)


def draws_of(node: Apply) -> Variable:
    """Return the output of a distribution that holds its draws, and not a random generator."""
    return next(output for output in node.outputs if hasattr(output, "ndim"))


def is_custom(node: Apply) -> bool:
    """Return whether a node is a CustomDist that is made of other distributions."""
    return isinstance(node.op, CustomSymbolicDistRV)


def size_of(node: Apply) -> Variable | None:
    """Return the input that gives a distribution's size, or None if the node has none."""
    # A distribution that is built from others may not say which input is which.
    has_size = hasattr(node.op, "size_param") and getattr(node.op, "extended_signature", True)
    size = node.op.size_param(node) if has_size else None
    return size if hasattr(size, "ndim") else None


def is_printable(distribution: Variable) -> bool:
    """Return whether PyMC has a name under which to print the distribution."""
    return hasattr(distribution.owner.op, "_print_name")


def distribution_name(op: object) -> str:
    """Return the name that users know a distribution's Op by, such as "Normal"."""
    return getattr(op, "_print_name", [type(op).__name__.removesuffix("RV")])[0]


def drop_labels(model: pm.Model, dim: str) -> None:
    """Remove a dimension's coordinate labels from the model, in place."""
    model._coords[dim] = None


class Steps:
    """PyMC's default step methods for a model, compiled once and restarted for each chain.

    Attributes
    ----------
    step : callable
        Takes a point, and returns the next one and the samplers' statistics.
    stop_tuning : callable
        Ends the tuning phase.
    """

    def __init__(self, model: pm.Model, point: dict[str, np.ndarray]) -> None:
        steps = instantiate_steppers(model, *assign_step_methods(model), initial_point=point)
        self._compound = CompoundStep(steps if isinstance(steps, list) else [steps])
        self._untuned_state = self._compound.sampling_state
        self.step, self.stop_tuning = self._compound.step, self._compound.stop_tuning

    def restart(self, rng: np.random.Generator, tune: int, draws: int, accept: float) -> None:
        """Discard all tuning, and prepare a new chain with the target acceptance rate `accept`."""
        compound = self._compound
        compound.sampling_state = self._untuned_state
        if hasattr(compound, "setup_chain"):
            compound.setup_chain(rng, tune, draws)
        else:  # PyMC 5
            compound.set_rng(rng)
        for method in compound.methods:
            method.tune = True
            if hasattr(method, "step_adapt"):
                method.step_adapt._target = accept
        compound.reset_tuning()
