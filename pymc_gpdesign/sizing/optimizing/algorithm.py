"""From the fixed design, through one simulation at many looks, to a schedule that is confirmed."""

import itertools
import json
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.tuning import LARGEST_PROBIT
from pymc_gpdesign.sizing.evidence.lines import cumulative_success
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.optimizing.comparison import comparison
from pymc_gpdesign.sizing.optimizing.lattice import Lattice
from pymc_gpdesign.sizing.optimizing.objective import Objective, Paths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule
from pymc_gpdesign.sizing.optimizing.smooth import Process, Smooth
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.search.algorithm import explored, recommendation
from pymc_gpdesign.sizing.search.confirmation import confirmed_size
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, NEAREST_SECOND, Goal, Source
from pymc_gpdesign.sizing.search.sawtooth import is_saw_toothed
from pymc_gpdesign.sizing.search.state import SearchState
from pymc_gpdesign.trial.rules import Rules

# The looks that are simulated, as multiples of the fixed design's size, and how many.
SPAN, LOOKS, DISCRETE_LOOKS = (0.2, 1.6), 12, 64
# With a larger fixed design, the teeth of discrete data are too fine to be worth finding.
LARGEST_DISCRETE = 150
# Times `reps`: the trials on which the thresholds of the chosen looks are tuned.
NULL_TUNING, TUNING, DISCRETE_TUNING = 10, 6, 5
# For discrete data, the best few schedules at each of these guards have their looks simulated
# again.
GUARDS, SHORTLIST = (-1.5, 0.0, 1.5), 3
# How many are then tried at each guard. The best designs often meet a target only narrowly.
FINALISTS = {0.0: 1, 1.0: 3}
# If the model is further off than this in the probits of both targets together, the looks move.
LARGEST_CORRECTION, MOST_CORRECTIONS = 0.05, 3
# Of the probits of PP in which a trial goes on.
NARROWEST = 0.05
# Of the simulations, after those of the confirmations.
GRID_ROUND, SHORTLIST_ROUND, TUNING_ROUND = 100, 101, 102


class Looks(Source, Protocol):
    def at_sizes(self, sizes: list[int]) -> "Looks":
        """The same for analyses of these sizes."""

    @property
    def smallest(self) -> int:
        """The n below which its looks collide."""


class UnmetError(ValueError):
    """No design meets the targets. `nearest` has the one that came closest."""

    nearest: dict[str, Any]


@dataclass(frozen=True)
class DesignTargets:
    goal: Goal
    objective: Objective
    analyses: int
    n_max: int | None
    reps: int

    @property
    def error_and_power(self) -> tuple[float, float]:
        assert self.goal.calibration is not None
        return self.goal.calibration.alpha, self.goal.power or 0

    @property
    def counts(self) -> range:
        """Where analyses have a cost, fewer may be better."""
        return range(1 if callable(self.objective.minimize) else self.analyses, self.analyses + 1)


def optimized(source: Looks, targets: DesignTargets) -> tuple[Recommendation, Looks]:
    fixed, _ = explored(source, targets.goal)
    n = fixed.recommended()
    discrete = is_saw_toothed(fixed, n) and n <= LARGEST_DISCRETE
    sizes = _grid(source, n, targets, discrete)
    n_max = min(targets.n_max or sizes[-1], sizes[-1])
    if n_max < n and fixed.attained(n_max) < targets.error_and_power[1] - (
        0.05 if discrete else 0.02
    ):
        raise _unmet(targets, [n_max], fixed.rules(n_max), fixed.attained(n_max))
    paths = _paths(source, sizes, GRID_ROUND, targets.reps)
    *nulls, alternative = (Process(own, targets.objective, targets.analyses) for own in paths)
    model = Smooth(
        nulls, alternative, targets.objective, *targets.error_and_power, (sizes[0], sizes[-1])
    )
    if discrete:
        state, schedule = _discrete(source, targets, model, paths, n_max)
    else:
        state, schedule, model = _continuous(source, targets, model, n_max)
    first = int(schedule.sizes[0])
    if (power := state.attained(first)) < targets.error_and_power[1]:
        raise _unmet(targets, schedule.sizes.astype(int).tolist(), state.rules(first), power)
    state.simulate(
        max(math.floor(first / NEAREST_SECOND), state.goal.smallest)
        if first > state.goal.smallest
        else first + 1
    )

    def retuned(round: int) -> tuple[int, list[str]]:
        if round > 1 and not discrete:
            _tune(state, schedule)
        return first, []

    found = recommendation(state, *confirmed_size(state, retuned))
    table = comparison(model, targets.analyses, (fixed, n), (state, first))
    settings = {"minimize": targets.objective.name, "comparison": json.dumps(table)}
    return replace(found, curve=found.curve.assign_attrs(settings)), state.source  # type: ignore[return-value]


def _grid(source: Looks, n: int, targets: DesignTargets, discrete: bool) -> list[int]:
    top = max(math.ceil(SPAN[1] * n), targets.analyses + 2)
    top = min(top, max(targets.n_max, targets.analyses + 2)) if discrete and targets.n_max else top
    while top > n and source.shortfall(top):
        top = math.floor(0.95 * top)
    least = max(min(SPAN[0] * n, top / (targets.analyses + 1)), 1)
    return (
        np.unique(np.linspace(least, top, DISCRETE_LOOKS if discrete else LOOKS).round())
        .astype(int)
        .tolist()
    )


def _paths(source: Looks, sizes: list[int], round: int, reps: int) -> list[Paths]:
    own, roles = source.at_sizes(sizes), (*source.nulls, ALTERNATIVE)
    source.expect(sizes[0], reps * len(roles))
    return [
        Paths.of(Stored(own(role, sizes[0], round, reps=reps)).at(sizes[0]).hypotheses[0])
        for role in roles
    ]


def _continuous(
    source: Looks, targets: DesignTargets, model: Smooth, n_max: int
) -> tuple[SearchState, Schedule, Smooth]:
    wanted, tried = targets.error_and_power, dict[tuple, SearchState]()
    for _ in range(MOST_CORRECTIONS):
        schedule = _cheapest(model, targets, n_max)
        if (key := tuple(schedule.sizes)) not in tried:
            tried[key] = _simulated(source, targets, schedule, (NULL_TUNING, TUNING))
        state = tried[key]
        real, before = _figures(state, schedule.rules()), model
        model = model.corrected(schedule, real, wanted)
        gap = ndtri(model.power) - ndtri(before.power) - ndtri(model.alpha) + ndtri(before.alpha)
        if _tune(state, schedule):
            if abs(gap) < LARGEST_CORRECTION:
                break
        else:  # so that chance does not leave the next one short too
            wanted = wanted[0], wanted[1] + 2 * share_se(wanted[1], TUNING * targets.reps)
            model = model.corrected(schedule, real, wanted)
    return state, schedule, model.corrected(schedule, real, targets.error_and_power)


def _cheapest(model: Smooth, targets: DesignTargets, n_max: int) -> Schedule:
    """One with an analysis that no trial goes on from is a shorter one, and wins only by noise."""
    shortest, *longer = (model.best(count, n_max) for count in targets.counts)
    whole = [own for own in longer if (own[0].upper[:-1] - own[0].lower > NARROWEST).all()]
    return min([shortest, *whole], key=lambda own: own[1])[0]


def _discrete(
    source: Looks, targets: DesignTargets, model: Smooth, paths: list[Paths], n_max: int
) -> tuple[SearchState, Schedule]:
    """The shortlist is judged on new trials, so that no schedule wins by the luck of the first."""
    lattice = Lattice(paths, targets.objective, targets.analyses, *targets.error_and_power)
    starts = [model.best(count, n_max)[0] for count in targets.counts]
    shortlist = [
        own.schedule
        for start in starts
        for guard in GUARDS
        for own in lattice.ranked(start, n_max, guard)[:SHORTLIST]
    ]
    sizes = np.unique(np.concatenate([own.sizes for own in shortlist])).tolist()
    again = _paths(source, sizes, SHORTLIST_ROUND, DISCRETE_TUNING * targets.reps)
    lattice = Lattice(again, targets.objective, targets.analyses, *targets.error_and_power)
    finalists: dict[tuple, Schedule] = {}
    for guard, count in FINALISTS.items():
        found = [lattice.ranked(start, n_max, guard) for start in shortlist[::SHORTLIST]]
        distinct = {
            tuple(np.concatenate(own.schedule)): own.schedule
            for own in sorted(itertools.chain(*found), key=lambda own: own[:2])
        }
        finalists |= dict(itertools.islice(distinct.items(), count))
    for schedule in finalists.values():
        state = _simulated(source, targets, schedule, (DISCRETE_TUNING, DISCRETE_TUNING))
        error, power = _figures(state, schedule.rules())
        if error <= targets.error_and_power[0] and power >= targets.error_and_power[1]:
            break
    return state, schedule


def _simulated(
    source: Looks, targets: DesignTargets, schedule: Schedule, times: tuple[int, int]
) -> SearchState:
    """`times` the repetitions, under each null and under the alternative."""
    sizes = schedule.sizes.astype(int).tolist()
    own = source.at_sizes(sizes)
    state = SearchState(own, replace(targets.goal, n_start=sizes[0], smallest=own.smallest))
    state.reweigh(None)
    state.adopt(schedule.rules())
    source.expect(sizes[0], targets.reps * (times[0] * len(source.nulls) + times[1]))
    for role in (*source.nulls, ALTERNATIVE):
        state.add(role, own(role, sizes[0], TUNING_ROUND))
        state.add(
            role,
            own(
                role,
                sizes[0],
                TUNING_ROUND + 1,
                reps=(times[role == ALTERNATIVE] - 1) * targets.reps,
            ),
        )
    return state


def _figures(state: SearchState, rules: Rules) -> tuple[float, float]:
    """The error rate and power."""
    n = state.goal.n_start
    errors = [
        cumulative_success(own.at(n), own.stored.thresholds(rules))[-1] for own in state.nulls
    ]
    return max(errors), state.attained(n, rules)


def _tune(state: SearchState, schedule: Schedule) -> bool:
    """Only two numbers are fitted to the trials: a shift of the floors, and one of the rest.

    Returns whether power was reached.
    """
    calibration, n = state.goal.calibration, state.goal.n_start
    assert calibration is not None

    def tuned(shift: float) -> Rules:
        floors = schedule.lower + shift
        return replace(calibration, rules=schedule._replace(lower=floors).rules()).tuned(
            state.nulls, [n]
        )

    def reaches(shift: float) -> bool:
        return state.attained(n, tuned(shift)) >= (state.goal.power or 0)

    low, high = -LARGEST_PROBIT / 2, 1.0
    while (reached := reaches(low)) and high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if reaches(middle) else (low, middle)
    state.adopt(tuned(low))
    return reached


def _unmet(targets: DesignTargets, sizes: list[int], rules: Rules, power: float) -> UnmetError:
    alpha, wanted = targets.error_and_power
    within = f" within n_max={targets.n_max}" if targets.n_max else ""
    error = UnmetError(
        f"No design was found with power {wanted:g} at alpha={alpha:g}{within}. The nearest has "
        f"analyses at {', '.join(map(str, sizes))} and {rules!r}, with power {power:.3f}. It is in "
        "this error's `nearest`. Raise n_max or alpha, or lower power."
    )
    error.nearest = {"sample_sizes": tuple(sizes), "rules": rules, "power": float(power)}
    return error
