"""The time from a subject's entry to its outcome, or to each of its visits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, positive
from pymc_gpdesign.trial.inputs import call

DelayOption = (
    float | Sequence[float] | str | Callable[[np.random.Generator, int], np.ndarray] | None
)


@dataclass(frozen=True)
class Delay:
    """A delay as it was `given`: a time, one for each visit, a function, or a column's name."""

    given: float | tuple[float, ...] | str | Callable

    @classmethod
    def of(cls, delay: DelayOption) -> "Delay | None":
        """Return the delay for a user's argument, after checking it."""
        if delay is None or callable(delay) or isinstance(delay, str):
            return None if delay is None else cls(delay)
        delay = limited_length("delay", delay, limits.LIST_LENGTH)
        if not isinstance(delay, Sequence) and not np.ndim(delay):
            return cls(positive("delay", delay, zero=True))
        times = tuple(
            positive("each delay", time, zero=True) for time in np.asarray(delay).tolist()
        )
        if not times or (np.diff(times) < 0).any():
            raise ValueError(f"The visits in delay must be in order, not {times}.")
        return cls(times)

    @property
    def column(self) -> str | None:
        return self.given if isinstance(self.given, str) else None

    @property
    def is_zero(self) -> bool:
        return self.given == 0

    def text(self) -> str:
        if callable(self.given):
            return "from a function"
        if self.column:
            return f"in the column {self.column!r}"
        return ", ".join(f"{time:g}" for time in np.atleast_1d(self.given))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Return the delays over subjects or (subject, visit), but for those in a column."""
        if not callable(self.given):
            fixed = np.array(0.0 if self.column else self.given)
            return np.broadcast_to(fixed, (n, *fixed.shape))
        delays = np.asarray(call(self.given, rng, n))
        delays = delays if delays.ndim else np.full(n, delays)
        if len(delays) != n or delays.ndim > 2 or not ((delays >= 0) & (delays < np.inf)).all():
            raise ValueError(
                "delay(rng, n) must return n finite times of at least 0, or n rows of them with a "
                "column for each visit."
            )
        return delays
