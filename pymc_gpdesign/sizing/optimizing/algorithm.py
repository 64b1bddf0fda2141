"""The search for the best looks and thresholds.

It sizes the fixed design, and simulates trials with many looks around that size. It optimizes a
schedule on those trials, tunes the thresholds on new ones at the chosen looks, and confirms them.
"""

import itertools
import json
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.tuning import LARGEST_PROBIT, bisect
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.optimizing.comparison import comparison
from pymc_gpdesign.sizing.optimizing.grid_search import Candidate, GridSearch
from pymc_gpdesign.sizing.optimizing.normal_model import NormalModel, ProbitProcess
from pymc_gpdesign.sizing.optimizing.objective import Objective, TrialPaths
from pymc_gpdesign.sizing.optimizing.schedule import Schedule
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.search.algorithm import recommendation, simulate_first_sizes
from pymc_gpdesign.sizing.search.confirmation import confirmed_size
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    LEAST_SECOND_RATIO,
    Purpose,
    SearchGoal,
    TrialSource,
)
from pymc_gpdesign.sizing.search.sawtooth import is_saw_toothed
from pymc_gpdesign.sizing.search.state import SearchState
from pymc_gpdesign.trial.rules import ANY_CLAIM, Rules

# The span of the simulated looks, as multiples of the fixed design's size, and their number.
SPAN, LOOKS, DISCRETE_LOOKS = (0.2, 1.6), 12, 64
# With a larger fixed design, the steps in discrete data's power are too fine to be worth finding.
LARGEST_DISCRETE = 150
# The trials on which the thresholds of the chosen looks are tuned, as multiples of `reps`.
NULL_TUNING, ALTERNATIVE_TUNING, DISCRETE_TUNING = 10, 6, 5
# For discrete data, a schedule must clear the targets by a margin, in standard errors. The best few
# at each of these margins have their looks simulated again.
SHORTLIST_MARGINS, SHORTLIST = (-1.5, 0.0, 1.5), 3
# How many are then tried at each margin. The best designs often meet a target only narrowly.
FINALISTS = {0.0: 1, 1.0: 3}
# If the model is further off than this in the probits of both targets together, the looks move.
LARGEST_CORRECTION, MOST_CORRECTIONS = 0.05, 3
# The least distance between the two boundaries of an interim analysis, in probits.
NARROWEST_CONTINUATION = 0.05
# The rounds of these simulations are numbered after those of the confirmations.
GRID_ROUND, SHORTLIST_ROUND, TUNING_ROUND = 100, 101, 102


class ScheduleSource(TrialSource, Protocol):
    """A `TrialSource` whose looks can be moved."""

    def with_looks_at(self, sizes: list[int]) -> "ScheduleSource":
        """Return the source for a design with analyses of these sizes."""

    @property
    def smallest(self) -> int:
        """The least n. Below it, two looks would have the same size."""


class UnmetError(ValueError):
    """No design meets the targets. `nearest` has the one that came closest."""

    nearest: dict[str, Any]


@dataclass(frozen=True)
class DesignTargets:
    """What the design must meet, and what it should minimize.

    Attributes
    ----------
    goal : Goal
        The error rate and the power.
    analyses : int
        The number of analyses or, with a cost function, the most.
    n_max : int or None
        The largest size that the final analysis may have.
    """

    goal: SearchGoal
    objective: Objective
    analyses: int
    n_max: int | None
    reps: int

    @property
    def alpha_and_power(self) -> tuple[float, float]:
        assert self.goal.calibration is not None
        return self.goal.calibration.alpha, self.goal.power or 0

    @property
    def analysis_counts(self) -> range:
        """The numbers of analyses to try. Where analyses have a cost, fewer may be better."""
        return range(1 if callable(self.objective.minimize) else self.analyses, self.analyses + 1)


def optimized(
    source: ScheduleSource, targets: DesignTargets
) -> tuple[Recommendation, ScheduleSource]:
    """Return the best design that meets the targets, and the source that has its looks."""
    alpha, power = targets.alpha_and_power
    fixed, _ = simulate_first_sizes(source, targets.goal)
    fixed_n = fixed.recommended()
    discrete = is_saw_toothed(fixed, fixed_n) and fixed_n <= LARGEST_DISCRETE
    sizes = _candidate_sizes(source, fixed_n, targets, discrete)
    n_max = min(targets.n_max or sizes[-1], sizes[-1])
    if n_max < fixed_n and fixed.power_or_width(n_max) < power - (0.05 if discrete else 0.02):
        raise _unmet(targets, [n_max], fixed)

    # The normal model reads only the paths' moments, but the search on a grid counts their ties.
    purpose = None if discrete else Purpose(lambda trials: [])
    paths = _simulate_paths(source, sizes, GRID_ROUND, targets.reps, purpose)
    *nulls, alternative = (
        ProbitProcess(scenario, targets.objective, targets.analyses) for scenario in paths
    )
    model = NormalModel(nulls, alternative, targets.objective, alpha, power, (sizes[0], sizes[-1]))
    if discrete:
        state, schedule = _optimize_discrete(source, targets, model, paths, n_max)
    else:
        state, schedule, model = _optimize_continuous(source, targets, model, n_max)
    n, smallest = int(schedule.sizes[0]), state.goal.smallest
    if state.power_or_width(n) < power:
        raise _unmet(targets, schedule.sizes.astype(int).tolist(), state)
    # The result's curve needs a second size to draw lines through.
    state.simulate(max(math.floor(n / LEAST_SECOND_RATIO), smallest) if n > smallest else n + 1)

    def retune(round: int) -> tuple[int, list[str]]:
        if round > 1 and not discrete:
            _tune(state, schedule)
        return n, []

    result = recommendation(state, *confirmed_size(state, retune))
    table = comparison(model, targets.analyses, (fixed, fixed_n), (state, n))
    settings = {"minimize": targets.objective.name, "comparison": json.dumps(table)}
    return replace(result, curve=result.curve.assign_attrs(settings)), state.source  # type: ignore[return-value]


def _candidate_sizes(
    source: ScheduleSource, fixed_n: int, targets: DesignTargets, discrete: bool
) -> list[int]:
    """Return evenly spaced looks around the fixed design's size, as far as the subjects allow."""
    top = max(math.ceil(SPAN[1] * fixed_n), targets.analyses + 2)
    top = min(top, max(targets.n_max, targets.analyses + 2)) if discrete and targets.n_max else top
    while top > fixed_n and source.shortfall(top):
        top = math.floor(0.95 * top)
    least = max(min(SPAN[0] * fixed_n, top / (targets.analyses + 1)), 1)
    sizes = np.linspace(least, top, DISCRETE_LOOKS if discrete else LOOKS)
    return np.unique(sizes.round()).astype(int).tolist()


def _simulate_paths(
    source: ScheduleSource, sizes: list[int], round: int, reps: int, purpose: Purpose | None = None
) -> list[TrialPaths]:
    """Return trials with a look at each size: under each null, and then under the alternative."""
    simulate, roles, n = source.with_looks_at(sizes), (*source.nulls, ALTERNATIVE), sizes[0]
    source.expect(n, reps * len(roles))
    return [
        TrialPaths.of(
            StoredTrials(simulate(role, n, round, reps=reps, purpose=purpose)).at(n).hypotheses[0]
        )
        for role in roles
    ]


def _optimize_continuous(
    source: ScheduleSource, targets: DesignTargets, model: NormalModel, n_max: int
) -> tuple[SearchState, Schedule, NormalModel]:
    """Optimize under the model and correct it by simulation, in turn, until the two agree.

    Returns the trials at the chosen looks, the schedule and the corrected model.
    """
    (alpha, power), states = targets.alpha_and_power, dict[tuple, SearchState]()
    for _ in range(MOST_CORRECTIONS):
        schedule = _cheapest(model, targets, n_max)
        if (key := tuple(schedule.sizes)) not in states:
            states[key] = _simulate_schedule(
                source, targets, schedule, NULL_TUNING, ALTERNATIVE_TUNING
            )
        state = states[key]
        simulated, old = _error_and_power(state, schedule), model
        model = model.corrected(schedule, simulated, (alpha, power))
        correction = ndtri(model.power) - ndtri(old.power) - ndtri(model.alpha) + ndtri(old.alpha)
        if not _tune(state, schedule):
            # Aim higher, so that chance does not leave the next schedule short of power too.
            power = power + 2 * share_se(power, ALTERNATIVE_TUNING * targets.reps)
            model = model.corrected(schedule, simulated, (alpha, power))
        elif abs(correction) < LARGEST_CORRECTION:
            break
    return state, schedule, model.corrected(schedule, simulated, targets.alpha_and_power)


def _cheapest(model: NormalModel, targets: DesignTargets, n_max: int) -> Schedule:
    """Return the model's best schedule, over the numbers of analyses that may be tried.

    One with an analysis that no trial goes on from is passed over. It is really a shorter one, and
    would win only by noise.
    """
    shortest, *longer = (model.best(count, n_max) for count in targets.analysis_counts)
    continuing = [
        (schedule, objective)
        for schedule, objective in longer
        if (schedule.upper[:-1] - schedule.lower > NARROWEST_CONTINUATION).all()
    ]
    return min([shortest, *continuing], key=lambda pair: pair[1])[0]


def _optimize_discrete(
    source: ScheduleSource,
    targets: DesignTargets,
    model: NormalModel,
    paths: list[TrialPaths],
    n_max: int,
) -> tuple[SearchState, Schedule]:
    """Return the trials and the schedule of the first finalist to meet the targets, or the last.

    A shortlist is judged on new trials, so that no schedule wins by the luck of the first ones.
    """
    alpha, power = targets.alpha_and_power
    grid = GridSearch(paths, targets.objective, targets.analyses, alpha, power)
    starts = [model.best(count, n_max)[0] for count in targets.analysis_counts]
    shortlist = [
        candidate.schedule
        for start in starts
        for margin in SHORTLIST_MARGINS
        for candidate in grid.ranked(start, n_max, margin)[:SHORTLIST]
    ]
    sizes = np.unique(np.concatenate([schedule.sizes for schedule in shortlist])).tolist()
    new_paths = _simulate_paths(source, sizes, SHORTLIST_ROUND, DISCRETE_TUNING * targets.reps)
    grid = GridSearch(new_paths, targets.objective, targets.analyses, alpha, power)
    finalists: dict[tuple, Schedule] = {}
    for margin, count in FINALISTS.items():
        rankings = [grid.ranked(start, n_max, margin) for start in shortlist[::SHORTLIST]]
        distinct = {
            tuple(np.concatenate(candidate.schedule)): candidate.schedule
            for candidate in sorted(itertools.chain(*rankings), key=Candidate.rank)
        }
        finalists |= dict(itertools.islice(distinct.items(), count))
    for schedule in finalists.values():
        state = _simulate_schedule(source, targets, schedule, DISCRETE_TUNING, DISCRETE_TUNING)
        error, simulated_power = _error_and_power(state, schedule)
        if error <= alpha and simulated_power >= power:
            break
    return state, schedule


def _simulate_schedule(
    source: ScheduleSource,
    targets: DesignTargets,
    schedule: Schedule,
    null_multiple: int,
    alternative_multiple: int,
) -> SearchState:
    """Return a state with the schedule's looks and rules, and these multiples of `reps` trials."""
    n, simulate = int(schedule.sizes[0]), source.with_looks_at(schedule.sizes.astype(int).tolist())
    state = SearchState(simulate, replace(targets.goal, n_start=n, smallest=simulate.smallest))
    state.set_curvature(None)
    state.adopt(schedule.rules())
    multiples = dict.fromkeys(source.nulls, null_multiple) | {ALTERNATIVE: alternative_multiple}
    source.expect(n, targets.reps * sum(multiples.values()))
    purpose = Purpose.under([schedule.rules()], ANY_CLAIM)._replace(tunes=True)
    for role, multiple in multiples.items():
        # The result keeps the first batch, which therefore has the user's number of trials.
        for round, batches in enumerate((1, multiple - 1), TUNING_ROUND):
            state.add(role, simulate(role, n, round, reps=batches * targets.reps, purpose=purpose))
    return state


def _error_and_power(state: SearchState, schedule: Schedule) -> tuple[float, float]:
    """Return the schedule's error rate and power in the trials that were simulated at its looks."""
    n, rules = state.goal.n_start, schedule.rules()
    return state.error_rate(n, rules), state.power_or_width(n, rules)


def _tune(state: SearchState, schedule: Schedule) -> bool:
    """Tune the schedule's thresholds on the state's trials, and return whether power was reached.

    Only two numbers are fitted to the trials. One shifts the boundaries for futility as high as
    power allows, and the other shifts those for success to hold alpha.
    """
    calibration, n = state.goal.calibration, state.goal.n_start
    assert calibration is not None

    def tuned(shift: float) -> Rules:
        rules = schedule._replace(lower=schedule.lower + shift).rules()
        return replace(calibration, rules=rules).tuned(state.nulls, [n])

    def has_power(shift: float) -> bool:
        return state.power_or_width(n, tuned(shift)) >= (state.goal.power or 0)

    lowest = -LARGEST_PROBIT / 2
    reached = has_power(lowest)
    state.adopt(tuned(bisect(has_power, lowest, 1.0, tolerance=1e-3) if reached else lowest))
    return reached


def _unmet(targets: DesignTargets, sizes: list[int], state: SearchState) -> UnmetError:
    """Return the error that names the nearest design, whose analyses have these sizes."""
    alpha, wanted = targets.alpha_and_power
    rules, power = state.rules(sizes[0]), state.power_or_width(sizes[0])
    within = f" within n_max={targets.n_max}" if targets.n_max else ""
    error = UnmetError(
        f"No design was found with power {wanted:g} at alpha={alpha:g}{within}. The nearest has "
        f"analyses at {', '.join(map(str, sizes))} and {rules!r}, with power {power:.3f}. It is in "
        "this error's `nearest`. Raise n_max or alpha, or lower power."
    )
    error.nearest = {"sample_sizes": tuple(sizes), "rules": rules, "power": float(power)}
    return error
