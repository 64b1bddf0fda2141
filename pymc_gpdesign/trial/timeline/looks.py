"""The sample size at each analysis."""

import functools
import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, whole_number

LARGEST_DENOMINATOR = 1_000_000


def sample_sizes(n: int, looks: tuple[float, ...]) -> tuple[int, ...]:
    """n times each look, rounded up in exact arithmetic: 1.1 is read as 11/10, so 50 gives 55."""
    return tuple(math.ceil(int(n) * _fraction(look)) for look in looks)


def check_distinct(sizes: Iterable[int], looks: tuple[float, ...]) -> None:
    for n in sizes:
        if _collide(n, looks):
            raise ValueError(
                f"At n={n} the looks collide: the analyses would have {sample_sizes(n, looks)} "
                f"subjects. Use n of at least {least_distinct(looks)}, or looks further apart."
            )


@functools.lru_cache(maxsize=64)
def least_distinct(looks: tuple[float, ...]) -> int:
    """The n from which different looks always have different sizes."""
    steps = [b - a for a, b in itertools.pairwise(map(_fraction, looks)) if b > a]
    n = math.ceil(1 / min(steps, default=1))
    while n > 1 and not _collide(n - 1, looks):
        n -= 1
    return n


def _collide(n: int, looks: tuple[float, ...]) -> bool:
    return len(set(sample_sizes(n, looks))) < len(set(looks))


def check_sizes(n: Any) -> list[int]:
    values = list(n) if isinstance(n, Iterable) and getattr(n, "ndim", None) != 0 else [n]
    if not values:
        raise ValueError("n is empty. Give a sample size, or several.")
    return [whole_number("n", np.asarray(value).tolist()) for value in values]


def check_looks(looks: Iterable[float]) -> tuple[float, ...]:
    values = list(looks) if isinstance(looks, Iterable) else []
    if not values or not all(is_number(look) and math.isfinite(look) for look in values):
        raise ValueError(f"looks must be a sequence of numbers such as (1, 2, 3), not {looks!r}.")
    exact = [_fraction(float(look)) for look in values]
    if exact[0] != 1:
        raise ValueError(
            "looks are multiples of the first analysis's size, so they start at 1, not "
            f"{values[0]}. Divide them all by the first."
        )
    steps = [later - earlier for earlier, later in itertools.pairwise(exact)]
    if any(step <= 0 for step in steps[:-1]) or any(step < 0 for step in steps):
        raise ValueError(
            f"looks must increase, not run {values}. Only the last two may be equal, for an "
            "interim analysis at the last enrolment and a final one after follow-up."
        )
    return tuple(float(look) for look in exact)


@functools.lru_cache(maxsize=1024)
def _fraction(look: float) -> Fraction:
    return Fraction(look).limit_denominator(LARGEST_DENOMINATOR)
