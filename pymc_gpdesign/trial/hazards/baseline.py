"""Cumulative hazards as tables: the one form in which every family is sampled."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.trial.hazards.covariate_patterns import CovariatePatterns


@dataclass(frozen=True)
class Baseline:
    """Cumulative hazards that are piecewise linear in time ** power.

    `cumulative` is over (draw, grid) and `power` over draws; a length of 1 serves all draws. The
    grid starts at 0, and its last segment goes on for ever.
    """

    grid: np.ndarray
    cumulative: np.ndarray
    power: np.ndarray

    @classmethod
    def from_rates(cls, grid: np.ndarray, rates: np.ndarray) -> "Baseline":
        """Return the baseline whose hazard is constant between the points of the grid."""
        steps = np.cumsum(np.atleast_2d(rates) * np.diff(grid), axis=1)
        return cls(grid, np.column_stack([np.zeros(len(steps)), steps]), np.ones(1))

    @classmethod
    def weibull(cls, rate: float, shape: np.ndarray) -> "Baseline":
        """Return the baseline with the cumulative hazard ``rate * time**shape``."""
        return cls(np.array([0.0, 1.0]), np.array([[0.0, rate]]), np.array(shape, float, ndmin=1))

    def cumulative_at(self, times: np.ndarray) -> np.ndarray:
        """Return the first draw's cumulative hazard at these times."""
        values = np.array(times, float) ** self.power[0]
        _interpolate(self.grid, self.cumulative[0], values)
        return values

    def hazard(self, draw: int, times: np.ndarray) -> np.ndarray:
        """Return one draw's hazard at these times."""
        power = self.power[draw % len(self.power)]
        slopes = np.diff(self.cumulative[draw % len(self.cumulative)]) / np.diff(self.grid)
        segments = np.searchsorted(self.grid[1:-1], times**power, side="right")
        return slopes[segments] * power * times ** (power - 1)

    def event_times(self, draws: slice, survived: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Return when the cumulative hazard has gained `exposures` since the time `survived`.

        The times are over (draw, subject), and overwrite `exposures`. Standard exponential
        exposures give times to an event.
        """
        cumulative, power = (a if len(a) == 1 else a[draws] for a in (self.cumulative, self.power))
        return _event_times(self.grid, cumulative, power, survived, exposures)


class Learned(Protocol):
    """A baseline that has been estimated under each posterior draw."""

    def event_times(self, draws: slice, survived: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Return times to an event, as `Baseline.event_times` does."""


class Hazard(ABC):
    """A baseline hazard. With its rates it generates data; without them it is a predictive."""

    def _fixed(self, follow_up: float) -> Baseline | None:
        """Return the baseline, or None if it has to be learned from a trial's data."""
        return None

    @abstractmethod
    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Learned, np.ndarray]:
        """Return one stratum's baseline, and the hazards relative to it over (draw, pattern)."""

    @abstractmethod
    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        """Return a number from 0 for each profile, which those with one baseline share."""


@compiled
def _interpolate(source: np.ndarray, destination: np.ndarray, values: np.ndarray) -> None:
    """Map `values` linearly from `source` to `destination`, in place.

    A table of equal cells points near each segment, as a binary search would stall the processor.
    """
    if not values.size:
        return
    last = source.size - 2
    slopes = np.empty(last + 1)
    for j in range(last + 1):  # a last segment without hazard never ends
        slopes[j] = min((destination[j + 1] - destination[j]) / (source[j + 1] - source[j]), 1e300)
    if not last:
        start, origin, slope = destination[0], source[0], slopes[0]
        for i in range(values.size):
            values[i] = start + (values[i] - origin) * slope
        return
    cells = min(8 * last, 2 * values.size)
    scale = cells / source[last] if 0 < source[last] < np.inf else 0.0
    guide = np.zeros(cells + 2, np.uint32)
    for j in range(1, last + 1):
        guide[np.uint32(min(source[j] * scale, cells)) + 1] = j
    reached = np.uint32(0)
    for cell in range(cells + 1):
        reached = guide[cell] = max(guide[cell], reached)
    ends = source[1:].copy()
    ends[last] = np.nan  # which no value passes
    for i in range(values.size):
        value = values[i]
        k = np.uint64(guide[np.uint32(value * scale if value * scale < cells else cells)])
        k += np.uint64(ends[k] <= value)
        while ends[k] <= value:
            k += np.uint64(1)
        values[i] = destination[k] + (value - source[k]) * slopes[k]


@compiled
def _event_times(
    grid: np.ndarray,
    cumulative: np.ndarray,
    powers: np.ndarray,
    survived: np.ndarray,
    exposures: np.ndarray,
) -> np.ndarray:
    times = exposures
    started = np.flatnonzero(survived)
    spent = np.empty(started.size)
    for m in range(len(times)):
        table, power, row = cumulative[m % len(cumulative)], powers[m % len(powers)], times[m]
        for i in range(started.size):
            spent[i] = survived[started[i]]
        if power != 1:
            spent **= power
        _interpolate(grid, table, spent)
        for i in range(started.size):
            row[started[i]] += spent[i]
        _interpolate(table, grid, row)
        if power != 1:
            row **= 1 / power
        for subject in started:
            row[subject] = max(row[subject], survived[subject])
    return times
