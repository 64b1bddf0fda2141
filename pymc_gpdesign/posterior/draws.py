"""Draws from a scalar PyMC distribution, compiled once."""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
from cachetools import LRUCache, cached
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import collect_default_updates, reseed_rngs
from pytensor.graph import Variable

from pymc_gpdesign.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.graph import compiling


def draw_scalars(
    distribution: Variable, count: int, block: int, rng: np.random.Generator
) -> np.ndarray:
    function, generators, size = _compiled(distribution, block)
    with COMPILE_LOCK:  # the generators are shared
        reseed_rngs(generators, int(rng.integers(2**30)))
        return np.ravel([function() for _ in range(math.ceil(count / size))])[:count]


def distribution_text(distribution: Variable) -> str:
    if hasattr(distribution.owner.op, "_print_name"):
        return pm.printing.str_for_dist(distribution).removeprefix("~ ")
    return "an expression of PyMC distributions"


@cached(LRUCache(32), key=lambda distribution, block: (distribution, block), lock=COMPILE_LOCK)
def _compiled(distribution: Variable, block: int) -> tuple[Callable, list[Variable], int]:
    with compiling():
        try:
            distribution = change_dist_size(distribution, block)
        except NotImplementedError:  # an expression of distributions, which has no size to change
            block = 1
        function = pm.compile([], distribution, mode="FAST_COMPILE")
        return function, list(collect_default_updates([distribution])), block
