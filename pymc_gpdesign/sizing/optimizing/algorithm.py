"""From the fixed design, through one simulation at many looks, to a schedule that is confirmed."""

import itertools
import json
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.tuning import STRICTEST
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
from pymc_gpdesign.sizing.search.confirmation import MOST_CONFIRMATIONS, confirm, unconfirmed
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, NEAREST_SECOND, Goal, Source
from pymc_gpdesign.sizing.search.knowledge import Knowledge
from pymc_gpdesign.sizing.search.teeth import is_saw_toothed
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
class Wish:
    goal: Goal
    objective: Objective
    analyses: int
    n_max: int | None
    reps: int

    @property
    def targets(self) -> tuple[float, float]:
        assert self.goal.calibration is not None
        return self.goal.calibration.alpha, self.goal.power or 0

    @property
    def counts(self) -> range:
        """Where analyses have a cost, fewer may be better."""
        return range(1 if callable(self.objective.minimize) else self.analyses, self.analyses + 1)


def optimized(source: Looks, wish: Wish) -> tuple[Recommendation, Looks]:
    fixed, _ = explored(source, wish.goal)
    n = fixed.recommended()
    discrete = is_saw_toothed(fixed, n) and n <= LARGEST_DISCRETE
    sizes = _grid(source, n, wish, discrete)
    n_max = min(wish.n_max or sizes[-1], sizes[-1])
    if n_max < n and fixed.attained(n_max) < wish.targets[1] - (0.05 if discrete else 0.02):
        raise _unmet(wish, [n_max], fixed.rules(n_max), fixed.attained(n_max))
    paths = _paths(source, sizes, GRID_ROUND, wish.reps)
    *nulls, alternative = (Process(own, wish.objective, wish.analyses) for own in paths)
    model = Smooth(nulls, alternative, wish.objective, *wish.targets, (sizes[0], sizes[-1]))
    if discrete:
        known, schedule = _discrete(source, wish, model, paths, n_max)
    else:
        known, schedule, model = _continuous(source, wish, model, n_max)
    first, confirmations, notes = int(schedule.sizes[0]), list[xr.Dataset](), []
    if (power := known.attained(first)) < wish.targets[1]:
        raise _unmet(wish, schedule.sizes.astype(int).tolist(), known.rules(first), power)
    known.simulate(
        max(math.floor(first / NEAREST_SECOND), known.goal.smallest)
        if first > known.goal.smallest
        else first + 1
    )
    while wish.goal.confirm:
        confirmation, agrees, fresh = confirm(known, first, len(confirmations) + 1)
        confirmations.append(confirmation)
        if agrees or len(confirmations) == MOST_CONFIRMATIONS:
            notes += [] if agrees else unconfirmed(confirmation, known)
            break
        for role, sims in fresh.items():
            known.add(role, sims)
        if not discrete:
            _tune(known, schedule)
    found = recommendation(known, first, confirmations, notes)
    table = comparison(model, wish.analyses, (fixed, n), (known, first))
    settings = {"minimize": wish.objective.name, "comparison": json.dumps(table)}
    return replace(found, curve=found.curve.assign_attrs(settings)), known.source  # type: ignore[return-value]


def _grid(source: Looks, n: int, wish: Wish, discrete: bool) -> list[int]:
    top = max(math.ceil(SPAN[1] * n), wish.analyses + 2)
    top = min(top, max(wish.n_max, wish.analyses + 2)) if discrete and wish.n_max else top
    while top > n and source.shortfall(top):
        top = math.floor(0.95 * top)
    least = max(min(SPAN[0] * n, top / (wish.analyses + 1)), 1)
    return (
        np.unique(np.linspace(least, top, DISCRETE_LOOKS if discrete else LOOKS).round())
        .astype(int)
        .tolist()
    )


def _paths(source: Looks, sizes: list[int], round: int, reps: int) -> list[Paths]:
    own, roles = source.at_sizes(sizes), (*source.nulls, ALTERNATIVE)
    source.expect(sizes[0], reps * len(roles))
    return [Paths.of(Stored(own(role, sizes[0], round, reps=reps)).at(sizes[0])) for role in roles]


def _continuous(
    source: Looks, wish: Wish, model: Smooth, n_max: int
) -> tuple[Knowledge, Schedule, Smooth]:
    wanted, tried = wish.targets, dict[tuple, Knowledge]()
    for _ in range(MOST_CORRECTIONS):
        schedule = _cheapest(model, wish, n_max)
        if (key := tuple(schedule.sizes)) not in tried:
            tried[key] = _simulated(source, wish, schedule, (NULL_TUNING, TUNING))
        known = tried[key]
        real, before = _figures(known, schedule.rules()), model
        model = model.corrected(schedule, real, wanted)
        gap = ndtri(model.power) - ndtri(before.power) - ndtri(model.alpha) + ndtri(before.alpha)
        if _tune(known, schedule):
            if abs(gap) < LARGEST_CORRECTION:
                break
        else:  # so that chance does not leave the next one short too
            wanted = wanted[0], wanted[1] + 2 * share_se(wanted[1], TUNING * wish.reps)
            model = model.corrected(schedule, real, wanted)
    return known, schedule, model.corrected(schedule, real, wish.targets)


def _cheapest(model: Smooth, wish: Wish, n_max: int) -> Schedule:
    """One with an analysis that no trial goes on from is a shorter one, and wins only by noise."""
    shortest, *longer = (model.best(count, n_max) for count in wish.counts)
    whole = [own for own in longer if (own[0].upper[:-1] - own[0].lower > NARROWEST).all()]
    return min([shortest, *whole], key=lambda own: own[1])[0]


def _discrete(
    source: Looks, wish: Wish, model: Smooth, paths: list[Paths], n_max: int
) -> tuple[Knowledge, Schedule]:
    """The shortlist is judged on new trials, so that no schedule wins by the luck of the first."""
    lattice = Lattice(paths, wish.objective, wish.analyses, *wish.targets)
    starts = [model.best(count, n_max)[0] for count in wish.counts]
    shortlist = [
        own.schedule
        for start in starts
        for guard in GUARDS
        for own in lattice.ranked(start, n_max, guard)[:SHORTLIST]
    ]
    sizes = np.unique(np.concatenate([own.sizes for own in shortlist])).tolist()
    again = _paths(source, sizes, SHORTLIST_ROUND, DISCRETE_TUNING * wish.reps)
    lattice = Lattice(again, wish.objective, wish.analyses, *wish.targets)
    finalists: dict[tuple, Schedule] = {}
    for guard, count in FINALISTS.items():
        found = [lattice.ranked(start, n_max, guard) for start in shortlist[::SHORTLIST]]
        distinct = {
            tuple(np.concatenate(own.schedule)): own.schedule
            for own in sorted(itertools.chain(*found), key=lambda own: own[:2])
        }
        finalists |= dict(itertools.islice(distinct.items(), count))
    for schedule in finalists.values():
        known = _simulated(source, wish, schedule, (DISCRETE_TUNING, DISCRETE_TUNING))
        error, power = _figures(known, schedule.rules())
        if error <= wish.targets[0] and power >= wish.targets[1]:
            break
    return known, schedule


def _simulated(source: Looks, wish: Wish, schedule: Schedule, times: tuple[int, int]) -> Knowledge:
    """`times` the repetitions, under each null and under the alternative."""
    sizes = schedule.sizes.astype(int).tolist()
    own = source.at_sizes(sizes)
    known = Knowledge(own, replace(wish.goal, n_start=sizes[0], smallest=own.smallest))
    known.reweigh(None)
    known.adopt(schedule.rules())
    source.expect(sizes[0], wish.reps * (times[0] * len(source.nulls) + times[1]))
    for role in (*source.nulls, ALTERNATIVE):
        known.add(role, own(role, sizes[0], TUNING_ROUND))
        known.add(
            role,
            own(
                role, sizes[0], TUNING_ROUND + 1, reps=(times[role == ALTERNATIVE] - 1) * wish.reps
            ),
        )
    return known


def _figures(known: Knowledge, rules: Rules) -> tuple[float, float]:
    """The error rate and power."""
    n = known.goal.n_start
    errors = [
        cumulative_success(own.at(n), own.stored.thresholds(rules))[-1] for own in known.nulls
    ]
    return max(errors), known.attained(n, rules)


def _tune(known: Knowledge, schedule: Schedule) -> bool:
    """Only two numbers are fitted to the trials: a shift of the floors, and one of the rest.

    Returns whether power was reached.
    """
    calibration, n = known.goal.calibration, known.goal.n_start
    assert calibration is not None

    def tuned(shift: float) -> Rules:
        floors = schedule.lower + shift
        return replace(calibration, rules=schedule._replace(lower=floors).rules()).tuned(
            known.nulls, [n]
        )

    def reaches(shift: float) -> bool:
        return known.attained(n, tuned(shift)) >= (known.goal.power or 0)

    low, high = -STRICTEST / 2, 1.0
    while (reached := reaches(low)) and high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if reaches(middle) else (low, middle)
    known.adopt(tuned(low))
    return reached


def _unmet(wish: Wish, sizes: list[int], rules: Rules, power: float) -> UnmetError:
    alpha, wanted = wish.targets
    within = f" within n_max={wish.n_max}" if wish.n_max else ""
    error = UnmetError(
        f"No design was found with power {wanted:g} at alpha={alpha:g}{within}. The nearest has "
        f"analyses at {', '.join(map(str, sizes))} and {rules!r}, with power {power:.3f}. It is in "
        "this error's `nearest`. Raise n_max or alpha, or lower power."
    )
    error.nearest = {"sample_sizes": tuple(sizes), "rules": rules, "power": float(power)}
    return error
