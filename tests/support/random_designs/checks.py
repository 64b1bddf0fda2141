"""This module lists the checks of a design. Each yields its differences in words."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from . import calibration, monte_carlo, package, real_data, same_data, storage
from .plans import plan_of, seed_of


@dataclass(frozen=True)
class Case:
    """A case is a design, with the number of trials that its checks take."""

    levels: frozenset
    paired_reps: int  # on the same data
    independent_reps: int
    changed: Callable = lambda plan, is_null: plan

    @property
    def plan(self):
        return self.changed(plan_of(self.levels), is_null=False)

    @property
    def null_plan(self):
        return self.changed(plan_of(self.levels, is_null=True), is_null=True)

    @property
    def seed(self):
        return seed_of(self.levels)


@functools.lru_cache(maxsize=1)
def paired(case):
    return same_data.paired_trials(case.plan, case.paired_reps, case.seed)


def trial_by_trial(case, folder):
    yield from paired(case).differences


def analyze(case, folder):
    for rep in real_data.longest_clear_trials(paired(case), count=max(case.paired_reps // 20, 1)):
        yield from real_data.differences_in_decisions(paired(case), rep, case.seed)


def replay(case, folder):
    for rep in real_data.longest_clear_trials(paired(case), count=1):
        yield from real_data.differences_in_replay(paired(case), rep)


def loading(case, folder):
    yield from storage.differences_after_loading(case.plan, paired(case).sims, folder)


def resuming(case, folder):
    # The resumed run has no recorder, so this also shows that recording changes nothing.
    sims = paired(case).sims.drop_vars("learning_rate", errors="ignore")
    yield from storage.differences_after_resuming(case.plan, sims, case.seed, folder)


def rules_applied_later(case, folder):
    try:
        later = same_data.paired_trials(case.plan, case.paired_reps, case.seed, stop_under=None)
    except ValueError as error:
        if package.compares_doses(case.plan) and "stop_under" in str(error):
            return  # the manual has the package refuse, if closing an arm moves the others' PP
        raise
    yield from (f"without stop_under, {words}" for words in later.differences)
    if case.plan.is_predictive:
        yield from monte_carlo.differences_in_predictions(later)


def distribution(case, folder):
    yield from monte_carlo.differences_in_distribution(case.plan, case.independent_reps, case.seed)


def survival_trial(case, folder):
    plan, reps = case.plan, case.independent_reps
    scenario = package.survival_trial_of(plan)
    yield from monte_carlo.differences_in_distribution(plan, reps, case.seed, scenario)


def error_rate(case, folder):
    reps, binding = case.independent_reps, "binding" in case.levels
    yield from calibration.differences_in_error_rate(case.null_plan, reps, case.seed, binding)


def new_allocation(case, folder):
    seeds = range(case.seed, case.seed + 8)
    yield from storage.differences_under_a_new_allocation(
        case.plan, case.paired_reps, seeds, folder
    )


def repeated_search(case, folder):
    plans, seeds = (case.null_plan, case.plan), range(case.seed, case.seed + 100)
    yield from storage.differences_in_a_repeated_search(
        *plans, case.independent_reps, seeds, folder
    )


def checks_of(case):
    """Return the checks that apply to a design. The last two above run on chosen designs alone."""
    applies = {
        rules_applied_later: not package.needs_its_rules(case.plan),
        survival_trial: package.survival_trial_of(case.plan) is not None,
        error_rate: "given" not in case.levels,
    }
    always = [trial_by_trial, analyze, loading, replay, resuming, distribution]
    return always + [check for check in applies if applies[check]]
