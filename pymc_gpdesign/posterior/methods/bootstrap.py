"""Syring and Martin's learning rate: that at which credible intervals cover in the bootstrap.

Each resample's interval is set against the estimate from the data themselves. Intervals shrink as
the root of the rate, so the factor by which they must stretch to cover gives the next rate.
"""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.posterior.methods.fitter import Fitter
from pymc_gpdesign.posterior.methods.interface import Fit, Request
from pymc_gpdesign.posterior.methods.parts.units import Units
from pymc_gpdesign.posterior.model import LEARNING_RATE, Batch, Data, digest

COVERAGE = 0.95
LEVELS = (0.025, 0.975)
# Resamples, the most rounds with them, and the log of a stretch that ends those rounds.
ROUGH, FINE = (24, 10, 0.15), (200, 4, 0.06)
# About as many as a data set takes.
BOOTSTRAP_FITS = 400
# At this multiple of the rate, the posterior's centre stands for the minimum of the loss.
SHARPER = 25
LARGEST_STRETCH, MOST_FAILED = 30.0, 0.1


@dataclass(frozen=True)
class BootstrapRate:
    """`fitter` has no rate of its own. With several targets, each covers at least as it should."""

    units: Units
    fitter: Fitter

    def __call__(self, batch: Batch) -> np.ndarray:
        return np.array([self._rate(batch[row]) for row in range(batch.size)])

    def _rate(self, data: Data) -> float:
        # A function of the data alone, as any learning rate is.
        rng = np.random.default_rng(int(digest(*(data[k].astype(float) for k in sorted(data))), 16))
        resamples, omega, centre = self._resamples(data, rng), 1.0, None
        seeds = rng.integers(2**63, size=len(resamples))
        for count, rounds, tolerance in (ROUGH, FINE):
            for _ in range(rounds):
                if centre is None or count == ROUGH[0]:
                    centre = self._centre(data, omega, seeds)
                stretch = _stretch(self._fit(resamples[:count], omega, seeds), centre)
                if not stretch > 0:
                    return np.nan
                omega /= np.clip(stretch, 1 / LARGEST_STRETCH, LARGEST_STRETCH) ** 2
                if abs(np.log(stretch)) < tolerance:
                    break
        # Where a prior holds the interval, no rate covers.
        return omega if abs(np.log(stretch)) < 5 * tolerance else np.nan

    def _centre(self, data: Data, omega: float, seeds: np.ndarray) -> np.ndarray:
        fit = self._fit([data], SHARPER * omega, seeds)
        return (self._fit([data], omega, seeds) if fit.failed[0] else fit).estimate[0]

    def _fit(self, datasets: list[Data], omega: float, seeds: np.ndarray) -> Fit:
        rate = {LEARNING_RATE: np.array(omega)}
        return self.fitter.fit_each(
            [data | rate for data in datasets], Request(seeds[: len(datasets)], LEVELS)
        )

    def _resamples(self, data: Data, rng: np.random.Generator) -> list[Data]:
        groups = self.units.groups(data)
        ordered, [table] = self.units.in_order(Batch.of(data), groups)
        resamples, data = [dict(data) for _ in range(FINE[0])], ordered[0]
        for k, names in enumerate(groups):
            own = table[table[:, 0] == k]
            for resample, (_, starts, ends) in zip(
                resamples, own[rng.integers(len(own), size=(FINE[0], len(own)))].mT, strict=True
            ):
                sizes = ends - starts
                rows = np.arange(sizes.sum()) + np.repeat(ends - sizes.cumsum(), sizes)
                resample |= {name: data[name][rows] for name in names}
        return resamples


def _stretch(fit: Fit, centre: np.ndarray) -> float:
    """The factor on the intervals at which enough of them would cover. NaN if many fits failed."""
    if fit.failed.mean() > MOST_FAILED:
        return np.nan
    median, lower, upper = np.moveaxis(fit.quantiles[~fit.failed], -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.fmax((centre - median) / (upper - median), (median - centre) / (median - lower))
    needed = needed.reshape(len(needed), -1)
    if len(needed) < FINE[0] / 2:  # too few for a quantile so far out
        return np.fmax.reduce(1.96 * np.sqrt((needed**2).mean(axis=0)))
    return np.fmax.reduce(np.quantile(needed, COVERAGE, axis=0, method="weibull"))
