"""This module checks that files and checkpoints give back the numbers that were simulated."""

import dataclasses

import numpy as np

import pymc_gpdesign as gpd

from . import package


def differences_between(what, found, expected):
    for name in sorted(found.variables.keys() | expected.variables.keys()):
        if name not in found or name not in expected or not found[name].equals(expected[name]):
            yield f"{what} changes {name}"


def differences_after_loading(plan, sims, folder):
    """Yield what changes when a simulation and its rules are saved and loaded."""
    rules = package.rules_of(plan)
    gpd.save(sims, folder / "sims.nc")
    gpd.save(rules, folder / "rules.nc")
    loaded, loaded_rules = gpd.load(folder / "sims.nc"), gpd.load(folder / "rules.nc")
    yield from differences_between("loading", loaded, sims)
    yield from differences_between(
        "loading", gpd.trial_outcomes(loaded, loaded_rules), gpd.trial_outcomes(sims, rules)
    )


def differences_after_resuming(plan, sims, seed, folder):
    """Yield what changes when a run of half the trials is resumed from its checkpoint."""
    reps, checkpoint = sims.sizes["rep"], folder / "run.checkpoint"
    package.simulate(plan, reps // 2, seed, checkpoint=checkpoint)
    resumed = package.simulate(plan, reps, None, checkpoint=checkpoint)
    yield from differences_between("resuming", resumed, sims)


def differences_in_a_repeated_search(null_plan, plan, reps, seeds, folder):
    """Yield what changes when a search is loaded, or repeated with its checkpoint.

    The search is the first that needs a second confirmation, since that stores the most.
    """

    def search(seed):
        return gpd.find_sample_size(
            package.design_of(plan),
            null=package.scenario_of(null_plan),
            alternative=package.scenario_of(plan),
            rules=package.rules_of(plan),
            alpha=0.2,
            power=0.8,
            n_start=plan.looks.n,
            reps=reps,
            mcmc_check=False,
            random_seed=seed,
            checkpoint=folder / f"{seed}.checkpoint",
            **package.QUIET,
        )

    for seed in seeds:
        if (first := search(seed)).confirmations.sizes["round"] > 1:
            break
    else:
        raise AssertionError("No search needed a second confirmation.")
    gpd.save(first, folder / "result.nc")
    for what, again in [("loading", gpd.load(folder / "result.nc")), ("resuming", search(seed))]:
        if (again.n, again.rules) != (first.n, first.rules):
            yield f"{what} gives n={again.n} and {again.rules}"
        yield from differences_between(what, again.confirmations, first.confirmations)


def evenly(state):
    return state.open / state.open.sum()


def differences_under_a_new_allocation(plan, reps, seeds, folder):
    """Yield each seed whose checkpoint is taken up although the allocation changes its trials."""
    changed = dataclasses.replace(plan, arms=dataclasses.replace(plan.arms, allocation=evenly))
    for seed in seeds:
        checkpoint = folder / f"{seed}.checkpoint"
        before = package.simulate(plan, reps, seed, checkpoint=checkpoint)["arm_subjects"]
        try:
            after = package.simulate(changed, reps, seed, checkpoint=checkpoint)["arm_subjects"]
        except ValueError as error:
            if "another run" not in str(error):
                raise
            continue
        afresh = package.simulate(changed, reps, seed)["arm_subjects"]
        if not after.equals(afresh):
            share = np.mean((before.fillna(0) != afresh.fillna(0)).any(["analysis", "arm"]).values)
            yield f"seed {seed}: the checkpoint keeps the old allocation in {share:.0%} of trials"
