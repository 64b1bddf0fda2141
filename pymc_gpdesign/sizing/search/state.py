"""What a search's simulations so far say about any n."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.evidence.lines import (
    LEAST_SIZE_RATIO,
    Lines,
    WeightedEvidence,
    cumulative_success,
)
from pymc_gpdesign.sizing.evidence.pooling import (
    HIGH_CURVATURE,
    LOW_CURVATURE,
    PooledCounts,
    PooledLines,
)
from pymc_gpdesign.sizing.outcomes import widths_at_the_stop
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    NEAREST_SECOND,
    Goal,
    Source,
)
from pymc_gpdesign.sizing.search.null_stability import null_moves
from pymc_gpdesign.sizing.search.trials import Trials
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.rules import FALSE_CLAIM, Rules, Thresholds

CURVE_POINTS = 40
# Thresholds that steer the null's trials are tuned again, until they move less than this probit.
MOST_RETUNINGS, SETTLED = 4, 0.02


class SearchState:
    """`bend` is how far the lines may be off. If it is None, each size is counted on its own."""

    def __init__(self, source: Source, goal: Goal) -> None:
        self.source, self.goal = source, goal
        self.trials = {role: Trials() for role in (*source.nulls, ALTERNATIVE)}
        self._bend: float | None = HIGH_CURVATURE if source.is_steered else LOW_CURVATURE
        self.lines = functools.cache(self._lines)
        self._rules = functools.cache(self._calibrated)
        self._nulls_move = functools.cache(self._moved_between)
        self._steering = goal.template

    def add(self, role: str, sims: xr.Dataset) -> None:
        self.trials[role].add(sims)
        self.lines.cache_clear()
        if role != ALTERNATIVE:
            self._rules.cache_clear()

    def adopt(self, rules: Rules) -> None:
        """As the user's own: they are kept while they hold alpha."""
        assert self.goal.calibration is not None
        self.goal = replace(self.goal, calibration=replace(self.goal.calibration, rules=rules))
        self._rules.cache_clear()

    def reweigh(self, bend: float | None) -> None:
        if bend != self._bend:
            self._bend = bend
            self.lines.cache_clear()
            self._rules.cache_clear()

    @property
    def counts_each_size(self) -> bool:
        return self._bend is None

    def simulate(self, n: int, round: int = 0, reps: int | None = None) -> None:
        """The alternative."""
        source, rules = self.source, self.rules(n)
        if source.is_steered:
            sims = source(ALTERNATIVE, n, round, reps=reps, stop_under=rules, past_success=True)
        else:
            settled_for = rules if source.uses_predictive else None
            sims = source(ALTERNATIVE, n, round, reps=reps, settled_for=settled_for)
        self.add(ALTERNATIVE, sims)

    def simulate_nulls(self, n: int, round: int = 0, reps: int | None = None) -> None:
        source, calibration = self.source, self.goal.calibration
        if calibration is None:
            return
        if not source.is_steered:
            for role in source.nulls:
                for size in self._counted_only(role):
                    self.trials[role].batches[size] = [source(role, size)]
                self.add(role, source(role, n, round, reps=reps))
            return
        for attempt in range(MOST_RETUNINGS):
            counted = calibration.null_rules(self._steering)
            for role in source.nulls:
                if attempt:
                    self.trials[role].batches[n].pop()
                self.add(
                    role, source(role, n, round, reps=reps, stop_under=counted, past_success=True)
                )
            used, tuned = (self._laid_out(own) for own in (self._steering, self.rules(n)))
            if not tuned.steers_by_success or _distance(used, tuned) < SETTLED:
                break
            self._steering = self.rules(n)

    @property
    def nulls(self) -> list[Lines]:
        return [self.lines(role) for role in self.source.nulls]

    @property
    def alternative(self) -> Lines:
        return self.lines(ALTERNATIVE)

    @property
    def sizes(self) -> list[int]:
        return self.trials[ALTERNATIVE].sizes

    @property
    def null_sizes(self) -> list[int]:
        return self.trials[self.source.nulls[0]].sizes if self.source.nulls else []

    def rules(self, n: int) -> Rules:
        return self._rules(self.null_size(n))

    def is_tuned(self, n: int) -> bool:
        return self.rules(n) != self.goal.template

    def thresholds(self, n: int) -> Thresholds:
        return self.alternative.stored.thresholds(self.rules(n), self.goal.criterion)

    def attained(
        self, n: int, rules: Rules | None = None, views: Sequence[WeightedEvidence] = ()
    ) -> float:
        """The power, or else the largest mean width."""
        thresholds = self.alternative.stored.thresholds(rules or self.rules(n), self.goal.criterion)
        views = views or self.alternative.at(n)
        if self.goal.power is not None:
            return cumulative_success(views, thresholds)[-1]
        own, means = list(self.alternative.stored.protocol.estimated), []
        for evidence, weight, *_ in views:
            widths = widths_at_the_stop(decide(evidence, thresholds))[own]
            means.append(weight * np.nanmean(widths, axis=1))
        return max(np.sum(means, axis=0).max(), 1e-300)

    def score(self, n: int, rules: Rules | None = None) -> float:
        return self.goal.score(self.attained(n, rules))

    def crossing(self, target: Callable[[int], float]) -> int | None:
        """The least n from which the score stays above a target that may depend on n."""
        sizes, goal = self.sizes, self.goal
        low, limit = goal.whole(sizes[0] // 4), max(LARGEST_MULTIPLE * goal.n_start, sizes[-1])

        def passes(steps: int) -> bool:
            return self.score(steps * goal.step) >= target(steps * goal.step)

        steps = stays_above_from(passes, *(size // goal.step for size in (low, sizes[-1], limit)))
        return steps and steps * goal.step

    def recommended(self) -> int:
        """If the subjects can supply it."""
        goal, largest = self.goal, self.sizes[-1]
        if (n := self.crossing(lambda n: goal.target)) is None:
            raise goal.out_of_reach(self.attained(largest), largest)
        if n > largest and (reason := self.source.shortfall(n)):
            raise ValueError(
                f"{goal.text(self.attained(largest))} at n={largest}, and "
                f"{goal.power or goal.mean_width:g} needs about n={n}. {reason}"
            )
        return n

    def curve(self, n: int) -> xr.Dataset:
        goal, marked = self.goal, [n, *self.sizes]
        below, above = (1, 1) if self.source.is_steered else (0.75, 1.2)
        grid = np.linspace(below * min(marked), above * max(marked), CURVE_POINTS).round()
        sizes = sorted({*map(goal.whole, grid.tolist()), *marked})
        rules = [self.rules(size) for size in sizes]
        curve = characteristics(
            self.alternative, sizes, rules, goal.ci_prob, goal.criterion, widths=goal.power is None
        )
        if goal.calibration is not None:
            counted = [goal.calibration.null_rules(own) for own in rules]
            at = [self.null_size(size) for size in sizes]
            nulls = [
                characteristics(own, at, counted, goal.ci_prob, FALSE_CLAIM) for own in self.nulls
            ]
            curve = with_error_rate(curve, nulls)
        gammas = np.array([self.thresholds(size).success for size in sizes])
        curve = curve.assign(gamma=(("n", "analysis", "hypothesis"), gammas))
        return self.alternative.stored.protocol.handed_out(curve)

    def null_size(self, n: int) -> int:
        """Where the null is read for size n. Far lines through it would only amplify noise."""
        sizes = self.null_sizes or [n]
        has_lines, is_spread = not self.source.is_steered, sizes[-1] >= LEAST_SIZE_RATIO * sizes[0]
        pools = has_lines and len(sizes) > 1 and not self.counts_each_size
        if pools and not (is_spread and self._nulls_move(sizes[0], sizes[-1])):
            # The sizes differ by their noise alone, so they are read where they know most.
            trials = [self.nulls[0].stored.at(size).trials for size in sizes]
            return round(np.average(sizes, weights=trials))
        reach = NEAREST_SECOND if has_lines and is_spread else 1
        return int(np.clip(n, math.ceil(sizes[0] / reach), sizes[-1] * reach))

    def _moved_between(self, least: int, largest: int) -> bool:
        each = [self.trials[role].batches for role in self.source.nulls]
        return any(null_moves(own[least][0], own[largest][0]) for own in each)

    def _lines(self, role: str) -> Lines:
        stored = self.trials[role].stored(lenient=self.source.is_steered)
        if self._bend is None:
            return Lines(stored, self.goal.lines)
        return (PooledCounts if self.source.is_steered else PooledLines)(
            stored, self.goal.lines, self._bend
        )

    def _calibrated(self, n: int) -> Rules:
        calibration = self.goal.calibration
        if calibration is None:
            return self.goal.rules
        kept = self.goal.keeps and calibration.keeps_rules(self.nulls, n)
        return calibration.template if kept else calibration.tuned(self.nulls, [n])

    def _laid_out(self, rules: Rules) -> Thresholds:
        return self.nulls[0].stored.thresholds(rules)

    def _counted_only(self, role: str) -> list[int]:
        """The sizes whose trials ended at a stop, so that no line can pass through them."""
        return [
            n for n, (first, *_) in self.trials[role].batches.items() if "stop_under" in first.attrs
        ]


def _distance(a: Thresholds, b: Thresholds) -> float:
    probits = [
        ndtri(
            np.nan_to_num([own.success, own.levels["interim_success"]], nan=1).clip(1e-9, 1 - 1e-9)
        )
        for own in (a, b)
    ]
    return np.abs(probits[0] - probits[1]).max()


def with_error_rate(alternative: xr.Dataset, nulls: Sequence[xr.Dataset]) -> xr.Dataset:
    """At each size, that of the worst null. Several nulls each have theirs too."""
    names = {f"type_i_error{end}": f"power{end}" for end in ("", "_se", "_lower", "_upper")}
    names["null_failed_share"] = "failed_share"
    each = {
        new: np.column_stack([null[old].values for null in nulls]) for new, old in names.items()
    }
    worst = np.arange(alternative.sizes["n"]), each["type_i_error"].argmax(axis=1)
    found = alternative.assign({name: ("n", values[worst]) for name, values in each.items()})
    if len(nulls) == 1:
        return found
    found = found.assign_coords(null=np.arange(1, len(nulls) + 1))
    return found.assign(
        {f"error_by_null{end}": (("n", "null"), each[f"type_i_error{end}"]) for end in ("", "_se")}
    )
