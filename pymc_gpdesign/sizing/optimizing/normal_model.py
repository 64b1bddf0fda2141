"""The best schedule under a normal model of the stored trials, which has no noise to be fitted.

The probit of PP is taken as a normal Markov process. Its mean, its sd and its correlation with the
last look are each a cubic in the root of the size. The answer is afterwards tuned on real trials.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri

from pymc_gpdesign.sizing.calibration.spending import spent_by
from pymc_gpdesign.sizing.optimizing.objective import FINAL, INTERIM, Objective, TrialPaths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule, strictly_increasing

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
# No mass worth counting lies beyond this many sds.
LARGEST_Z = 7.0
LARGEST_CORRELATION = 0.995
# The probits between which the optimizer keeps the boundaries.
BOUNDARY_LIMITS = -3.0, 6.0
# The least gap between looks, as a share of the largest size.
LEAST_STEP = 0.03


class ProbitProcess:
    """The normal model of one scenario, with its mean costs and subjects at any size."""

    def __init__(self, paths: TrialPaths, objective: Objective, analyses: int) -> None:
        self._largest, self._roots = paths.sizes[-1], np.sqrt(paths.sizes / paths.sizes[-1])
        probits = np.ma.masked_invalid(paths.probits)
        mean, sd = probits.mean(axis=2), probits.std(axis=2) + 1e-3
        standardized = (probits - mean[..., None]) / sd[..., None]
        correlation = (standardized * standardized[FINAL, -1]).mean(axis=2)
        self._moments = self._fit(np.ma.filled(np.ma.stack([mean, sd, correlation], 1), 0))
        self._costs = self._fit(objective.costs(paths, analyses))
        self._subjects = self._fit(paths.subjects[:, None])

    def _fit(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the cubics through values over (kind, quantity, look), for each kind."""
        # The last look is never an interim analysis, and was not simulated as one.
        by_kind = (self._roots[:-1], values[INTERIM, :, :-1]), (self._roots, values[FINAL])
        return [
            np.polynomial.polynomial.polyfit(roots, quantities.T, min(3, len(roots) - 1))
            for roots, quantities in by_kind
        ]

    def _evaluate(self, cubics: list[np.ndarray], sizes: np.ndarray) -> np.ndarray:
        """Return the fitted values for analyses of these sizes, over (analysis, quantity)."""
        roots, kinds = np.sqrt(sizes / self._largest), [INTERIM] * (len(sizes) - 1) + [FINAL]
        return np.array(
            [
                root ** np.arange(len(cubics[kind])) @ cubics[kind]
                for root, kind in zip(roots, kinds, strict=True)
            ]
        )

    def density(self, sizes: np.ndarray) -> "ContinuationDensity":
        """Return the density before the first of analyses of these sizes."""
        return ContinuationDensity(self._evaluate(self._moments, sizes))

    def figures(self, schedule: Schedule) -> tuple[float, float, float]:
        """Return the probability of success, the mean cost and the mean number of subjects."""
        density = self.density(schedule.sizes)
        for lower, upper in zip([*schedule.lower, schedule.upper[-1]], schedule.upper, strict=True):
            density.advance(lower, upper)
        ended = np.add(density.success, density.failure)
        return (
            sum(density.success),
            ended @ self._evaluate(self._costs, schedule.sizes).diagonal(),
            ended @ self._evaluate(self._subjects, schedule.sizes)[:, 0],
        )


class ContinuationDensity:
    """The density of the standardized probit of PP, in the trials that are still running.

    It is held as masses at the nodes of a Gauss-Legendre rule. `moments` has each analysis's mean,
    sd and correlation with the last look.

    Attributes
    ----------
    success, failure : list of float
        The probability of stopping above and below the boundaries, at each analysis so far.
    """

    def __init__(self, moments: np.ndarray) -> None:
        self._mean, self._sd = moments[:, 0], moments[:, 1].clip(min=1e-3)
        # In a Markov process, the correlations of successive analyses multiply.
        with_last = moments[:, 2].clip(min=1e-3)
        self._with_previous = np.append(0, with_last[:-1] / with_last[1:]).clip(
            max=LARGEST_CORRELATION
        )
        self._nodes, self._masses = np.zeros(1), np.ones(1)
        self.success, self.failure = list[float](), list[float]()

    def mass_above(self, probit: float) -> float:
        """Return the probability of reaching the next analysis, and there exceeding this probit."""
        t = len(self.success)
        correlation, z = self._with_previous[t], (probit - self._mean[t]) / self._sd[t]
        return self._masses @ ndtr((correlation * self._nodes - z) / np.sqrt(1 - correlation**2))

    def advance(self, lower: float, upper: float) -> None:
        """Move past an analysis with these boundaries."""
        t, lower = len(self.success), min(lower, upper)
        success = self.mass_above(upper)
        self.failure.append(self._masses.sum() - self.mass_above(lower))
        self.success.append(success)

        standardized = (np.array([lower, upper]) - self._mean[t]) / self._sd[t]
        low, high = standardized.clip(-LARGEST_Z, LARGEST_Z)
        nodes = (low + high + (high - low) * NODES) / 2
        step_sd = np.sqrt(1 - self._with_previous[t] ** 2)
        steps = (nodes[:, None] - self._with_previous[t] * self._nodes) / step_sd
        unscaled = np.exp(-(steps**2) / 2) @ self._masses
        self._masses = unscaled * WEIGHTS * (high - low) / (2 * step_sd * np.sqrt(2 * np.pi))
        self._nodes = nodes

    def boundary(self, mass: float) -> float:
        """Return the probit above which this mass lies at the next analysis."""
        if not self.mass_above(LARGEST_Z) < mass < self.mass_above(-LARGEST_Z):
            return np.inf if mass <= self.mass_above(LARGEST_Z) else -np.inf
        return optimize.brentq(lambda z: self.mass_above(z) - mass, -LARGEST_Z, LARGEST_Z)


@dataclass(frozen=True)
class NormalModel:
    """The normal model of every scenario, under which schedules are evaluated and optimized.

    Attributes
    ----------
    alpha, power : float
        The targets within the model, which `corrected` moves away from the user's.
    size_range : tuple of int
        The least and the largest size that were simulated.
    """

    nulls: Sequence[ProbitProcess]
    alternative: ProbitProcess
    objective: Objective
    alpha: float
    power: float
    size_range: tuple[int, int]

    def figures(self, schedule: Schedule) -> tuple[np.ndarray, float, float]:
        """Return each null's error rate, the power, and the objective."""
        errors, null_costs, _ = np.array([null.figures(schedule) for null in self.nulls]).T
        power, cost, _ = self.alternative.figures(schedule)
        return errors, power, self.objective.total(null_costs[0], cost, schedule.sizes[-1])

    def corrected(
        self, schedule: Schedule, simulated: tuple[float, float], wanted: tuple[float, float]
    ) -> "NormalModel":
        """Return the model with targets that allow for its bias at this schedule.

        `simulated` and `wanted` are each an error rate and a power. The bias is taken in probits.
        """
        errors, power, _ = self.figures(schedule)
        modelled, actual = ndtri(np.clip([(errors.max(), power), simulated], 1e-6, 1 - 1e-6))
        alpha, power = ndtr(ndtri(wanted) + modelled - actual)
        return replace(self, alpha=alpha, power=power)

    def best(self, analyses: int, n_max: int) -> tuple[Schedule, float]:
        """Return the best schedule with whole sizes, and its objective.

        The objective is infinite if the targets cannot be met.
        """
        largest = min(n_max, self.size_range[1])
        size_limits = min(self.size_range[0], largest / analyses), largest
        starts = [
            self.by_spending("pocock", analyses, largest, futility=futility)
            for futility in (True, False)
        ]
        best, _ = min(
            (self._optimize(start, size_limits) for start in starts), key=lambda pair: pair[1]
        )
        sizes = np.append(best.sizes[:-1].round(), np.ceil(best.sizes[-1] - 1e-3))
        return self._optimize(best._replace(sizes=strictly_increasing(sizes)), None)

    def by_spending(self, name: str, analyses: int, n_max: float, *, futility: bool) -> Schedule:
        """Return equally spaced looks that spend alpha, and with `futility` beta, by a function.

        The final size is the one that gives the power, or else the nearer of its limits.
        """
        fractions = np.arange(1, analyses + 1) / analyses
        increments = [
            np.diff(spent_by(name, error, fractions), prepend=0)
            for error in (self.alpha, 1 - self.power)
        ]

        def schedule(final_size: float) -> Schedule:
            *nulls, alternative = densities = [
                process.density(fractions * final_size)
                for process in (*self.nulls, self.alternative)
            ]
            lower, upper = [], []
            for alpha, beta in zip(*increments, strict=True):
                upper.append(max(null.boundary(alpha) for null in nulls))
                lower.append(
                    alternative.boundary(alternative.mass_above(-np.inf) - beta)
                    if futility
                    else -np.inf
                )
                for density in densities:
                    density.advance(lower[-1], upper[-1])
            return Schedule(fractions * final_size, np.array(lower[:-1]), np.array(upper))

        def excess_power(final_size: float) -> float:
            return self.alternative.figures(schedule(final_size))[0] - self.power

        least = min(self.size_range[0], n_max)
        if excess_power(n_max) <= 0 or excess_power(least) >= 0:
            return schedule(n_max if excess_power(n_max) <= 0 else least)
        return schedule(optimize.brentq(excess_power, least, n_max, xtol=1e-3))

    def _optimize(
        self, start: Schedule, size_limits: tuple[float, float] | None
    ) -> tuple[Schedule, float]:
        """Return the best schedule near `start` and its objective, or else `start` and infinity.

        The sizes move within their limits, and without limits they stay. The optimizer's vector x
        holds the sizes as shares of the largest simulated one, and then both boundaries.
        """
        count, unit = len(start.sizes), self.size_range[1]

        def schedule(x: np.ndarray) -> Schedule:
            shares, lower, upper = np.split(x, [count, 2 * count - 1])
            return Schedule(shares * unit if size_limits else start.sizes, lower, upper)

        figures = functools.lru_cache(64)(lambda x: self.figures(schedule(np.array(x))))

        def constraints(x: np.ndarray) -> np.ndarray:
            """Return the amounts by which x meets each constraint, which must not be negative."""
            (errors, power, _), (_, lower, upper) = figures(tuple(x)), schedule(x)
            probits = ndtri(np.clip([*errors, power], 1e-12, 1 - 1e-12))
            return np.r_[
                ndtri(self.alpha) - probits[:-1],
                probits[-1] - ndtri(self.power),
                upper[:-1] - lower,
                np.diff(x[: count if size_limits else 0]) - min(LEAST_STEP, 0.5 / count),
            ]

        lower = start.lower.clip(min=0) if size_limits else start.lower
        boundaries = np.r_[lower, start.upper].clip(*BOUNDARY_LIMITS)
        x = np.r_[start.sizes / unit, boundaries]
        scale = abs(figures(tuple(x))[2]) or 1
        size_bounds = [tuple(np.divide(size_limits or (size, size), unit)) for size in start.sizes]
        x = optimize.minimize(
            lambda x: figures(tuple(x))[2] / scale,
            x,
            method="SLSQP",
            bounds=size_bounds + [BOUNDARY_LIMITS] * len(boundaries),
            constraints={"type": "ineq", "fun": constraints},
            options={"maxiter": 200, "ftol": 1e-9},
        ).x
        if constraints(x).min() < -1e-3:
            return start, np.inf
        return schedule(x), figures(tuple(x))[2]
