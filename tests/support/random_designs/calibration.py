"""This module has the reference count the errors that the package's calibrated thresholds make."""

import dataclasses
import math

import numpy as np
from scipy import stats

import pymc_gpdesign as gpd

from . import package
from .monte_carlo import FEW_DRAWS
from reference_trial.trial import run_trial

ALPHA = 0.1
FALSE_ALARM = 1e-6


def calibrated(plan, reps, seed, binding):
    template, aim = package.rules_of(plan), {"alpha": ALPHA, "binding": binding}
    if not (package.needs_its_rules(plan) or package.compares_doses(plan)):
        return gpd.calibrate(package.simulate(plan, reps, seed, stop_under=None), template, **aim)
    return gpd.calibrate(
        package.design_of(plan),
        template,
        null=package.scenario_of(plan),
        n=plan.looks.n,
        reps=reps,
        predictive_draws=plan.predictive_draws,
        random_seed=seed,
        **aim | package.QUIET,
    )


def strictest(plan):
    """Return thresholds for success of nearly 1, at the analyses at which the plan has one."""
    analyses = range(len(plan.looks))
    return {
        name: tuple(plan.rules.threshold("success", name, at) and 1 - 1e-12 for at in analyses)
        for name in plan.hypotheses
    }


def differences_in_error_rate(null_plan, reps, seed, binding):
    """Yield how the errors depart from alpha, with futility obeyed and, if it may be, ignored."""
    null_plan = dataclasses.replace(null_plan, predictive_draws=FEW_DRAWS)
    try:
        plan = package.with_rules(null_plan, calibrated(null_plan, reps, seed, binding))
        is_attainable = True
    except ValueError as error:
        if "No value of `success` holds" not in str(error):
            raise
        # The last open arm is best for certain. The strictest threshold must then err too often.
        rules = dataclasses.replace(null_plan.rules, success=strictest(null_plan))
        plan, is_attainable = dataclasses.replace(null_plan, rules=rules), False
    plans = {"obeyed": plan}
    if not binding and (plan.rules.futility or plan.rules.posterior_futility):
        rules = dataclasses.replace(plan.rules, futility=None, posterior_futility=None)
        plans["ignored"] = dataclasses.replace(plan, rules=rules)

    # A threshold is an order statistic, so its true error rate has a beta distribution.
    allowed = math.floor(ALPHA * reps)
    least = stats.betabinom(reps, allowed, reps - allowed + 1).ppf(FALSE_ALARM)
    most = stats.betabinom(reps, allowed + 1, reps - allowed).isf(FALSE_ALARM)
    rng, errors = np.random.default_rng(seed), {}
    for futility, variant in plans.items():
        errors[futility] = sum(run_trial(variant, rng).false_claim for _ in range(reps))
        if is_attainable and errors[futility] > most:
            yield f"the error rate is {errors[futility] / reps:.3f} with futility {futility}"
    # Other rules may keep the rate below alpha however low the threshold is.
    thresholds = [plan.rules.threshold("success", name, -1) for name in plan.hypotheses]
    if max(errors.values()) < least and min(thresholds) > 0.5:
        yield f"the thresholds are too strict, with an error rate of {max(errors.values()) / reps}"
