"""The best schedule for discrete data, whose PP takes so few values that all can be tried.

One interim analysis and the final one are moved at a time, through every look and threshold. With
two analyses that is an exhaustive search.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.sizing.optimizing.objective import FINAL, INTERIM, Objective, TrialPaths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule, strictly_increasing
from pymc_gpdesign.sizing.precision import share_se

MOST_CUTPOINTS, MOST_SWEEPS = 28, 3
# Probits closer than this are one value, apart from numerical noise.
TIE = 5e-3
# A threshold lies where at least this share of some scenario's trials is on each side.
FEWEST_BEYOND = 5e-4


class Candidate(NamedTuple):
    """A schedule, with how far it falls short of the wanted power, and its objective."""

    shortfall: float
    objective: float
    schedule: Schedule

    def rank(self) -> tuple[float, float]:
        """Return a key that sorts the least shortfall first, and then the least objective."""
        return self.shortfall, self.objective


class GridSearch:
    """A search through every simulated look, and every threshold that splits the trials there.

    `paths` has the nulls' trials and then the alternative's. A look is an index into `sizes`. The
    thresholds that are tried at a look are its cutpoints, and a trial's level there is the index of
    the last cutpoint that it reaches.
    """

    def __init__(
        self,
        paths: Sequence[TrialPaths],
        objective: Objective,
        analyses: int,
        alpha: float,
        power: float,
    ) -> None:
        self._paths, self._objective, self._alpha, self._power = paths, objective, alpha, power
        self.sizes = paths[0].sizes
        self._costs = [objective.costs(scenario, analyses) for scenario in paths]
        self._cutpoints = {
            (kind, look): _cutpoints([scenario.probits[kind, look] for scenario in paths])
            for kind, look in np.ndindex(2, len(self.sizes))
        }
        # A fit that failed reaches no cutpoint but the first.
        self._levels = {
            key: [
                cutpoints.searchsorted(np.nan_to_num(scenario.probits[key], nan=-99), "right") - 1
                for scenario in paths
            ]
            for key, cutpoints in self._cutpoints.items()
        }

    def ranked(self, start: Schedule, n_max: int, margin: float) -> list[Candidate]:
        """Return the best candidate for each set of looks that was tried, from the best down.

        They must clear both targets by `margin` standard errors.
        """
        count = len(start.sizes)
        nearest = np.abs(self.sizes[:, None] - start.sizes).argmin(axis=0)
        allowed = np.minimum(nearest, np.searchsorted(self.sizes, n_max, "right") - 1)
        looks = np.maximum(strictly_increasing(allowed), np.arange(count))
        best, by_sizes = start._replace(sizes=self.sizes[looks]), dict[tuple, Candidate]()
        for t in list(range(count - 1)) * (MOST_SWEEPS if count > 2 else 1) or [0]:
            for candidate in self._neighbours(best, t, n_max, margin):
                key = tuple(candidate.schedule.sizes)
                by_sizes[key] = min(by_sizes.get(key, candidate), candidate, key=Candidate.rank)
            best = min(by_sizes.values(), key=Candidate.rank).schedule
        return sorted(by_sizes.values(), key=Candidate.rank)

    def _neighbours(
        self, schedule: Schedule, t: int, n_max: int, margin: float
    ) -> Iterator[Candidate]:
        """Yield a candidate for each placing of interim analysis `t` and the final analysis."""
        looks, count = self.sizes.searchsorted(schedule.sizes), len(schedule.sizes)
        for final in range(count - 1, np.searchsorted(self.sizes, n_max, "right")):
            if count == 1:
                yield self._best_thresholds(schedule, np.array([final]), None, margin)
                continue
            others = np.append(np.delete(looks[:-1], t), final)
            if len(others) == 1 or others[-2] < final:
                for look in range(others[t - 1] + 1 if t else 0, others[t]):
                    yield self._best_thresholds(schedule, np.insert(others, t, look), t, margin)

    def _best_thresholds(
        self, schedule: Schedule, looks: np.ndarray, t: int | None, margin: float
    ) -> Candidate:
        """Return these looks with the best thresholds at the final analysis and any interim `t`."""
        tables = [self._tabulate(k, schedule, looks, t) for k in range(len(self._paths))]
        (*errors, power), (null_cost, *_, cost) = zip(*tables, strict=True)
        null_reps, *_, reps = (scenario.probits.shape[2] for scenario in self._paths)
        allowed_error = self._alpha - margin * share_se(self._alpha, null_reps) + 1e-12
        wanted_power = self._power + margin * share_se(self._power, reps)
        lower_below_upper = np.triu(np.ones(cost.shape, bool))[..., None]
        is_valid = (np.max(errors, axis=0) <= allowed_error) & lower_below_upper
        shortfall = np.where(is_valid, (wanted_power - power).clip(min=0), np.inf)
        total = self._objective.total(null_cost, cost, self.sizes[looks[-1]])[..., None]
        # Of equal costs, the most powerful wins.
        loss = np.where(shortfall == shortfall.min(), total - 1e-9 * power, np.inf)
        low, high, final = np.unravel_index(loss.argmin(), loss.shape)
        lower, upper = schedule.lower.copy(), schedule.upper.copy()
        upper[-1] = self._cutpoints[FINAL, looks[-1]][final + 1]
        if t is not None:
            lower[t], upper[t] = self._cutpoints[INTERIM, looks[t]][[low, high]]
        return Candidate(
            shortfall.min(), total[low, high, 0], Schedule(self.sizes[looks], lower, upper)
        )

    def _tabulate(
        self, k: int, schedule: Schedule, looks: np.ndarray, t: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return scenario k's probability of success and its mean cost, for all cutpoints at once.

        Success runs over the lower and upper cutpoints of analysis `t`, and the final one's. The
        cost runs over the first two. The other analyses keep the schedule's boundaries.
        """
        probits, costs, last = self._paths[k].probits[INTERIM], self._costs[k], len(looks) - 1
        final_level, reps = self._levels[FINAL, looks[-1]][k], probits.shape[1]
        final_levels = len(self._cutpoints[FINAL, looks[-1]]) - 1
        cost, reaches_t = np.full(reps, costs[FINAL, last, looks[-1]]), np.ones(reps, bool)
        # A stop at another analysis acts as the top or bottom final level. The earliest prevails.
        for other in (analysis for analysis in reversed(range(last)) if analysis != t):
            succeeds = probits[looks[other]] >= schedule.upper[other]
            fails = probits[looks[other]] < schedule.lower[other]
            final_level = np.where(succeeds, final_levels - 1, np.where(fails, 0, final_level))
            cost[succeeds | fails] = costs[INTERIM, other, looks[other]]
            reaches_t &= ~((succeeds | fails) & (other < (t or 0)))

        def later_successes(level: np.ndarray, levels: int) -> np.ndarray:
            """Return the share of trials that would succeed, over (level, final cutpoint)."""
            counts = np.bincount(
                level * final_levels + final_level, reaches_t, levels * final_levels
            )
            return counts.reshape(levels, -1)[:, :0:-1].cumsum(axis=1)[:, ::-1] / reps

        if t is None:
            return later_successes(np.zeros(reps, int), 1)[None], cost.mean(keepdims=True)[None]
        level = self._levels[INTERIM, looks[t]][k]
        levels = len(self._cutpoints[INTERIM, looks[t]]) - 1
        cost_at_t = costs[INTERIM, t, looks[t]]
        mass = _sums_below(np.bincount(level, reaches_t, levels) / reps)
        later_cost = _sums_below(np.bincount(level, reaches_t * (cost - cost_at_t), levels) / reps)
        later = _sums_below(later_successes(level, levels))
        # A trial succeeds before t, at t, or later after lying between the two cutpoints.
        earlier = np.count_nonzero(~reaches_t & (final_level > 0)) / reps
        success = earlier + (mass[-1] - mass)[None, :, None] + later[None] - later[:, None]
        cost_up_to_t = np.where(reaches_t, cost_at_t, cost).mean()
        return success, cost_up_to_t + later_cost[None] - later_cost[:, None]


def _sums_below(by_level: np.ndarray) -> np.ndarray:
    """Return, for each cutpoint, the sum over the levels below it."""
    return np.insert(by_level.cumsum(axis=0), 0, 0, axis=0)


def _cutpoints(probits: list[np.ndarray]) -> np.ndarray:
    """Return points midway between the distinct probits, with an infinite one at each end."""
    ordered = np.sort(np.concatenate([values[~np.isnan(values)] for values in probits]))
    gaps = np.flatnonzero(np.diff(ordered) > TIE)
    gaps = gaps[np.minimum(gaps + 1, len(ordered) - gaps - 1) >= FEWEST_BEYOND * len(ordered)]
    points = (ordered[gaps] + ordered[gaps + 1]) / 2
    if len(points) > MOST_CUTPOINTS:  # thresholds matter most where PP is near 0.95
        wanted = np.r_[
            np.linspace(-1.5, 1.1, MOST_CUTPOINTS // 3),
            np.linspace(1.2, 3.2, 2 * MOST_CUTPOINTS // 3),
        ]
        points = np.unique(points[np.abs(points[:, None] - wanted).argmin(axis=0)])
    return np.r_[-np.inf, points if points.size else np.median(ordered), np.inf]
