"""Draws from a scalar PyMC distribution, compiled once."""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from cachetools import LRUCache, cached
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.internals.of_pymc import (
    generator_updates,
    is_printable,
    reseed,
    resized,
)
from pymc_gpdesign.posterior.model.graph import compiling
from pymc_gpdesign.posterior.model.traversal import is_generator


def draw_scalars(
    distribution: Variable, count: int, block: int, rng: np.random.Generator
) -> np.ndarray:
    function, generators, size = _compiled(distribution, block)
    with COMPILE_LOCK:  # the generators are shared
        reseed(generators, int(rng.integers(2**30)))
        return np.ravel([function() for _ in range(math.ceil(count / size))])[:count]


def draw_jointly(
    variables: tuple[Variable, ...], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Over (draw, variable). They may depend on each other."""
    function, generators = _compiled_jointly(variables)
    with COMPILE_LOCK:
        reseed(generators, int(rng.integers(2**30)))
        return np.array([function() for _ in range(count)], float)


@cached(LRUCache(32), lock=COMPILE_LOCK)
def _compiled_jointly(variables: tuple[Variable, ...]) -> tuple[Callable, list[Variable]]:
    with compiling():
        function = pm.compile([], list(variables), mode="FAST_COMPILE")
        return function, list(generator_updates(variables))


def distribution_text(distribution: Variable) -> str:
    if is_printable(distribution):
        return pm.printing.str_for_dist(distribution).removeprefix("~ ")
    return "an expression of PyMC distributions"


@cached(LRUCache(32), key=lambda distribution, block: (distribution, block), lock=COMPILE_LOCK)
def _compiled(distribution: Variable, block: int) -> tuple[Callable, list[Variable], int]:
    with compiling():
        if (together := _drawn_together(distribution, block)) is None:
            block = 1
        else:
            distribution = together
        function = pm.compile([], distribution, mode="FAST_COMPILE")
        return function, list(generator_updates([distribution])), block


def _drawn_together(distribution: Variable, block: int) -> Variable | None:
    """Resized, unless the draws would then share something random, such as a random mean."""
    try:
        together = resized(distribution, block)
    except NotImplementedError:  # an expression of distributions, which has no size to change
        return None
    return None if _has_shared_draw([together], block) else together


def _has_shared_draw(outputs: list[Variable], block: int) -> bool:
    def is_shared(node: Apply) -> bool:
        if hasattr(node.op, "inner_outputs"):
            return _has_shared_draw(node.op.inner_outputs, block)
        drawn = [variable for variable in node.outputs if not is_generator(variable)]
        return any(variable.type.shape[:1] not in ((block,), (None,)) for variable in drawn)

    return any(is_shared(node) for node in toposort(outputs) if any(map(is_generator, node.inputs)))
