"""What a search aims at, and what its simulations so far say about any n."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from pymc_gpdesign.simulation.table import joined_sizes
from pymc_gpdesign.sizing.calibration.calibrate import Calibration
from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.evidence.lines import LEAST_SPREAD, LineOptions, Lines, cumulative_success
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.trial.rules import Rules, Thresholds

NULL, ALTERNATIVE = "null", "alternative"
SMALLEST_N = 2
# The least ratio between the first two sizes.
NEAREST_SECOND = 1.3
LARGEST_MULTIPLE = 100
CURVE_POINTS = 40


class Source(Protocol):
    """Simulates. Each `round` is a fresh set of trials; round 0 explores and the rest confirm."""

    @property
    def uses_predictive(self) -> bool: ...

    def shortfall(self, n: int) -> str | None:
        """Why the subjects cannot supply size n, if they cannot."""

    def __call__(
        self,
        hypothesis: str,
        n: int,
        round: int = 0,
        *,
        stop_under: Rules | None = None,
        pp_only: bool = False,
    ) -> xr.Dataset: ...


@dataclass(frozen=True)
class Goal:
    calibration: Calibration
    power: float
    n_start: int
    n_second: int | None
    lines: LineOptions
    confirm: bool
    ci_prob: float
    smallest: int  # below this the looks collide


class Knowledge:
    """The simulations so far, and the rules and power that they give at any n."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self.sims: dict[str, dict[int, xr.Dataset]] = {NULL: {}, ALTERNATIVE: {}}
        self.lines: dict[str, Lines] = {}
        self._rules = functools.cache(lambda n: goal.calibration.kept_or_tuned(self.lines[NULL], n))

    def add(self, hypothesis: str, sims: xr.Dataset) -> None:
        own = self.sims[hypothesis]
        own[sims["n"].item()] = sims
        joined = joined_sizes([own[n] for n in sorted(own)])
        self.lines[hypothesis] = Lines(Stored(joined), self._goal.lines)
        if hypothesis == NULL:
            self._rules.cache_clear()

    def rules(self, n: int) -> Rules:
        return self._rules(self.null_size(n))

    def thresholds(self, n: int) -> Thresholds:
        return Thresholds.of(self.rules(n), len(self.lines[NULL].stored.looks))

    def power(self, n: int) -> float:
        return cumulative_success(self.lines[ALTERNATIVE].at(n), self.thresholds(n))[-1]

    def crossing(self, target: Callable[[int], float]) -> int | None:
        """The least n from which power stays above a target that may depend on n."""
        sizes, goal = self.lines[ALTERNATIVE].stored.sizes, self._goal
        low, limit = max(goal.smallest, sizes[0] // 4), LARGEST_MULTIPLE * goal.n_start
        return stays_above_from(
            lambda n: self.power(n) >= target(n), low, sizes[-1], max(limit, sizes[-1])
        )

    def recommended(self) -> int:
        n, largest = self.crossing(lambda n: self._goal.power), max(self.sims[ALTERNATIVE])
        if n is None:
            raise out_of_reach(self._goal, self.power(largest), largest)
        return n

    def curve(self, n: int) -> xr.Dataset:
        simulated, ci_prob = self.lines[ALTERNATIVE].stored.sizes, self._goal.ci_prob
        low, high = 0.75 * min(n, *simulated), 1.2 * max(n, *simulated)
        grid = (
            np.linspace(max(self._goal.smallest, low), high, CURVE_POINTS)
            .round()
            .astype(int)
            .tolist()
        )
        sizes = sorted({*grid, *simulated, n})
        rules = [self.rules(size) for size in sizes]
        counted = [self._goal.calibration.counted(own) for own in rules]
        null = characteristics(
            self.lines[NULL], [self.null_size(size) for size in sizes], counted, ci_prob
        )
        curve = with_error_rate(
            characteristics(self.lines[ALTERNATIVE], sizes, rules, ci_prob), null
        )
        gammas = [self.thresholds(size).success for size in sizes]
        return curve.assign(gamma=(("n", "analysis"), np.array(gammas)))

    def null_size(self, n: int) -> int:
        """Where the null is read for size n. Far lines through it would only amplify noise."""
        sizes = sorted(self.sims[NULL])
        reach = NEAREST_SECOND if sizes[-1] >= LEAST_SPREAD * sizes[0] else 1
        return int(np.clip(n, math.ceil(sizes[0] / reach), sizes[-1] * reach))


def with_error_rate(alternative: xr.Dataset, null: xr.Dataset) -> xr.Dataset:
    names = {f"type_i_error{end}": f"power{end}" for end in ("", "_se", "_lower", "_upper")}
    names["null_failed_share"] = "failed_share"
    return alternative.assign({new: ("n", null[old].values) for new, old in names.items()})


def out_of_reach(goal: Goal, power: float, n: int) -> ValueError:
    return ValueError(
        f"Power is {power:.3f} at n={n}, and is not on course to reach {goal.power:g} by "
        f"n={LARGEST_MULTIPLE * goal.n_start}. Check that the alternative lies inside H1 (a random "
        "truth that often lies outside it caps the power) and, with Dates, that accrual can enrol "
        "more in time. Or raise n_start."
    )
