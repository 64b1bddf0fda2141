"""When subjects enter."""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import positive
from pymc_gpdesign.trial.hazards import Piecewise

AccrualRate = float | Piecewise | None


@dataclass(frozen=True)
class Accrual:
    """Entries by a Poisson process with this `rate`, or else uniformly at random up to `time`."""

    rate: AccrualRate
    time: float = 0.0

    @classmethod
    def of(cls, rate: AccrualRate, time: float | None) -> "Accrual | None":
        """Return the accrual for a user's arguments, or None if neither is given."""
        if rate is not None and time is not None:
            raise ValueError(
                "Give accrual_rate or accrual_time, not both: with the number of subjects, each "
                "settles the other."
            )
        if isinstance(rate, Piecewise):
            if not any(rate.rates or ()):
                raise ValueError(
                    "A Piecewise accrual_rate needs rates, of which one is positive, as in "
                    "Piecewise([3, 6], [5, 10, 15])."
                )
            return cls(rate)
        if rate is not None:
            return cls(positive("accrual_rate, unless it is a survival.Piecewise,", rate))
        return None if time is None else cls(None, positive("accrual_time", time))

    @property
    def is_steady(self) -> bool:
        """Whether the rate is the same at all times."""
        return isinstance(self.rate, float)

    def facts(self) -> dict[str, str]:
        if self.rate is None:
            return {"accrual time": f"{self.time:g}"}
        return {
            "accrual rate": self.rate._text()
            if isinstance(self.rate, Piecewise)
            else f"{self.rate:g}"
        }

    def entries(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw the dates at which a trial's n subjects enter, in order."""
        return self.after(rng, 0.0, 1, n)[0]

    def after(self, rng: np.random.Generator, now: float, count: int, n: int) -> np.ndarray:
        """Draw `count` times the dates of entry of n subjects who have not entered by `now`."""
        if self.rate is None:
            return now + max(self.time - now, 0) * np.sort(rng.random((count, n)))
        if not isinstance(self.rate, Piecewise):
            return now + rng.exponential(1 / self.rate, (count, n)).cumsum(axis=1)
        arrivals = rng.standard_exponential((count, n)).cumsum(axis=1)
        return self.rate._cumulative_rate.event_times(slice(None), np.full(n, now), arrivals)

    def expected_by(self, date: float, n: int) -> float:
        """Return the expected number of entries by a date. Only `time` limits them to n."""
        if self.rate is None:
            return n * min(date / self.time, 1)
        if not isinstance(self.rate, Piecewise):
            return self.rate * date
        return self.rate._cumulative_rate.cumulative_at(np.array([date]))[0]
