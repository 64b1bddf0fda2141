"""Posterior summaries from weighted draws of the target."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtri

from pymc_gpdesign.common.tails import log_masses

# The probability in what counts as a tail of the target.
TAIL_MASS = 0.1
TAIL_PROBIT = ndtri(1 - TAIL_MASS)


class WeightedDraws:
    """Draws of one target, with their importance weights.

    Attributes
    ----------
    target : ndarray
        The target's value at each draw.
    weights : ndarray
        The weights, which sum to 1, or are NaN if no draw has any.
    ess : float
        The effective sample size: one over the sum of the squared weights.
    """

    def __init__(self, target: np.ndarray, weights: np.ndarray) -> None:
        self.target, self.weights = target, weights / weights.sum()
        self.ess = 1 / (self.weights @ self.weights)

    @functools.cached_property
    def _cdf(self) -> tuple[np.ndarray, np.ndarray]:
        """The cumulative weights, to the middle of each draw's weight, and the sorted draws."""
        order = self.target.argsort()
        weights = self.weights[order]
        return weights.cumsum() - weights / 2, self.target[order]

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        return np.interp(levels, *self._cdf)

    @property
    def sd(self) -> float:
        mean = self.weights @ self.target
        return np.sqrt(self.weights @ (self.target - mean) ** 2)

    def regions(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the log mass below, between and above the bounds, and a mask of the draws.

        The mask marks the draws in the hypothesis or in its complement, whichever is less likely.
        """
        region = (self.target > lower).astype(int) + (self.target >= upper)
        mass = np.bincount(region, self.weights, 3)
        below, inside, above = mass
        log_mass = np.log(mass)
        if not (inside and (below or lower == -np.inf) and (above or upper == np.inf)):
            # No draw reached some region, so a normal tail stands in for it.
            low, median, high = self.quantiles([TAIL_MASS, 0.5, 1 - TAIL_MASS])
            offsets = np.array([[lower], [upper]]) - median
            z = offsets * TAIL_PROBIT / np.where(offsets < 0, median - low, high - median)
            normal_log_mass = np.fmin(log_masses(z[0], z[1])[0], np.log(0.01 / self.ess))
            log_mass = np.where(mass > 0, log_mass, normal_log_mass)
        return log_mass, (region == 1) == (inside < 0.5)

    def probit_se(
        self, event: np.ndarray, probit: float, blocks: np.ndarray, blocks_per_component: int
    ) -> float:
        """Return the Monte Carlo standard error of the `probit` of an event's probability.

        `event` marks the draws in it, and `blocks` numbers each draw's block. The error comes from
        the scatter among the blocks of each component.
        """
        mass, relative_se = self.weights @ event, 1.0
        if mass > 0:
            count = blocks_per_component
            influence = self.weights * (event / mass - 1)
            sums = np.bincount(blocks, influence).reshape(-1, count)
            deviations = (sums - sums.sum(axis=1, keepdims=True) / count).ravel()
            relative_se = float(np.sqrt(deviations @ deviations * count / (count - 1)))
        # By the delta method: the other factors are Phi(probit) / phi(probit).
        return relative_se * np.sqrt(np.pi / 2) * erfcx(-probit / np.sqrt(2))

    def resample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return positions of draws, by systematic resampling along the target, in random order."""
        order = self.target.argsort()
        levels = (rng.permutation(count) + rng.random()) / count
        cumulative = self.weights[order].cumsum()
        return order[np.searchsorted(cumulative[:-1], levels, side="right")]
