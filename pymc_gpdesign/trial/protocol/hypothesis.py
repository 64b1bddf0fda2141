"""A hypothesis as the user writes it, and as plain data."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, positive
from pymc_gpdesign.common.display import hypothesis

INTERVAL, BEST, EQUIVALENT = "interval", "best", "equivalent"


class Interval(NamedTuple):
    """The statement that ``lower < target < upper``."""

    target: str
    lower: float
    upper: float

    @classmethod
    def checked(cls, target: str, lower: float, upper: float) -> "Interval":
        """Return the interval for a user's bounds, which must be numbers in order."""
        if not (is_number(lower) and is_number(upper) and lower < upper):
            raise ValueError(
                f"lower and upper must be numbers with lower < upper, not {lower!r} and {upper!r}."
            )
        return cls(target, float(lower), float(upper))

    def inside_by(self, values: Any) -> Any:
        """Return how far these values of the target lie inside the interval: below 0 if outside."""
        return np.minimum(values - self.lower, self.upper - values)


class Statement(NamedTuple):
    """The claim that all `parts` hold, that an arm is best, or that arms lie within `margin`."""

    kind: str
    parts: tuple[Interval, ...] = ()
    arm: str | None = None
    margin: float = 0.0

    def excludes(self, other: "Statement") -> bool:
        """Return whether this and the other cannot both be true."""
        return (self.kind == other.kind == BEST and self.arm != other.arm) or any(
            a.target == b.target and max(a.lower, b.lower) >= min(a.upper, b.upper)
            for a in self.parts
            for b in other.parts
        )

    def text(self) -> str:
        if self.kind == BEST:
            return f"{self.arm} is the best of the open arms"
        if self.kind == EQUIVALENT:
            return f"the open arms differ by less than {self.margin:.10g}"
        return " and ".join(hypothesis(*part) for part in self.parts)


class Hypothesis:
    """The hypothesis that ``lower < target < upper``. ``a & b`` is the one that both hold.

    Parameters
    ----------
    target : str
        As in `Design`.
    lower, upper : float
        At least one is finite, unless only the width of its interval is judged.
    arm : str, optional
        The arm that it is about. An arm closes once nothing can be claimed for it any more.

    Examples
    --------
    >>> gpd.Hypothesis("pain", upper=0) & gpd.Hypothesis("function", lower=0)
    Hypothesis(pain < 0 and function > 0)
    """

    def __init__(
        self,
        target: str,
        *,
        lower: float = -math.inf,
        upper: float = math.inf,
        arm: str | None = None,
    ) -> None:
        self.statement = Statement(INTERVAL, (Interval.checked(target, lower, upper),), arm)

    @classmethod
    def best(cls, arm: str) -> "Hypothesis":
        """Return the hypothesis that this is the best of the open arms.

        The arm closes when the probability of that falls below its floor.
        """
        return cls._stating(Statement(BEST, arm=arm))

    @classmethod
    def equivalent(cls, margin: float) -> "Hypothesis":
        """Return the hypothesis that the open arms all differ by less than the margin."""
        return cls._stating(Statement(EQUIVALENT, margin=positive("margin", margin)))

    @classmethod
    def _stating(cls, statement: Statement) -> "Hypothesis":
        made = cls.__new__(cls)
        made.statement = statement
        return made

    def __and__(self, other: "Hypothesis") -> "Hypothesis":
        if not isinstance(other, Hypothesis):
            return NotImplemented
        a, b = self.statement, other.statement
        if a.kind != INTERVAL or b.kind != INTERVAL:
            raise ValueError("Only bounds on targets can be joined. Use Rules(require='all').")
        return self._stating(
            Statement(INTERVAL, a.parts + b.parts, a.arm if a.arm == b.arm else None)
        )

    def __repr__(self) -> str:
        arm = f", arm={self.statement.arm!r}" if self.statement.arm and self.statement.parts else ""
        return f"Hypothesis({self.statement.text()}{arm})"
