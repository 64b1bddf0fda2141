"""Draws from a scalar PyMC distribution, compiled once."""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from cachetools import LRUCache, cached
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.internals.of_pymc import (
    generator_updates,
    is_printable,
    reseed,
    resized,
)
from pymc_gpdesign.posterior.model.graph import compiling


def draw_scalars(
    distribution: Variable, count: int, block: int, rng: np.random.Generator
) -> np.ndarray:
    function, generators, size = _compiled(distribution, block)
    with COMPILE_LOCK:  # the generators are shared
        reseed(generators, int(rng.integers(2**30)))
        return np.ravel([function() for _ in range(math.ceil(count / size))])[:count]


def distribution_text(distribution: Variable) -> str:
    if is_printable(distribution):
        return pm.printing.str_for_dist(distribution).removeprefix("~ ")
    return "an expression of PyMC distributions"


@cached(LRUCache(32), key=lambda distribution, block: (distribution, block), lock=COMPILE_LOCK)
def _compiled(distribution: Variable, block: int) -> tuple[Callable, list[Variable], int]:
    with compiling():
        try:
            distribution = resized(distribution, block)
        except NotImplementedError:  # an expression of distributions, which has no size to change
            block = 1
        function = pm.compile([], distribution, mode="FAST_COMPILE")
        return function, list(generator_updates([distribution])), block
