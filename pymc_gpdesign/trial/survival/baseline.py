"""Cumulative hazards as tables: the one form in which every family is sampled."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.jit import compiled
from pymc_gpdesign.trial.survival.subjects import Subjects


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
        steps = np.cumsum(np.atleast_2d(rates) * np.diff(grid), axis=1)
        return cls(grid, np.column_stack([np.zeros(len(steps)), steps]), np.ones(1))

    @classmethod
    def weibull(cls, rate: float, shape: np.ndarray) -> "Baseline":
        return cls(np.array([0.0, 1.0]), np.array([[0.0, rate]]), np.array(shape, float, ndmin=1))

    def hazard(self, draw: int, times: np.ndarray) -> np.ndarray:
        power = self.power[draw % len(self.power)]
        slopes = np.diff(self.cumulative[draw % len(self.cumulative)]) / np.diff(self.grid)
        segments = np.searchsorted(self.grid[1:-1], times**power, side="right")
        return slopes[segments] * power * times ** (power - 1)

    def event_times(self, draws: slice, survived: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """(draw, subject): when the cumulative hazard has gained `exposures` since `survived`."""
        cumulative, power = (a if len(a) == 1 else a[draws] for a in (self.cumulative, self.power))
        return _event_times(self.grid, cumulative, power, survived, exposures)


class Hazard(ABC):
    """A baseline hazard. With its rates it generates data; without them it is a predictive."""

    @abstractmethod
    def _fixed(self, follow_up: float) -> Baseline | None:
        """The baseline, if it does not have to be learned."""

    @abstractmethod
    def _learned(self, subjects: Subjects, rng: np.random.Generator) -> tuple[Baseline, np.ndarray]:
        """The baseline, and the hazards relative to it over (draw, pattern)."""


@compiled
def _interpolate(source: np.ndarray, destination: np.ndarray, values: np.ndarray) -> None:
    """In place. All binary searches advance together: one at a time they stall on branches."""
    segments = np.zeros(values.size, np.uint64)
    span = source.size - 1
    while span > 1:
        half = np.uint64(span >> 1)
        for i in range(values.size):
            segments[i] += half * np.uint64(source[segments[i] + half] <= values[i])
        span -= span >> 1
    for i in range(values.size):
        j = segments[i]
        k = j + np.uint64(1)
        slope = (destination[k] - destination[j]) / (source[k] - source[j])
        value = destination[j] + (values[i] - source[j]) * slope
        values[i] = value if source[k] > source[j] else np.inf  # a last segment without hazard


@compiled
def _event_times(
    grid: np.ndarray,
    cumulative: np.ndarray,
    powers: np.ndarray,
    survived: np.ndarray,
    exposures: np.ndarray,
) -> np.ndarray:
    times = exposures.copy()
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
