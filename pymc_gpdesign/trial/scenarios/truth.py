"""The true value of the target: a number, or a distribution to draw it from."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number
from pymc_gpdesign.posterior.model import distribution_text, draw_scalars
from pymc_gpdesign.trial.timeline.enrolment import REHEARSALS
from pymc_gpdesign.trial.timeline.moments import Calendar
from pymc_gpdesign.trial.timeline.timeline import Timeline

# Drawn in whole blocks, so that a longer run starts with the truths of a shorter one.
BLOCK = 1024


def check_truth(name: str, truth: Any) -> None:
    fixed = is_number(truth) and math.isfinite(truth)
    from_pymc = getattr(truth, "ndim", None) == 0 and getattr(truth, "owner", None) is not None
    if not (fixed or from_pymc or _is_scipys(truth)):
        raise ValueError(
            f"{name} must be a finite number or a scalar distribution, such as "
            f"pm.Normal.dist(0.2, 0.05) or scipy.stats.norm(0.2, 0.05), not {truth!r}."
        )


def draw_truths(truth: Any, count: int, seed: np.random.SeedSequence) -> np.ndarray:
    if is_number(truth):
        return np.full(count, float(truth))
    rng, blocks = np.random.default_rng(seed), range(math.ceil(count / BLOCK))
    if hasattr(truth, "rvs"):
        values = np.concatenate([truth.rvs(size=BLOCK, random_state=rng) for _ in blocks])
    elif _is_scipys(truth):
        values = np.concatenate([truth.sample(BLOCK, rng=rng) for _ in blocks])
    else:
        values = draw_scalars(truth, count, BLOCK, rng)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("The truth's distribution must give one finite number at each draw.")
    return values[:count].astype(float)


def typical(truth: Any) -> float:
    return draw_truths(truth, 1, np.random.SeedSequence(0))[0]


def rehearsed(draw: Callable[[np.random.Generator, float], Timeline], truth: Any) -> list[Calendar]:
    """The calendars of a few trials, the same in every run."""
    rng, truths = (
        np.random.default_rng(0),
        draw_truths(truth, REHEARSALS, np.random.SeedSequence(0)),
    )
    return [draw(rng, own).calendar for own in truths.tolist()]


def truth_text(truth: Any) -> str:
    if is_number(truth):
        return f"{truth:.10g}"
    if hasattr(truth, "kwds"):
        arguments = [*map(str, truth.args), *(f"{k}={v}" for k, v in truth.kwds.items())]
        return f"drawn from {truth.dist.name}({', '.join(arguments)})"
    return f"drawn from {type(truth).__name__ if _is_scipys(truth) else distribution_text(truth)}"


def _is_scipys(truth: Any) -> bool:
    """A frozen distribution, or one of the newer kind such as `scipy.stats.Normal`."""
    return hasattr(truth, "rvs") or (hasattr(truth, "sample") and hasattr(truth, "icdf"))
