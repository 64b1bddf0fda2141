"""What a search's simulations so far say about any n."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.tuning import UnattainableError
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
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.outcomes import widths_at_the_stop
from pymc_gpdesign.sizing.search.crossing import stays_above_from
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    LARGEST_MULTIPLE,
    LEAST_SECOND_RATIO,
    Purpose,
    SearchGoal,
    TrialSource,
)
from pymc_gpdesign.sizing.search.null_stability import null_moves
from pymc_gpdesign.sizing.search.trials import Trials
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.rules import FALSE_CLAIM, Rules, Thresholds

CURVE_POINTS = 40
# Thresholds that steer the null's trials are tuned again, until they move less than this probit.
MOST_RETUNINGS, SETTLED = 4, 0.02


class SteeringAttempt(NamedTuple):
    """Rules, the nulls' trials that ran under them by role, and their error rate in those."""

    rules: Rules
    trials: dict[str, xr.Dataset]
    error_rate: float


class SearchState:
    """All the trials of a search so far, from which it estimates the rules and power at any n.

    Attributes
    ----------
    trials : dict of str to Trials
        The simulations of each scenario, by its role. A null whose trials are steered by futility
        that does not bind has a second entry, for the trials that obey it.
    lines : callable
        ``lines(role)`` returns that scenario's evidence at any n.
    """

    def __init__(self, source: TrialSource, goal: SearchGoal) -> None:
        self.source, self.goal = source, goal
        forms = len(self.null_rules(goal.template)) if source.is_steered else 1
        self._null_keys = {
            role: [role, f"{role}, obeying futility"][:forms] for role in source.nulls
        }
        keys = [*itertools.chain(*self._null_keys.values()), ALTERNATIVE]
        self.trials = {key: Trials() for key in keys}
        self._curvature: float | None = HIGH_CURVATURE if source.is_steered else LOW_CURVATURE
        self.lines = functools.cache(self._lines)
        self._rules = functools.cache(self._calibrated)
        self._nulls_move = functools.cache(self._nulls_differ)
        self._steering_rules = goal.template
        # By size: the attempt that was kept where steering thresholds did not settle.
        self._unsettled: dict[int, SteeringAttempt] = {}

    def add(self, role: str, sims: xr.Dataset) -> None:
        """Add a batch of one scenario's trials, and forget the estimates that it changes."""
        self.trials[role].add(sims)
        self.lines.cache_clear()
        if role != ALTERNATIVE:
            self._rules.cache_clear()

    def adopt(self, rules: Rules) -> None:
        """Treat these rules as if the user had given them: they are kept while they hold alpha."""
        assert self.goal.calibration is not None
        self.goal = replace(self.goal, calibration=replace(self.goal.calibration, rules=rules))
        self._rules.cache_clear()

    def set_curvature(self, curvature: float | None) -> None:
        """Set how far pooled lines may be off. With None, each size is counted on its own."""
        if curvature != self._curvature:
            self._curvature = curvature
            self.lines.cache_clear()
            self._rules.cache_clear()

    @property
    def counts_each_size(self) -> bool:
        """Whether a simulated size is estimated from its own trials alone, without pooling."""
        return self._curvature is None

    @property
    def trusts_lines(self) -> bool:
        """Whether lines are taken to hold far from the simulated sizes."""
        return self._curvature == LOW_CURVATURE

    def simulate(self, n: int, round: int = 0, reps: int | None = None) -> None:
        """Simulate the alternative at size n."""
        source, rules = self.source, self.rules(n)
        if source.is_steered:
            sims = source(ALTERNATIVE, n, round, reps=reps, stop_under=rules, past_success=True)
        else:
            settled_for = rules if source.uses_predictive else None
            purpose = Purpose.under([rules], self.goal.criterion)
            sims = source(
                ALTERNATIVE, n, round, reps=reps, purpose=purpose, settled_for=settled_for
            )
        self.add(ALTERNATIVE, sims)

    def simulate_nulls(self, n: int, round: int = 0, reps: int | None = None) -> None:
        """Simulate every null at size n.

        If thresholds steer the trials, the trials are run again until the thresholds settle.
        """
        source = self.source
        if self.goal.calibration is None:
            return
        if not source.is_steered:
            purpose = Purpose(self._provisional_thresholds, tunes=True)
            for role in source.nulls:
                for size in self._stopped_sizes(role):
                    self.trials[role].batches[size] = [source(role, size)]
                self.add(role, source(role, n, round, reps=reps, purpose=purpose))
            return
        self._unsettled.pop(n, None)
        attempts = list[SteeringAttempt]()
        for _ in range(MOST_RETUNINGS):
            steering = self._steering_rules
            trials = {
                key: source(role, n, round, reps=reps, stop_under=rules, past_success=True)
                for role, keys in self._null_keys.items()
                for key, rules in zip(keys, self.null_rules(steering), strict=True)
            }
            self._put_nulls(n, trials, replacing=bool(attempts))
            used, tuned = map(self.nulls[0].stored.thresholds, (steering, self.rules(n)))
            if not tuned.steers_by_success or _probit_distance(used, tuned) < SETTLED:
                return
            attempts.append(SteeringAttempt(steering, trials, self.error_rate(n, steering)))
            self._steering_rules = self.rules(n)
        # Tuning has read trials that other thresholds steered, and was misled. Only the error rate
        # of each attempt in its own trials is sure.
        holding = [attempt for attempt in attempts if self._holds_alpha(attempt, n)]
        kept = max(holding, key=lambda attempt: attempt.error_rate, default=attempts[-1])
        self._unsettled[n] = kept
        self._put_nulls(n, kept.trials, replacing=True)

    def _provisional_thresholds(self, null: StoredTrials) -> list[Thresholds]:
        """Return the thresholds that one null's trials would lead to, and any that may stay."""
        calibration = self.goal.calibration
        assert calibration is not None
        candidates = [calibration.template] * (self.goal.keeps and calibration.may_keep_rules)
        try:
            candidates.append(calibration.tuned([Lines(null)], null.sizes))
        except UnattainableError:  # if that holds of the exact fits too, their tuning will say so
            candidates.append(calibration.template)
        forms = [form for rules in candidates for form in self.null_rules(rules)]
        return [null.thresholds(form, FALSE_CLAIM) for form in forms]

    def _put_nulls(self, n: int, trials: dict[str, xr.Dataset], *, replacing: bool) -> None:
        """Add a batch of each null's trials at size n, perhaps in place of the latest."""
        for key, sims in trials.items():
            if replacing:
                self.trials[key].batches[n].pop()
            self.add(key, sims)

    def _holds_alpha(self, attempt: SteeringAttempt, n: int) -> bool:
        assert self.goal.calibration is not None
        return attempt.error_rate <= self.goal.calibration.allowed_rate(self.nulls, [n])

    def _unsettled_near(self, n: int) -> SteeringAttempt | None:
        """Return the attempt that was kept at the nulls' nearest size, if none settled there."""
        return self._unsettled.get(min(self.null_sizes, key=lambda size: abs(size - n), default=n))

    def tuning_notes(self, n: int) -> list[str]:
        """Return a note if the thresholds for size n steer the trials, and did not settle."""
        if (kept := self._unsettled_near(n)) is None:
            return []
        verdict = (
            f"These hold alpha, with an error rate of {kept.error_rate:.3g}, but laxer ones may "
            "too."
            if self._holds_alpha(kept, self.null_size(n))
            else f"The last that were tried err at a rate of {kept.error_rate:.3g}, and these are "
            "stricter."
        )
        return [
            "The thresholds for success change how the trials run, and tuning them did not settle. "
            f"{verdict} Check the error rate by simulating the null with stop_under=rules."
        ]

    @property
    def nulls(self) -> list[Lines]:
        return [self.lines(key) for keys in self._null_keys.values() for key in keys]

    @property
    def alternative(self) -> Lines:
        return self.lines(ALTERNATIVE)

    @property
    def sizes(self) -> list[int]:
        """The sizes at which the alternative has been simulated."""
        return self.trials[ALTERNATIVE].sizes

    @property
    def null_sizes(self) -> list[int]:
        return self.trials[self.source.nulls[0]].sizes if self.source.nulls else []

    def nearest_size(self, n: int) -> int:
        """Return the simulated size that is nearest to n."""
        return min(self.sizes, key=lambda size: abs(size - n))

    def effective_reps(self, n: int) -> np.ndarray:
        """Return the effective numbers of trials at n: the alternative's, and the least null's."""
        nulls = [null.effective_reps(self.null_size(n)) for null in self.nulls]
        return np.array([self.alternative.effective_reps(n), min(nulls, default=1)])

    def rules(self, n: int) -> Rules:
        """Return the rules for size n, calibrated if they need to be."""
        return self._rules(self.null_size(n))

    def null_rules(self, rules: Rules) -> list[Rules]:
        """Return each form of these rules under which errors are counted."""
        calibration = self.goal.calibration
        return calibration.null_rules(rules, self.source.protocol) if calibration else [rules]

    def is_tuned(self, n: int) -> bool:
        """Return whether calibration has changed the rules for size n."""
        return self.rules(n) != self.goal.template

    def thresholds(self, n: int) -> Thresholds:
        return self.alternative.stored.thresholds(self.rules(n), self.goal.criterion)

    def power_or_width(
        self, n: int, rules: Rules | None = None, mixture: Sequence[WeightedEvidence] = ()
    ) -> float:
        """Return the power at n or, if the goal is a width, the largest mean width of a target.

        By default the rules and the evidence are the state's own for n.
        """
        thresholds = self.alternative.stored.thresholds(rules or self.rules(n), self.goal.criterion)
        mixture = mixture or self.alternative.at(n)
        if self.goal.power is not None:
            return cumulative_success(mixture, thresholds)[-1]
        estimated, means = list(self.alternative.stored.protocol.estimated), []
        for evidence, weight, *_ in mixture:
            widths = widths_at_the_stop(decide(evidence, thresholds))[estimated]
            means.append(weight * np.nanmean(widths, axis=1))
        return max(np.sum(means, axis=0).max(), 1e-300)

    def error_rate(self, null_n: int, rules: Rules) -> float:
        """Return the type I error rate of the worst null, read at size `null_n`."""
        assert self.goal.calibration is not None
        return max(
            cumulative_success(null.at(null_n), null.stored.thresholds(form, FALSE_CLAIM))[-1]
            for null in self.nulls
            for form in self.goal.calibration.null_rules_for(null.stored, rules)
        )

    def score(self, n: int, rules: Rules | None = None) -> float:
        """Return `power_or_width` on the scale of `SearchGoal.score`."""
        return self.goal.score(self.power_or_width(n, rules))

    def crossing(self, target: Callable[[int], float]) -> int | None:
        """Return the least n from which the score stays above a target that may depend on n."""
        sizes, goal = self.sizes, self.goal
        low, limit = goal.round_up(sizes[0] // 4), max(LARGEST_MULTIPLE * goal.n_start, sizes[-1])

        def passes(steps: int) -> bool:
            return self.score(steps * goal.step) >= target(steps * goal.step)

        steps = stays_above_from(passes, *(size // goal.step for size in (low, sizes[-1], limit)))
        return steps and steps * goal.step

    def recommended(self) -> int:
        """Return the least n that meets the goal. Raise if there is none, or subjects run out."""
        goal, largest = self.goal, self.sizes[-1]
        if (n := self.crossing(lambda n: goal.target_score)) is None:
            raise goal.out_of_reach(self.power_or_width(largest), largest)
        if n > largest and (reason := self.source.shortfall(n)):
            raise ValueError(
                f"{goal.describe(self.power_or_width(largest))} at n={largest}, and "
                f"{goal.power or goal.mean_width:g} needs about n={n}. {reason}"
            )
        return n

    def curve(self, n: int) -> xr.Dataset:
        """Return the operating characteristics over sizes around n, each under its own rules."""
        goal, included = self.goal, [n, *self.sizes]
        below, above = (1, 1) if self.source.is_steered else (0.75, 1.2)
        grid = np.linspace(below * min(included), above * max(included), CURVE_POINTS).round()
        sizes = sorted({*map(goal.round_up, grid.tolist()), *included})
        rules = [self.rules(size) for size in sizes]
        curve = characteristics(
            self.alternative,
            sizes,
            rules,
            goal.ci_prob,
            goal.criterion,
            widths=goal.power is None,
            corrects=False,
        )
        if goal.calibration is not None:
            null_sizes = list(map(self.null_size, sizes))
            by_form = list(zip(*map(self.null_rules, rules), strict=True))
            nulls = [
                worst_of(
                    characteristics(
                        self.lines(key),
                        null_sizes,
                        forms,
                        goal.ci_prob,
                        FALSE_CLAIM,
                        corrects=False,
                    )
                    for key, forms in zip(itertools.cycle(keys), by_form)
                )
                for keys in self._null_keys.values()
            ]
            curve = with_error_rate(curve, nulls)
        gammas = np.array([self.thresholds(size).success for size in sizes])
        curve = curve.assign(gamma=(("n", "analysis", "hypothesis"), gammas))
        return self.alternative.stored.protocol.handed_out(curve)

    def null_size(self, n: int) -> int:
        """Return the size at which the nulls are read for size n.

        It stays near their simulated sizes, as lines far beyond those would only amplify noise.
        """
        sizes = self.null_sizes or [n]
        has_lines, is_spread = not self.source.is_steered, sizes[-1] >= LEAST_SIZE_RATIO * sizes[0]
        pools = has_lines and len(sizes) > 1 and not self.counts_each_size
        if pools and not (is_spread and self._nulls_move(sizes[0], sizes[-1])):
            # The sizes differ by their noise alone, so they are read where their trials centre.
            trials = [self.nulls[0].stored.at(size).trials for size in sizes]
            return round(np.average(sizes, weights=trials))
        ratio = LEAST_SECOND_RATIO if has_lines and is_spread else 1
        return int(np.clip(n, math.ceil(sizes[0] / ratio), sizes[-1] * ratio))

    def _nulls_differ(self, least: int, largest: int) -> bool:
        by_null = [self.trials[role].batches for role in self.source.nulls]
        return any(null_moves(batches[least][0], batches[largest][0]) for batches in by_null)

    def _lines(self, role: str) -> Lines:
        stored = self.trials[role].stored(self.source.reps, lenient=self.source.is_steered)
        if self._curvature is None:
            return Lines(stored, self.goal.lines)
        pooled = PooledCounts if self.source.is_steered else PooledLines
        return pooled(stored, self.goal.lines, self._curvature)

    def _calibrated(self, n: int) -> Rules:
        calibration = self.goal.calibration
        if calibration is None:
            return self.goal.rules
        if (attempt := self._unsettled_near(n)) and self._holds_alpha(attempt, n):
            return attempt.rules
        kept = self.goal.keeps and calibration.keeps_rules(self.nulls, n)
        return calibration.template if kept else calibration.tuned(self.nulls, [n])

    def _stopped_sizes(self, role: str) -> list[int]:
        """Return the sizes whose trials ended at a stop, so that no line can pass through them."""
        return [
            n for n, (first, *_) in self.trials[role].batches.items() if "stop_under" in first.attrs
        ]


def _probit_distance(a: Thresholds, b: Thresholds) -> float:
    """Return the largest difference between the probits of two sets of thresholds for success."""
    levels = [[side.success, side.levels["interim_success"]] for side in (a, b)]
    probits = ndtri(np.nan_to_num(levels, nan=1).clip(1e-9, 1 - 1e-9))
    return np.abs(probits[0] - probits[1]).max()


def worst_of(figures: Iterable[xr.Dataset]) -> xr.Dataset:
    """Return, at each size, the one of a null's sets of figures that has the highest error rate."""
    return functools.reduce(lambda a, b: a.where(a["power"] >= b["power"], b), figures)


def with_error_rate(alternative: xr.Dataset, nulls: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the alternative's figures with the worst null's type I error rate at each size.

    If there are several nulls, `error_by_null` has the rate of each.
    """
    names = {f"type_i_error{end}": f"power{end}" for end in ("", "_se", "_lower", "_upper")}
    by_null = {
        new: np.column_stack([null[old].values for null in nulls]) for new, old in names.items()
    }
    worst = np.arange(alternative.sizes["n"]), by_null["type_i_error"].argmax(axis=1)
    figures = alternative.assign({name: ("n", values[worst]) for name, values in by_null.items()})
    # Failed fits under any null could have made that one the worst.
    highest = np.max([null["power"].values + null["failed_share"].values for null in nulls], axis=0)
    figures["null_failed_share"] = "n", (highest - figures["type_i_error"].values).round(12)
    if len(nulls) == 1:
        return figures
    figures = figures.assign_coords(null=np.arange(1, len(nulls) + 1))
    return figures.assign(
        {
            f"error_by_null{end}": (("n", "null"), by_null[f"type_i_error{end}"])
            for end in ("", "_se")
        }
    )
