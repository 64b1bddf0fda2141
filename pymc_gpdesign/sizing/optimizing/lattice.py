"""The best schedule for discrete data, whose PP takes so few values that all can be tried.

One interim analysis and the final one are moved at a time, through every look and threshold. With
two analyses that is an exhaustive search.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.sizing.optimizing.objective import FINAL, INTERIM, Objective, Paths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule
from pymc_gpdesign.sizing.precision import share_se

MOST_CUTS, MOST_SWEEPS = 28, 3
# Probits closer than this are one value, apart from numerical noise.
TIE = 5e-3
# A threshold lies where at least this share of some scenario's trials is on each side.
FEWEST_BEYOND = 5e-4


class Found(NamedTuple):
    """Of those that miss the power, the one that misses it least is best."""

    shortfall: float
    objective: float
    schedule: Schedule


class Lattice:
    """The alternative's paths come last."""

    def __init__(
        self,
        paths: Sequence[Paths],
        objective: Objective,
        analyses: int,
        alpha: float,
        power: float,
    ) -> None:
        self._paths, self._objective, self._alpha, self._power = paths, objective, alpha, power
        self.sizes, self._costs = paths[0].sizes, [objective.costs(own, analyses) for own in paths]
        self._cuts = {
            (kind, look): _cuts([own.probits[kind, look] for own in paths])
            for kind, look in np.ndindex(2, len(self.sizes))
        }
        # The last cut that each trial reaches. A fit that failed reaches none but the first.
        self._levels = {
            at: [
                cuts.searchsorted(np.nan_to_num(own.probits[at], nan=-99), "right") - 1
                for own in paths
            ]
            for at, cuts in self._cuts.items()
        }

    def ranked(self, start: Schedule, n_max: int, guard: float) -> list[Found]:
        """Schedules from the best down. They clear both targets by `guard` standard errors."""
        looks = np.abs(self.sizes[:, None] - start.sizes).argmin(axis=0)
        count = len(looks)
        looks = np.minimum(looks, np.searchsorted(self.sizes, n_max, "right") - 1)
        looks = np.minimum.accumulate((looks - np.arange(count))[::-1])[::-1].clip(
            min=0
        ) + np.arange(count)
        best, seen = start._replace(sizes=self.sizes[looks]), dict[tuple, Found]()
        for t in list(range(count - 1)) * (MOST_SWEEPS if count > 2 else 1) or [0]:
            for found in self._moved(best, t, n_max, guard):
                key = tuple(found.schedule.sizes)
                if key not in seen or found[:2] < seen[key][:2]:
                    seen[key] = found
            best = min(seen.values(), key=lambda found: found[:2]).schedule
        return sorted(seen.values(), key=lambda found: found[:2])

    def _moved(self, schedule: Schedule, t: int, n_max: int, guard: float) -> Iterator[Found]:
        looks, count = self.sizes.searchsorted(schedule.sizes), len(schedule.sizes)
        for final in range(count - 1, np.searchsorted(self.sizes, n_max, "right")):
            if count == 1:
                yield self._best_thresholds(schedule, np.array([final]), None, guard)
                continue
            others = np.append(np.delete(looks[:-1], t), final)
            if len(others) == 1 or others[-2] < final:
                for look in range(others[t - 1] + 1 if t else 0, others[t]):
                    yield self._best_thresholds(schedule, np.insert(others, t, look), t, guard)

    def _best_thresholds(
        self, schedule: Schedule, looks: np.ndarray, t: int | None, guard: float
    ) -> Found:
        """Of analysis `t`, if there is an interim one, and of the final analysis."""
        tables = [self._table(k, schedule, looks, t) for k in range(len(self._paths))]
        errors, (power, cost) = np.max([own[0] for own in tables[:-1]], axis=0), tables[-1]
        reps = [own.probits.shape[2] for own in self._paths]
        holds = errors <= self._alpha - guard * share_se(self._alpha, reps[0]) + 1e-12
        ordered = np.triu(np.ones(cost.shape, bool))[..., None]
        wanted = self._power + guard * share_se(self._power, reps[-1])
        shortfall = np.where(holds & ordered, (wanted - power).clip(min=0), np.inf)
        total = self._objective.total(tables[0][1], cost, self.sizes[looks[-1]])[..., None]
        # Of equal costs, the most powerful.
        merit = np.where(shortfall == shortfall.min(), total - 1e-9 * power, np.inf)
        low, high, last = np.unravel_index(merit.argmin(), merit.shape)
        lower, upper = schedule.lower.copy(), schedule.upper.copy()
        upper[-1] = self._cuts[FINAL, looks[-1]][last + 1]
        if t is not None:
            lower[t], upper[t] = self._cuts[INTERIM, looks[t]][[low, high]]
        return Found(
            shortfall.min(), total[low, high, 0], Schedule(self.sizes[looks], lower, upper)
        )

    def _table(
        self, k: int, schedule: Schedule, looks: np.ndarray, t: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scenario k's success over (lower, upper, final) cuts, and cost over the first two."""
        probits, costs, last = self._paths[k].probits[INTERIM], self._costs[k], len(looks) - 1
        final, reps = self._levels[FINAL, looks[-1]][k], probits.shape[1]
        width = len(self._cuts[FINAL, looks[-1]]) - 1
        cost, early = np.full(reps, costs[FINAL, last, looks[-1]]), np.zeros(reps, bool)
        for other in (own for own in reversed(range(last)) if own != t):
            wins, loses = (
                probits[looks[other]] >= schedule.upper[other],
                probits[looks[other]] < schedule.lower[other],
            )
            final = np.where(wins, width - 1, np.where(loses, 0, final))
            cost[wins | loses] = costs[INTERIM, other, looks[other]]
            early |= (wins | loses) & (other < (t or 0))

        def successes(rows: np.ndarray, count: int, among: np.ndarray) -> np.ndarray:
            table = np.bincount(rows * width + final, among, count * width).reshape(count, width)
            return table[:, :0:-1].cumsum(axis=1)[:, ::-1] / reps

        if t is None:
            return successes(np.zeros(reps, int), 1, ~early)[None], cost.mean(keepdims=True)[None]
        level, count = self._levels[INTERIM, looks[t]][k], len(self._cuts[INTERIM, looks[t]]) - 1
        stopping = costs[INTERIM, t, looks[t]]
        # Each is summed over the levels below a cut.
        mass, extra, later = (
            np.concatenate([np.zeros((1, *own.shape[1:])), own.cumsum(axis=0)])
            for own in (
                np.bincount(level, ~early, count) / reps,
                np.bincount(level, ~early * (cost - stopping), count) / reps,
                successes(level, count, ~early),
            )
        )
        before = np.count_nonzero(early & (final > 0)) / reps
        success = before + (mass[-1] - mass)[None, :, None] + later[None] - later[:, None]
        return success, np.where(early, cost, stopping).mean() + extra[None] - extra[:, None]


def _cuts(probits: list[np.ndarray]) -> np.ndarray:
    """Midway between the values, with an infinite one at each end."""
    ordered = np.sort(np.concatenate([own[~np.isnan(own)] for own in probits]))
    gaps = np.flatnonzero(np.diff(ordered) > TIE)
    gaps = gaps[np.minimum(gaps + 1, len(ordered) - gaps - 1) >= FEWEST_BEYOND * len(ordered)]
    cuts = (ordered[gaps] + ordered[gaps + 1]) / 2
    if len(cuts) > MOST_CUTS:  # thresholds matter most where PP is near 0.95
        wanted = np.r_[
            np.linspace(-1.5, 1.1, MOST_CUTS // 3), np.linspace(1.2, 3.2, 2 * MOST_CUTS // 3)
        ]
        cuts = np.unique(cuts[np.abs(cuts[:, None] - wanted).argmin(axis=0)])
    return np.r_[-np.inf, cuts if cuts.size else np.median(ordered), np.inf]
