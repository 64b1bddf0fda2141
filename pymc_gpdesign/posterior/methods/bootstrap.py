"""Syring and Martin's learning rate: that at which credible intervals cover in the bootstrap.

Each resample's interval is set against the estimate from the data themselves. Intervals shrink as
the root of the rate, so the factor by which they must stretch to cover gives the next rate.

References
----------
Syring and Martin (2019), "Calibrating general posterior credible regions".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.posterior.methods.fitter import Fitter
from pymc_gpdesign.posterior.methods.interface import Fit, FitRequest
from pymc_gpdesign.posterior.methods.parts.learning_rates.units import IndependentUnits
from pymc_gpdesign.posterior.model import LEARNING_RATE, Batch, Data, digest


class _Stage(NamedTuple):
    """A stage of the iteration, which ends once the log of the stretch is within `tolerance`."""

    resamples: int
    max_rounds: int
    tolerance: float


ROUGH, FINE = _Stage(24, 10, 0.15), _Stage(200, 4, 0.06)
COVERAGE = 0.95
LEVELS = (0.025, 0.975)
# About as many fits as one data set's rate takes.
BOOTSTRAP_FITS = 400
# At this multiple of the rate, the posterior median stands for the minimum of the loss.
ESTIMATE_RATE_MULTIPLE = 25
# In one round.
MAX_STRETCH = 30.0
MAX_FAILED_SHARE = 0.1


@dataclass(frozen=True)
class BootstrapRate:
    """The bootstrap learning rate, as a function of a batch of data sets.

    With several targets, each one's interval covers at least as often as it should.

    Attributes
    ----------
    fitter : Fitter
        Fits the resamples at the rate that comes with their data, so it has no `rate`.
    """

    units: IndependentUnits
    fitter: Fitter

    def __call__(self, batch: Batch) -> np.ndarray:
        """Return each data set's rate, or NaN where none gives the coverage."""
        return np.array([self._rate(batch[row]) for row in range(batch.size)])

    def _rate(self, data: Data) -> float:
        # The data give the seed, so that this is a function of them alone, as any learning rate is.
        data_digest = digest(*(data[name].astype(float) for name in sorted(data)))
        rng = np.random.default_rng(int(data_digest, 16))
        resamples = self._resamples(data, rng)
        seeds = rng.integers(2**63, size=len(resamples))
        omega, estimate = 1.0, None
        for stage in (ROUGH, FINE):
            for _ in range(stage.max_rounds):
                if estimate is None or stage is ROUGH:
                    estimate = self._estimate(data, omega, seeds)
                fit = self._fit(resamples[: stage.resamples], omega, seeds)
                stretch = _stretch_to_cover(fit, estimate)
                if not stretch > 0:
                    return np.nan
                omega /= np.clip(stretch, 1 / MAX_STRETCH, MAX_STRETCH) ** 2
                if abs(np.log(stretch)) < stage.tolerance:
                    break
        # Where the prior sets the interval's width, no rate covers.
        return omega if abs(np.log(stretch)) < 5 * FINE.tolerance else np.nan

    def _estimate(self, data: Data, omega: float, seeds: np.ndarray) -> np.ndarray:
        """Return the targets near the minimum of the loss, which the intervals should cover."""
        fit = self._fit([data], ESTIMATE_RATE_MULTIPLE * omega, seeds)
        if fit.failed[0]:
            fit = self._fit([data], omega, seeds)
        return fit.estimate[0]

    def _fit(self, datasets: list[Data], omega: float, seeds: np.ndarray) -> Fit:
        rate = {LEARNING_RATE: np.array(omega)}
        return self.fitter.fit_each(
            [data | rate for data in datasets], FitRequest(seeds[: len(datasets)], LEVELS)
        )

    def _resamples(self, data: Data, rng: np.random.Generator) -> list[Data]:
        """Return data sets whose units are drawn with replacement, within each group of arrays."""
        groups = self.units.groups(data)
        batch, [unit_table] = self.units.in_order(Batch.of(data), groups)
        ordered = batch[0]
        resamples = [dict(data) for _ in range(FINE.resamples)]
        for group, names in enumerate(groups):
            units = unit_table[unit_table[:, 0] == group]
            drawn = rng.integers(len(units), size=(FINE.resamples, len(units)))
            for resample, positions in zip(resamples, drawn, strict=True):
                _, starts, ends, _ = units[positions].T
                sizes = ends - starts
                # The ranges from each start to its end, one after another.
                rows = np.arange(sizes.sum()) + np.repeat(ends - sizes.cumsum(), sizes)
                resample |= {name: ordered[name][rows] for name in names}
        return resamples


def _stretch_to_cover(fit: Fit, estimate: np.ndarray) -> float:
    """Return the factor on the intervals at which enough of them would cover the estimate.

    It is the largest that any target needs, and NaN if many fits failed.
    """
    if fit.failed.mean() > MAX_FAILED_SHARE:
        return np.nan
    median, lower, upper = np.moveaxis(fit.quantiles[~fit.failed], -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        upwards = (estimate - median) / (upper - median)
        downwards = (median - estimate) / (median - lower)
        needed = np.fmax(upwards, downwards)
    needed = needed.reshape(len(needed), -1)  # over (resample, target)
    if len(needed) < FINE.resamples / 2:  # too few for a quantile so far out, so take it as normal
        return np.fmax.reduce(1.96 * np.sqrt((needed**2).mean(axis=0)))
    return np.fmax.reduce(np.quantile(needed, COVERAGE, axis=0, method="weibull"))
