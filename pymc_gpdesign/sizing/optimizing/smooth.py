"""The best schedule for a smooth model of the stored trials, which leaves no noise to be fitted.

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
from pymc_gpdesign.sizing.optimizing.objective import FINAL, INTERIM, Objective, Paths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
# In sds: no mass worth counting lies beyond.
WIDEST = 7.0
CLOSEST_CORRELATION = 0.995
LOWEST_FLOOR, HIGHEST_BAR = -3.0, 6.0
# Between looks, as a share of the largest size.
LEAST_STEP = 0.03


class Process:
    """One scenario."""

    def __init__(self, paths: Paths, objective: Objective, analyses: int) -> None:
        probits, self._roots = (
            np.ma.masked_invalid(paths.probits),
            np.sqrt(paths.sizes / paths.sizes[-1]),
        )
        self._top, mean, sd = paths.sizes[-1], probits.mean(axis=2), probits.std(axis=2) + 1e-3
        standard = (probits - mean[..., None]) / sd[..., None]
        moments = np.ma.filled(
            np.ma.stack([mean, sd, (standard * standard[FINAL, -1]).mean(axis=2)], 1), 0
        )
        # The last look is never an interim analysis, and was not simulated as one.
        self._moments = [self._fitted(moments[INTERIM, :, :-1]), self._fitted(moments[FINAL])]
        costs = objective.costs(paths, analyses)
        self._costs = [self._fitted(costs[INTERIM, :, :-1]), self._fitted(costs[FINAL])]
        self._subjects = [
            self._fitted(paths.subjects[INTERIM, None, :-1]),
            self._fitted(paths.subjects[FINAL, None]),
        ]

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        count = values.shape[1]
        return np.polynomial.polynomial.polyfit(self._roots[:count], values.T, min(3, count - 1))

    def _at(self, fits: list[np.ndarray], sizes: np.ndarray) -> np.ndarray:
        """Over (analysis, quantity)."""
        roots, kinds = np.sqrt(sizes / self._top), [INTERIM] * (len(sizes) - 1) + [FINAL]
        return np.array(
            [
                root ** np.arange(len(fits[k])) @ fits[k]
                for root, k in zip(roots, kinds, strict=True)
            ]
        )

    def walk(self, sizes: np.ndarray) -> "Walk":
        return Walk(self._at(self._moments, sizes))

    def run(self, schedule: Schedule) -> tuple[float, float, float]:
        """The probability of success, the mean cost and the mean number of subjects."""
        walk, sizes = self.walk(schedule.sizes), schedule.sizes
        for lower, upper in zip([*schedule.lower, schedule.upper[-1]], schedule.upper, strict=True):
            walk.advance(lower, upper)
        ended = np.add(walk.success, walk.failure)
        return (
            sum(walk.success),
            ended @ self._at(self._costs, sizes).diagonal(),
            ended @ self._at(self._subjects, sizes)[:, 0],
        )


class Walk:
    """The trials that are still running, as masses at standardized probits."""

    def __init__(self, moments: np.ndarray) -> None:
        self._mean, self._sd = moments[:, 0], moments[:, 1].clip(min=1e-3)
        with_last = moments[:, 2].clip(min=1e-3)
        self._links = np.append(0, with_last[:-1] / with_last[1:]).clip(max=CLOSEST_CORRELATION)
        self._points, self._masses = np.zeros(1), np.ones(1)
        self.success, self.failure = list[float](), list[float]()

    def above(self, probit: float) -> float:
        """At the next analysis."""
        t = len(self.success)
        link, cut = self._links[t], (probit - self._mean[t]) / self._sd[t]
        return self._masses @ ndtr((link * self._points - cut) / np.sqrt(1 - link**2))

    def advance(self, lower: float, upper: float) -> None:
        t, lower = len(self.success), min(lower, upper)
        above = self.above(upper)
        self.failure.append(self._masses.sum() - self.above(lower))
        self.success.append(above)
        low, high = ((np.array([lower, upper]) - self._mean[t]) / self._sd[t]).clip(-WIDEST, WIDEST)
        points, spread = (low + high + (high - low) * NODES) / 2, np.sqrt(1 - self._links[t] ** 2)
        density = np.exp(-(((points[:, None] - self._links[t] * self._points) / spread) ** 2) / 2)
        self._masses = (
            density @ self._masses * WEIGHTS * (high - low) / (2 * spread * np.sqrt(2 * np.pi))
        )
        self._points = points

    def cut(self, mass: float) -> float:
        """The probit above which that much is left."""
        if not self.above(WIDEST) < mass < self.above(-WIDEST):
            return np.inf if mass <= self.above(WIDEST) else -np.inf
        return optimize.brentq(lambda z: self.above(z) - mass, -WIDEST, WIDEST)


@dataclass(frozen=True)
class Smooth:
    """`alpha` and `power` are the model's own targets, which `corrected` moves."""

    nulls: Sequence[Process]
    alternative: Process
    objective: Objective
    alpha: float
    power: float
    sizes: tuple[int, int]  # the least and the largest that were simulated

    def figures(self, schedule: Schedule) -> tuple[np.ndarray, float, float]:
        """Each null's error rate, power, and the objective."""
        nulls, (power, cost, _) = (
            np.array([own.run(schedule) for own in self.nulls]),
            self.alternative.run(schedule),
        )
        return nulls[:, 0], power, self.objective.total(nulls[0, 1], cost, schedule.sizes[-1])

    def corrected(
        self, schedule: Schedule, real: tuple[float, float], wanted: tuple[float, float]
    ) -> "Smooth":
        """For the gap between the model's error rate and power and the `real` ones."""
        errors, power, _ = self.figures(schedule)
        own, counted = (
            ndtri(np.clip(pair, 1e-6, 1 - 1e-6)) for pair in ((errors.max(), power), real)
        )
        alpha, power = ndtr(ndtri(wanted) + own - counted)
        return replace(self, alpha=alpha, power=power)

    def best(self, analyses: int, n_max: int) -> tuple[Schedule, float]:
        """With whole sizes, and its objective; that is infinite if the targets cannot be met."""
        top, least = min(n_max, self.sizes[1]), self.sizes[0]
        starts = [
            self.spending("pocock", analyses, top, futility=futility) for futility in (True, False)
        ]
        found = min(
            (self._improved(start, (min(least, top / analyses), top)) for start in starts),
            key=lambda own: own[1],
        )[0]
        sizes = np.append(found.sizes[:-1].round(), np.ceil(found.sizes[-1] - 1e-3))
        sizes = np.minimum.accumulate((sizes - np.arange(analyses))[::-1])[::-1] + np.arange(
            analyses
        )
        return self._improved(found._replace(sizes=sizes), None)

    def spending(self, name: str, analyses: int, top: float, *, futility: bool) -> Schedule:
        """Equally spaced looks that spend the error, or both errors, by this function."""
        shares = np.arange(1, analyses + 1) / analyses
        steps = [
            np.diff(spent_by(name, error, shares), prepend=0)
            for error in (self.alpha, 1 - self.power)
        ]

        def schedule(largest: float) -> Schedule:
            *nulls, alternative = walks = [
                own.walk(shares * largest) for own in (*self.nulls, self.alternative)
            ]
            lower, upper = [], []
            for error, miss in zip(*steps, strict=True):
                upper.append(max(null.cut(error) for null in nulls))
                lower.append(
                    alternative.cut(alternative.above(-np.inf) - miss) if futility else -np.inf
                )
                for walk in walks:
                    walk.advance(lower[-1], upper[-1])
            return Schedule(shares * largest, np.array(lower[:-1]), np.array(upper))

        def excess(largest: float) -> float:
            return self.alternative.run(schedule(largest))[0] - self.power

        least = min(self.sizes[0], top)
        if excess(top) <= 0 or excess(least) >= 0:
            return schedule(top if excess(top) <= 0 else least)
        return schedule(optimize.brentq(excess, least, top, xtol=1e-3))

    def _improved(
        self, start: Schedule, reach: tuple[float, float] | None
    ) -> tuple[Schedule, float]:
        """The sizes move within `reach`, or else stay."""
        count, top = len(start.sizes), self.sizes[1]

        def schedule(x: np.ndarray) -> Schedule:
            return Schedule(
                x[:count] * top if reach else start.sizes,
                x[count : 2 * count - 1],
                x[2 * count - 1 :],
            )

        figures = functools.lru_cache(64)(lambda x: self.figures(schedule(np.array(x))))

        def slack(x: np.ndarray) -> np.ndarray:
            (errors, power, _), own = figures(tuple(x)), schedule(x)
            probits = ndtri(np.clip([*errors, power], 1e-12, 1 - 1e-12))
            steps = np.diff(x[: count if reach else 0]) - min(LEAST_STEP, 0.5 / count)
            return np.r_[
                ndtri(self.alpha) - probits[:-1],
                probits[-1] - ndtri(self.power),
                own.upper[:-1] - own.lower,
                steps,
            ]

        probits = np.r_[start.lower.clip(min=0 if reach else LOWEST_FLOOR), start.upper].clip(
            LOWEST_FLOOR, HIGHEST_BAR
        )
        x = np.r_[start.sizes / top, probits]
        scale = abs(figures(tuple(x))[2]) or 1
        limits = [tuple(np.divide(reach or (own, own), top)) for own in start.sizes]
        x = optimize.minimize(
            lambda x: figures(tuple(x))[2] / scale,
            x,
            method="SLSQP",
            bounds=limits + [(LOWEST_FLOOR, HIGHEST_BAR)] * len(probits),
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 200, "ftol": 1e-9},
        ).x
        if slack(x).min() < -1e-3:
            return start, np.inf
        return schedule(x), figures(tuple(x))[2]
