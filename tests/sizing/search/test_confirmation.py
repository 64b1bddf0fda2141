"""Confirmed figures equal the reference simulator's, where a shortcut would give others."""

from dataclasses import replace

import numpy as np
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign.workflow import search_source

from random_designs import package
from random_designs.hard_cases import case
from reference import binomial_se
from reference_trial.plan import Rules
from reference_trial.timeline import Enrolment
from reference_trial.trial import run_trial

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")
REPS = 600

# The high dose is judged against the low one, which nearly always closes at the first analysis.
LOW_CLOSES = case(
    "dose_on_dose any fixed_arms floor",
    effects={"low": -1, "step": 0.4},
    looks=Enrolment(60, (1, 5)),
    rules=Rules(success=(None, 0.99), posterior_futility={"better": 0.5}, require="any"),
)


def searched(null_plan, plan, **options):
    return gpd.find_sample_size(
        package.design_of(plan),
        null=package.scenario_of(null_plan),
        alternative=package.scenario_of(plan),
        rules=package.rules_of(plan),
        **{"n_start": plan.looks.n, "alpha": 0.05, "power": 0.8, "reps": REPS} | options,
        mcmc_check=False,
        random_seed=1,
        **package.QUIET,
    )


def reference_trials(plan, n, rules):
    plan = package.with_rules(replace(plan, looks=replace(plan.looks, n=n)), rules)
    rng = np.random.default_rng(0)
    return [run_trial(plan, rng) for _ in range(REPS)]


def assert_within_chance(found, expected):
    assert abs(found - expected) < 3.5 * binomial_se((found + expected) / 2, REPS, REPS)


@pytest.mark.parametrize(
    "flaw", [None, "the first size is far too large", "the pilot sees nothing"]
)
def test_the_confirmed_power_is_that_of_trials_whose_arms_close(flaw, monkeypatch):
    options = {"n_start": 1500} if flaw == "the first size is far too large" else {}
    if flaw == "the pilot sees nothing":
        monkeypatch.setattr(search_source, "dropping_matters", lambda job, sizes: False)
    result = searched(LOW_CLOSES.null_plan, LOW_CLOSES.plan, power_of="more", **options)
    trials = reference_trials(LOW_CLOSES.plan, result.n, result.rules)
    power = np.mean(["more" in trial.claimed for trial in trials])
    assert_within_chance(float(result.confirmed["power"]), power)
    assert_within_chance(0.8, power)


def test_floors_that_do_not_bind_are_confirmed_at_the_worse_of_obeying_and_ignoring_them():
    rules = Rules(success=0.9, posterior_futility=0.05, require="any")
    best_arm = case(
        "best any fixed_arms floor", effects={"mean": np.array([0, 0, 0.7])}, rules=rules
    )
    result = searched(best_arm.null_plan, best_arm.plan, alpha=0.15, binding=False)
    obeyed, ignored = (
        np.mean([t.false_claim for t in reference_trials(best_arm.null_plan, result.n, rules)])
        for rules in (result.rules, replace(result.rules, posterior_futility=None))
    )
    assert ignored < obeyed
    assert_within_chance(float(result.confirmed["type_i_error"]), obeyed)
    assert_within_chance(0.15, obeyed)
    # These floors leave one arm open in about a tenth of the trials, and it is then claimed.
    with pytest.raises(ValueError, match="lower the floors"):
        searched(best_arm.null_plan, best_arm.plan, alpha=0.05, binding=False)
