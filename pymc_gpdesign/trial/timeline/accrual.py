"""When subjects enter."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import positive
from pymc_gpdesign.trial.hazards import Baseline, Piecewise

AccrualRate = float | Piecewise | None


@dataclass(frozen=True)
class Accrual:
    """A Poisson process with this `rate`, or else entries that fall at random up to `time`."""

    rate: AccrualRate
    time: float | None

    @classmethod
    def of(cls, rate: AccrualRate, time: float | None) -> "Accrual | None":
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
            return cls(rate, None)
        if rate is not None:
            return cls(positive("accrual_rate, unless it is a survival.Piecewise,", rate), None)
        return None if time is None else cls(None, positive("accrual_time", time))

    @property
    def is_steady(self) -> bool:
        return isinstance(self.rate, float)

    def facts(self) -> dict[str, str]:
        if self.time is not None:
            return {"accrual time": f"{self.time:g}"}
        return {
            "accrual rate": self.rate._text()
            if isinstance(self.rate, Piecewise)
            else f"{self.rate:g}"
        }

    def entries(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.after(rng, 0.0, 1, n)[0]

    def after(self, rng: np.random.Generator, now: float, count: int, n: int) -> np.ndarray:
        """`count` draws of the entries of n subjects who have not entered by `now`."""
        if self.time is not None:
            return now + max(self.time - now, 0) * np.sort(rng.random((count, n)))
        if isinstance(self.rate, float):
            return now + rng.exponential(1 / self.rate, (count, n)).cumsum(axis=1)
        arrivals = rng.standard_exponential((count, n)).cumsum(axis=1)
        return self._intensity.event_times(slice(None), np.full(n, now), arrivals)

    def expected_by(self, date: float, n: int) -> float:
        """Entries, if nothing but `time` limits them to n."""
        if self.time is not None:
            return n * min(date / self.time, 1)
        if isinstance(self.rate, float):
            return self.rate * date
        return self._intensity.cumulative_at(np.array([date]))[0]

    @functools.cached_property
    def _intensity(self) -> Baseline:
        assert isinstance(self.rate, Piecewise)
        intensity = self.rate._fixed(math.inf)
        assert intensity is not None
        return intensity
