"""This module compares the package with the reference where the two cannot share their draws."""

import dataclasses

import numpy as np

import pymc_gpdesign as gpd

from . import package
from .same_data import as_arrays, ending_of
from reference_trial.decisions import SAFE_Z, angle
from reference_trial.trial import run_trial

# Hoeffding's inequality puts the chance of a false alarm below 2 exp(-5.5² / 2) = 5.4e-7.
LIMIT = 5.5
# Both sides take as many draws, so their trials have one distribution however few those are.
FEW_DRAWS = 20
# The manual allows a stored predictive probability this error of interpolation.
STEP = 0.01


def score(differences):
    """Return the self-normalized sum of differences that are independent and symmetric about 0.

    Those between two samples of one distribution are, however skewed or rare the figure is.
    """
    differences = np.round(differences, 9)
    scale = np.sqrt(np.sum(differences**2, axis=0))
    return np.sum(differences, axis=0) / np.where(scale == 0, 1, scale)


def mean_differences(name, found, expected):
    """Yield words for a figure whose mean or spread differs between two samples of one size."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    centre = np.mean(found + expected, axis=0) / 2
    for what, ours, theirs in [
        ("mean", found, expected),
        ("spread", abs(found - centre), abs(expected - centre)),
    ]:
        if not np.all(abs(score(ours - theirs)) <= LIMIT):
            yield f"the {what} of {name} is {ours.mean(axis=0)}, and not {theirs.mean(axis=0)}"


def differences_in_distribution(plan, reps, seed, scenario=None):
    """Yield each figure whose distribution differs between independent trials of the two."""
    plan = dataclasses.replace(plan, predictive_draws=FEW_DRAWS)
    sims = package.simulate(plan, reps, seed, scenario=scenario)
    endings = as_arrays(gpd.trial_outcomes(sims, package.rules_of(plan)))
    rng = np.random.default_rng(seed)
    trials = [run_trial(plan, rng) for _ in range(reps)]
    expected = [ending_of(plan, trial) for trial in trials]
    for name in expected[0]:
        yield from mean_differences(name, endings[name], [ending[name] for ending in expected])

    stored = as_arrays(sims)
    for analysis in range(len(plan.looks)):
        # A trial that has ended counts as 0, on both sides.
        for name in sorted(trials[0].analyses[0].figures.keys() & stored.keys()):
            found, counts = stored[name][:, analysis] * 1.0, np.zeros(stored[name][:, 0].shape)
            found[endings["last_analysis"] <= analysis] = 0
            for rep, trial in enumerate(trials):
                if analysis < len(trial.analyses):
                    counts[rep] = trial.analyses[analysis].figures[name]
            yield from mean_differences(f"{name} at analysis {analysis + 1}", found, counts)


def differences_in_predictions(paired):
    """Yield how IP and FP differ from the reference's on the same data, singly or on average."""
    plan = paired.plan
    stored = as_arrays(gpd.predictive_probabilities(paired.sims, plan.rules.success))
    for kind in ("ip", "fp"):
        by_trial = np.zeros((len(paired.trials), len(plan.hypotheses)))
        for rep, trial in enumerate(paired.trials):
            # Only the first analysis is sure to follow the same decisions on both sides.
            evidence = trial.analyses[0].evidence
            for name, expected in getattr(evidence, kind).items():
                at = list(plan.hypotheses).index(name)
                found = np.atleast_1d(stored[kind][rep, 0])[at]
                gap = np.sign(found - expected) * max(abs(found - expected) - STEP, 0)
                by_trial[rep, at] = gap
                bound = SAFE_Z * np.sqrt(2 / plan.predictive_draws)
                if not abs(angle(expected + gap) - angle(expected)) <= bound:
                    yield f"trial {rep}: {kind} of {name} is {found}, and not {expected}"
        if not np.all(abs(score(by_trial)) <= LIMIT):
            yield f"{kind} is off by {by_trial.mean(axis=0)} on average"
