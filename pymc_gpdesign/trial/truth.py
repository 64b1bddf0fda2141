"""The true value of the target: a number, or a distribution to draw it from."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size

from pymc_gpdesign.checks import is_number
from pymc_gpdesign.jit import COMPILE_LOCK

# Drawn in whole blocks, so that a longer run starts with the truths of a shorter one.
BLOCK = 1024


def check_truth(name: str, truth: Any) -> None:
    fixed = is_number(truth) and math.isfinite(truth)
    from_pymc = getattr(truth, "ndim", None) == 0 and getattr(truth, "owner", None) is not None
    if not (fixed or from_pymc or hasattr(truth, "rvs")):
        raise ValueError(
            f"{name} must be a finite number or a scalar distribution, such as "
            f"pm.Normal.dist(0.2, 0.05) or scipy.stats.norm(0.2, 0.05), not {truth!r}."
        )


def draw_truths(truth: Any, count: int, seed: np.random.SeedSequence) -> np.ndarray:
    if is_number(truth):
        return np.full(count, float(truth))
    rng, blocks = np.random.default_rng(seed), -(-count // BLOCK)
    if hasattr(truth, "rvs"):
        return np.concatenate([truth.rvs(size=BLOCK, random_state=rng) for _ in range(blocks)])[
            :count
        ].astype(float)
    with COMPILE_LOCK:
        try:
            truth, draws = change_dist_size(truth, BLOCK), blocks
        except NotImplementedError:  # an expression of distributions, which has no size to change
            draws = count
        values = pm.draw(truth, draws, random_seed=rng, mode="FAST_COMPILE")
    return np.ravel(values)[:count].astype(float)
