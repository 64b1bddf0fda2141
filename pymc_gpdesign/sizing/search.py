"""Algorithm 1 of Hagar and McGree, then confirmation by fresh simulations."""

import functools
import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import logit

from pymc_gpdesign.sizing.calibration import Calibration
from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.crossing import stays_above_from
from pymc_gpdesign.sizing.lines import Lines, cumulative_success
from pymc_gpdesign.sizing.slopes import Slopes
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.tails import logit_to_probit
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.rules import Rules, Thresholds

NULL, ALTERNATIVE = "null", "alternative"
SMALLEST_N = 2
# The second size lies at least this ratio from the first, and at most the next.
NEAREST_SECOND, FARTHEST_SECOND = 1.3, 8
LARGEST_MULTIPLE = 100
MOST_CONFIRMATIONS = 4
# A share of trials with one value of PP that marks the data as discrete.
VISIBLE_TOOTH = 0.01
MOST_SCANNED = 120
CURVE_POINTS = 40


class Source(Protocol):
    """Simulates. Each `round` is a fresh set of trials; round 0 explores and the rest confirm."""

    @property
    def uses_predictive(self) -> bool: ...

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
    lines: str
    bins: int
    confirm: bool


@dataclass
class Finding:
    n: int
    rules: Rules
    curve: xr.Dataset
    confirmations: list[xr.Dataset]
    null: xr.Dataset
    alternative: xr.Dataset
    notes: list[str] = field(default_factory=list)


def search(source: Source, goal: Goal) -> Finding:
    known = _Knowledge(goal)
    for hypothesis in (NULL, ALTERNATIVE):
        known.add(hypothesis, source(hypothesis, goal.n_start))
        known.rules(goal.n_start)
    second = goal.n_second or _second_size(known, goal)
    known.add(ALTERNATIVE, source(ALTERNATIVE, second))
    # PP alone is cheap, and shows whether the costly predictive null is needed a second time.
    null = source(NULL, second, pp_only=True)
    if not source.uses_predictive:
        known.add(NULL, null)
    elif _differ(known.sims[NULL][goal.n_start], null):
        known.add(NULL, source(NULL, second))

    notes: list[str] = []
    confirmations: list[xr.Dataset] = []
    while True:
        n = known.recommended()
        if (
            _tooth(known, min(known.sims[ALTERNATIVE], key=lambda size: abs(size - n)))
            > VISIBLE_TOOTH
        ):
            n, notes = _scan_teeth(source, known, goal, n)
        if not goal.confirm:
            break
        round = len(confirmations) + 1
        confirmation, fresh = _confirm(source, known, goal, n, round)
        confirmations.append(confirmation)
        if confirmation["met"] and not confirmation["oversized"]:
            break
        if round == MOST_CONFIRMATIONS:
            notes.append(_unconfirmed(confirmation, goal))
            break
        for hypothesis, sims in fresh.items():
            known.add(
                hypothesis, source(hypothesis, n, round) if "stop_under" in sims.attrs else sims
            )
    lines = known.lines
    return Finding(
        n,
        known.rules(n),
        known.curve(n),
        confirmations,
        lines[NULL].stored.sims,
        lines[ALTERNATIVE].stored.sims,
        notes,
    )


class _Knowledge:
    """The simulations so far, and the rules and power that they give at any n."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self.sims: dict[str, dict[int, xr.Dataset]] = {NULL: {}, ALTERNATIVE: {}}
        self.lines: dict[str, Lines] = {}
        self._rules = functools.cache(lambda n: goal.calibration.kept_or_tuned(self.lines[NULL], n))

    def add(self, hypothesis: str, sims: xr.Dataset) -> None:
        own = self.sims[hypothesis]
        own[sims["n"].item()] = sims
        joined = xr.concat([own[n] for n in sorted(own)], "n")
        self.lines[hypothesis] = Lines(Stored(joined), self._goal.lines, self._goal.bins)
        self._rules.cache_clear()

    def rules(self, n: int) -> Rules:
        return self._rules(self._null_size(n))

    def thresholds(self, n: int) -> Thresholds:
        return self.lines[NULL].stored.thresholds(self.rules(n))

    def power(self, n: int) -> float:
        return cumulative_success(self.lines[ALTERNATIVE].at(n), self.thresholds(n))[-1]

    def recommended(self) -> int:
        sizes, goal = self.lines[ALTERNATIVE].stored.sizes, self._goal
        low, limit = max(SMALLEST_N, sizes[0] // 4), LARGEST_MULTIPLE * goal.n_start
        n = stays_above_from(
            lambda n: self.power(n) >= goal.power, low, sizes[-1], max(limit, sizes[-1])
        )
        if n is None:
            raise _out_of_reach(goal, self.power(sizes[-1]), sizes[-1])
        return n

    def curve(self, n: int) -> xr.Dataset:
        simulated = self.lines[ALTERNATIVE].stored.sizes
        low, high = 0.75 * min(n, *simulated), 1.2 * max(n, *simulated)
        grid = np.linspace(max(SMALLEST_N, low), high, CURVE_POINTS).round().astype(int).tolist()
        sizes = sorted({*grid, *simulated, n})
        rules = [self.rules(size) for size in sizes]
        counted = [self._goal.calibration.counted(own) for own in rules]
        null = characteristics(self.lines[NULL], [self._null_size(size) for size in sizes], counted)
        curve = _with_error_rate(characteristics(self.lines[ALTERNATIVE], sizes, rules), null)
        gammas = [self.thresholds(size).success for size in sizes]
        return curve.assign(gamma=(("n", "analysis"), np.array(gammas)))

    def _null_size(self, n: int) -> int:
        """Where the null is read for size n. Far lines through it would only amplify noise."""
        sizes = sorted(self.sims[NULL])
        if len(sizes) == 1:
            return sizes[0]
        return int(np.clip(n, math.ceil(sizes[0] / NEAREST_SECOND), sizes[-1] * NEAREST_SECOND))


def _with_error_rate(alternative: xr.Dataset, null: xr.Dataset) -> xr.Dataset:
    return alternative.assign(
        type_i_error=("n", null["power"].values), type_i_error_se=("n", null["power_se"].values)
    )


def _second_size(known: _Knowledge, goal: Goal) -> int:
    first, stored = goal.n_start, known.lines[ALTERNATIVE].stored
    low = max(SMALLEST_N, first // FARTHEST_SECOND)

    def passes(n: int) -> bool:
        outcomes = decide(Slopes(stored, n, goal.bins), known.thresholds(n))
        return outcomes.success.any(axis=0).mean() >= goal.power

    n = stays_above_from(passes, low, first, LARGEST_MULTIPLE * first)
    if n is None:
        raise _out_of_reach(goal, known.power(first), first)
    smaller = min(n, math.floor(first / NEAREST_SECOND))
    if known.power(first) >= goal.power and smaller >= SMALLEST_N:
        return smaller
    return int(np.clip(n, math.ceil(first * NEAREST_SECOND), first * FARTHEST_SECOND))


def _out_of_reach(goal: Goal, power: float, n: int) -> ValueError:
    return ValueError(
        f"Power is {power:.3f} at n={n}, and is not on course to reach {goal.power:g} by "
        f"n={LARGEST_MULTIPLE * goal.n_start}. Check that the alternative lies inside H1 (a random "
        "truth that often lies outside it caps the power), or raise n_start."
    )


def _differ(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Whether the null distribution of PP moves with n, at the first or the final analysis."""
    name = "logit_pp_complete" if "logit_pp_complete" in first else "logit_pp"
    for t in (0, -1):
        a, b = (
            logit_to_probit(sims[name].isel(n=0, analysis=t).dropna("rep").values)
            for sims in (first, second)
        )
        if min(stats.ttest_ind(a, b).pvalue, stats.ks_2samp(a, b, method="asymp").pvalue) < 0.005:
            return True
    return False


def _tooth(known: _Knowledge, n: int) -> float:
    """The most power that one step in the critical value could cost, at a simulated size."""
    recorded, gamma = known.lines[ALTERNATIVE].stored.at(n), known.thresholds(n).success
    t = np.flatnonzero(~np.isnan(gamma))[-1]
    logits = np.sort(recorded.logit_pp(t)).round(3)
    at, reach = np.searchsorted(logits, logit(gamma[t])), len(logits) // 50 + 1
    values, counts = np.unique(logits, return_counts=True, equal_nan=False)
    largest = counts[np.isin(values, logits[max(at - reach, 0) : at + reach])].max(initial=0)
    return largest / len(logits) if largest >= 5 else 0.0


def _scan_teeth(source: Source, known: _Knowledge, goal: Goal, n: int) -> tuple[int, list[str]]:
    """Lines smooth over the saw-tooth of discrete data, so sizes are simulated one by one."""
    caution = "The data are discrete, so power is saw-toothed in n and may dip below target above"
    if source.uses_predictive:
        return n, [f"{caution} n={n}. Simulate the next few sizes if the trial may overrun."]

    def power(size: int) -> float:
        for hypothesis in (NULL, ALTERNATIVE):
            if size not in known.sims[hypothesis]:
                known.add(hypothesis, source(hypothesis, size))
        return known.power(size)

    notes = []
    for top in range(n, n + MOST_SCANNED):
        if power(top) - _tooth(known, top) >= goal.power:
            break
    else:
        notes.append(f"{caution} n={top}, the largest size that was tried.")
    while top > max(SMALLEST_N, n - MOST_SCANNED) and power(top - 1) >= goal.power:
        top -= 1
    return top, notes


def _confirm(
    source: Source, known: _Knowledge, goal: Goal, n: int, round: int
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    rules = {ALTERNATIVE: known.rules(n), NULL: goal.calibration.counted(known.rules(n))}
    fresh, found = {}, {}
    for hypothesis, own in rules.items():
        fresh[hypothesis] = source(
            hypothesis, n, round, stop_under=own if source.uses_predictive else None
        )
        found[hypothesis] = characteristics(Lines(Stored(fresh[hypothesis])), [n], [own])
    confirmed = _with_error_rate(found[ALTERNATIVE], found[NULL]).isel(n=0)
    reps, alpha = confirmed.attrs["reps"], goal.calibration.alpha
    power_noise, error_noise = (math.sqrt(p * (1 - p) / reps) for p in (goal.power, alpha))
    met = (confirmed["power"] >= goal.power - 2 * power_noise) & (
        confirmed["type_i_error"] <= alpha + 2 * error_noise
    )
    oversized = (confirmed["power"] > known.power(n) + 4 * power_noise) & (n > SMALLEST_N)
    return confirmed.assign(met=met, oversized=oversized), fresh


def _unconfirmed(confirmation: xr.Dataset, goal: Goal) -> str:
    verdict = "a smaller trial may do" if confirmation["met"] else "do not rely on this size"
    return (
        f"After {MOST_CONFIRMATIONS} rounds, fresh simulations at n={confirmation['n'].item()} "
        f"give power {confirmation['power'].item():.3f} (target {goal.power:g}) and type I error "
        f"{confirmation['type_i_error'].item():.4f} (at most {goal.calibration.alpha:g}): "
        f"{verdict}. Run again with n_start near it, and more reps."
    )
