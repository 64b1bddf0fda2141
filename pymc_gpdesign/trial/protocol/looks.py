"""When the analyses fall, and the planned size of each."""

import functools
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import (
    check_limit,
    is_number,
    limited_length,
    whole_number,
)

ENROLMENT, EVENTS, DATES = "enrolment", "events", "dates"
LARGEST_DENOMINATOR = 1_000_000

# Plain numbers are looks by enrolment.
Looks = Sequence[float]


@dataclass(frozen=True, init=False, repr=False)
class _Schedule(Sequence[float]):
    """An unchangeable sequence of looks that are not by enrolment."""

    _values: tuple[float, ...]

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:.10g}' for value in self)})"


class Events(_Schedule):
    """Looks at numbers of observed events: ``Events(1, 2, 3)`` falls at n, 2n and 3n of them.

    Without a time to an event, it counts the subjects whose outcomes are complete.

    Examples
    --------
    >>> gpd.Events(1, 1.5, 2)
    Events(1, 1.5, 2)
    """

    def __init__(self, *multiples: float) -> None:
        values = check_looks(_unpacked(multiples))
        if len(set(values)) < len(values):
            raise ValueError(f"Events must increase, not run {values}.")
        object.__setattr__(self, "_values", values)


class Dates(_Schedule):
    """Looks at fixed times since enrolment opened. n is then the total to enrol.

    Examples
    --------
    >>> gpd.Dates(18, 36)
    Dates(18, 36)
    """

    def __init__(self, *times: float) -> None:
        values = _unpacked(times)
        if not values or not all(is_number(time) and math.isfinite(time) for time in values):
            raise ValueError(
                f"Dates takes times since enrolment opened, such as Dates(8, 14), not {values}."
            )
        if values[0] <= 0:
            raise ValueError(f"The date {values[0]:g} is before anyone enrols, which starts at 0.")
        if (np.diff(values) <= 0).any():
            raise ValueError(f"The dates {values} are out of order. Each must follow the last.")
        object.__setattr__(self, "_values", tuple(map(float, values)))


KINDS = {ENROLMENT: tuple, EVENTS: Events, DATES: Dates}


def kind_of(looks: Looks) -> str:
    """Return what places the looks: "enrolment", "events" or "dates"."""
    return next(kind for kind, schedule in KINDS.items() if isinstance(looks, schedule))


def by_enrolment(looks: Looks) -> bool:
    """Return whether the looks fall at numbers of enrolled subjects."""
    return not isinstance(looks, _Schedule)


def looks_attributes(looks: Looks) -> dict[str, str]:
    """Return the looks in the form in which a Dataset stores them."""
    return {"looks": json.dumps(list(looks)), "looks_by": kind_of(looks)}


def looks_in(attributes: Mapping[Any, Any]) -> Looks:
    """Read the looks from a Dataset's attributes."""
    return KINDS[attributes.get("looks_by", ENROLMENT)](json.loads(attributes["looks"]))


def multiples(looks: Looks) -> tuple[float, ...]:
    """Return each analysis's planned size as a multiple of n."""
    return (1.0,) * len(looks) if isinstance(looks, Dates) else tuple(looks)


def sample_sizes(n: int, looks: Looks) -> tuple[int, ...]:
    """Return n times each look, rounded up exactly: 1.1 is read as 11/10, so 50 gives 55."""
    return tuple(math.ceil(int(n) * _fraction(look)) for look in multiples(looks))


def check_distinct(sizes: Iterable[int], looks: Looks) -> None:
    """Refuse an n so small that two different looks would have the same size."""
    for n in sizes:
        if _collide(n, looks):
            raise ValueError(
                f"At n={n} the looks collide: the analyses would have {sample_sizes(n, looks)} "
                f"{'subjects' if by_enrolment(looks) else 'events'}. Use n of at least "
                f"{least_distinct(looks)}, or looks further apart."
            )


@functools.lru_cache(maxsize=64)
def least_distinct(looks: Looks) -> int:
    """Return the n from which different looks always have different sizes."""
    steps = [b - a for a, b in itertools.pairwise(map(_fraction, multiples(looks))) if b > a]
    n = math.ceil(1 / min(steps, default=1))
    while n > 1 and not _collide(n - 1, looks):
        n -= 1
    return n


def _collide(n: int, looks: Looks) -> bool:
    return len(set(sample_sizes(n, looks))) < len(set(multiples(looks)))


def check_sizes(n: Any) -> list[int]:
    """Return the user's `n`, one or several, as a list of whole numbers."""
    n = limited_length("n", n, limits.SIZES)
    values = list(n) if isinstance(n, Iterable) and getattr(n, "ndim", None) != 0 else [n]
    if not values:
        raise ValueError("n is empty. Give a sample size, or several.")
    return [whole_number("n", np.asarray(value).tolist(), most=limits.SUBJECTS) for value in values]


def check_looks(looks: Iterable[float]) -> tuple[float, ...]:
    """Return the user's looks as a tuple, if they start at 1 and increase."""
    looks = limited_length("looks", looks, limits.LOOKS)
    values = list(looks) if isinstance(looks, Iterable) else []
    for look in values:
        check_limit("One of looks", look, limits.SUBJECTS)
    if not values or not all(is_number(look) and math.isfinite(look) for look in values):
        raise ValueError(f"looks must be a sequence of numbers such as (1, 2, 3), not {looks!r}.")
    exact = [_fraction(float(look)) for look in values]
    if exact[0] != 1:
        raise ValueError(
            "looks are multiples of the first analysis's size, so they start at 1, not "
            f"{values[0]}. Divide them all by the first, and give n for that analysis."
        )
    steps = [later - earlier for earlier, later in itertools.pairwise(exact)]
    if any(step <= 0 for step in steps[:-1]) or any(step < 0 for step in steps):
        raise ValueError(
            f"looks must increase, not run {values}. Only the last two may be equal, for an "
            "interim analysis at the last enrolment and a final one after follow-up."
        )
    return tuple(float(look) for look in exact)


def _unpacked(values: tuple) -> tuple:
    """Return the arguments of a schedule, which may be given as one list."""
    given = limited_length("looks", values[0] if len(values) == 1 else values, limits.LOOKS)
    return tuple(np.asarray(given).tolist()) if len(values) == 1 and np.ndim(given) else values


@functools.lru_cache(maxsize=1024)
def _fraction(look: float) -> Fraction:
    return Fraction(look).limit_denominator(LARGEST_DENOMINATOR)
