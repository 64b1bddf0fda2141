"""Weighted draws of the target, and what they say of it."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtri

from pymc_gpdesign.common.tails import log_masses

TAIL = 0.1
TAIL_PROBIT = ndtri(1 - TAIL)


class Weighted:
    """`weights` sum to 1, or are NaN if no draw has any."""

    def __init__(self, target: np.ndarray, weights: np.ndarray) -> None:
        self.target, self.weights = target, weights / weights.sum()
        self.ess = 1 / (self.weights @ self.weights)

    @functools.cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        order = self.target.argsort()
        weights = self.weights[order]
        return weights.cumsum() - weights / 2, self.target[order]

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        return np.interp(levels, *self._ordered)

    @property
    def sd(self) -> float:
        return np.sqrt(self.weights @ (self.target - self.weights @ self.target) ** 2)

    def regions(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """The log mass below, between and above, and which draws lie on the rarer side of H1."""
        region = (self.target > lower).astype(int) + (self.target >= upper)
        mass = np.bincount(region, self.weights, 3)
        log_mass = np.log(mass)
        if not (mass[1] and (mass[0] or lower == -np.inf) and (mass[2] or upper == np.inf)):
            # No draw reached some region, so a normal tail stands in for it.
            low, median, high = self.quantiles([TAIL, 0.5, 1 - TAIL])
            offsets = np.array([[lower], [upper]]) - median
            z = offsets * TAIL_PROBIT / np.where(offsets < 0, median - low, high - median)
            normal = np.fmin(log_masses(z[0], z[1])[0], np.log(0.01 / self.ess))
            log_mass = np.where(mass > 0, log_mass, normal)
        return log_mass, (region == 1) == (mass[1] < 0.5)

    def probit_se(self, event: np.ndarray, probit: float, runs: np.ndarray, count: int) -> float:
        """Of an event's probability, from the scatter among the `count` runs of each component."""
        mass, relative = self.weights @ event, 1.0
        if mass > 0:
            sums = np.bincount(runs, self.weights * (event / mass - 1)).reshape(-1, count)
            gaps = (sums - sums.sum(axis=1, keepdims=True) / count).ravel()
            relative = float(np.sqrt(gaps @ gaps * count / (count - 1)))
        return relative * np.sqrt(np.pi / 2) * erfcx(-probit / np.sqrt(2))

    def resampled(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Positions of draws, at evenly spaced weights along the target and in random order."""
        order, levels = self.target.argsort(), (rng.permutation(count) + rng.random()) / count
        return order[np.searchsorted(self.weights[order].cumsum()[:-1], levels, side="right")]
