"""Draws from scalar PyMC distributions, such as design priors. Each is compiled only once."""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from cachetools import LRUCache, cached
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.internals.of_pymc import (
    generator_updates,
    is_printable,
    reseed,
    resized,
)
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_generator


def draw_scalars(
    distribution: Variable, count: int, block: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` independent draws, made `block` at a time if the distribution allows it."""
    draw, generators, draws_per_call = _block_sampler(distribution, block)
    with COMPILE_LOCK:  # the generators are shared
        reseed(generators, int(rng.integers(2**30)))
        blocks = [draw() for _ in range(math.ceil(count / draws_per_call))]
    return np.ravel(blocks)[:count]


def draw_jointly(
    variables: tuple[Variable, ...], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws over (draw, variable) of scalars that may depend on each other."""
    draw, generators = _joint_sampler(variables)
    with COMPILE_LOCK:
        reseed(generators, int(rng.integers(2**30)))
        return np.array([draw() for _ in range(count)], float)


def distribution_text(distribution: Variable) -> str:
    """Return the distribution as PyMC prints it, or a general description if PyMC cannot."""
    if is_printable(distribution):
        return pm.printing.str_for_dist(distribution).removeprefix("~ ")
    return "an expression of PyMC distributions"


@cached(LRUCache(32), lock=COMPILE_LOCK)
def _joint_sampler(variables: tuple[Variable, ...]) -> tuple[Callable, list[Variable]]:
    """Return a function that draws each variable once, and its random generators."""
    with compiling():
        draw = pm.compile([], list(variables), mode="FAST_COMPILE")
        return draw, list(generator_updates(variables))


@cached(LRUCache(32), key=lambda distribution, block: (distribution, block), lock=COMPILE_LOCK)
def _block_sampler(distribution: Variable, block: int) -> tuple[Callable, list[Variable], int]:
    """Return a function that draws, its random generators, and the number of draws in a call."""
    with compiling():
        if (vector := _independent_vector(distribution, block)) is None:
            block = 1
        else:
            distribution = vector
        draw = pm.compile([], distribution, mode="FAST_COMPILE")
        return draw, list(generator_updates([distribution])), block


def _independent_vector(distribution: Variable, size: int) -> Variable | None:
    """Return the distribution resized to a vector, or None if that gives no independent draws.

    They are not independent if they share something random, such as a random mean.
    """
    try:
        vector = resized(distribution, size)
    except NotImplementedError:  # an expression of distributions, which has no size to change
        return None
    return None if _has_shared_draw([vector], size) else vector


def _has_shared_draw(outputs: list[Variable], size: int) -> bool:
    """Return whether any random variable behind the outputs is drawn other than `size` times."""

    def is_shared(node: Apply) -> bool:
        if hasattr(node.op, "inner_outputs"):
            return _has_shared_draw(node.op.inner_outputs, size)
        draws = [variable for variable in node.outputs if not is_generator(variable)]
        return any(draw.type.shape[:1] not in ((size,), (None,)) for draw in draws)

    random_nodes = (node for node in toposort(outputs) if any(map(is_generator, node.inputs)))
    return any(map(is_shared, random_nodes))
