"""This module runs the reference on the package's own trials, and compares them one by one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import pymc_gpdesign as gpd

from . import package, recording
from reference_trial.hypotheses import credible_interval
from reference_trial.timeline import Enrolment, Events
from reference_trial.trial import run_trial

# Newton's method stops this near to the mode.
TOLERANCE = 1e-5
BY_HYPOTHESIS = ("logit_pp", "estimate", "posterior_sd", "ci_lower", "ci_upper")


@dataclass
class PairedTrials:
    """These are the package's trials beside the reference's, and all that differs between them."""

    plan: object
    sims: object
    outcomes: object
    trials: list
    differences: list


def as_arrays(dataset):
    """Return a Dataset's variables over repetitions, at its one size."""
    return {name: array.values for name, array in dataset.isel(n=0).items() if "rep" in array.dims}


def stored_analyses(plan, sims, rep, count):
    analyses = []
    for analysis in range(count):
        stored = {name: values[rep, analysis] for name, values in sims.items()}
        stored |= {name: np.atleast_1d(stored[name]) for name in BY_HYPOTHESIS}
        stored["pp"] = expit(stored["logit_pp"])
        if isinstance(plan.looks, Enrolment) and plan.arms is None:
            stored.setdefault("subjects", plan.looks.sizes[analysis])
        analyses.append(stored)
    return analyses


def expected_at(plan, record, stored):
    """Yield the name, stored value, reference value and tolerance of an analysis's figures."""
    # Nothing shows when a subject entered whose outcome is lost, and so when that became known.
    unknown = ("pending", "lost") if is_lost_late(plan) else ()
    for name, value in record.figures.items():
        if name in stored and name not in unknown:
            yield name, stored[name], value, TOLERANCE
    if isinstance(plan.looks, Events) and not record.figures["short"]:
        planned = plan.looks.sizes[record.evidence.analysis]
        yield "events against the plan", stored[plan.outcome.event_name], planned, 0
    posterior = record.evidence.posterior
    for at, (name, hypothesis) in enumerate(plan.hypotheses.items()):
        if name not in record.live:
            continue
        yield f"pp of {name}", stored["pp"][at], record.evidence.pp[name], hypothesis.error
        if hasattr(hypothesis, "estimate_and_sd"):
            values = (
                *hypothesis.estimate_and_sd(posterior),
                *credible_interval(hypothesis, posterior),
            )
            for figure, value in zip(BY_HYPOTHESIS[1:], values, strict=True):
                yield f"{figure} of {name}", stored[figure][at], value, TOLERANCE


def is_lost_late(plan):
    return not package.is_survival(plan) and plan.outcome.can_be_lost and plan.outcome.delay[1] > 0


def ending_of(plan, trial):
    """Return how a trial ended, under the names that `trial_outcomes` uses."""
    last = trial.analyses[-1]
    ending = {
        "success": bool(trial.claimed),
        "futility": not (trial.claimed or last.evidence.is_final or last.stops_enrolment),
        "last_analysis": len(trial.analyses),
        "sample_size": last.figures["subjects"],
    }
    if package.has_calendar(plan):
        ending["duration"] = trial.duration
    if plan.arms:
        ending["arm_subjects"] = last.figures["arm_subjects"]
    if not package.has_plain_target(plan):
        ending["claimed"] = [name in trial.claimed for name in plan.hypotheses]
        ending["dropped"] = [name in trial.dropped for name in plan.hypotheses]
        ending["false_claim"] = trial.false_claim
    return ending


def is_clear(trial):
    return not any(record.evidence.close_call for record in trial.analyses)


def was_told(states, expected, live):
    """Say whether the allocation function was ever called with this state."""
    return any(
        state.analysis == expected.analysis
        and np.array_equal(state.counts, expected.counts)
        and np.array_equal(state.open, expected.open)
        and np.allclose(state.best, expected.best, rtol=0, atol=2e-3)
        and all(abs(state.pp[name] - expected.pp[name]) < 2e-3 for name in live)
        for state in states
    )


def differences_in(plan, trial, analyses, ending, states):
    """Yield each difference in words, as far as the first decision that is too close to call."""
    for number, (record, stored) in enumerate(zip(trial.analyses, analyses, strict=False), start=1):
        for name, found, expected, tolerance in expected_at(plan, record, stored):
            if not np.all(abs(found - np.asarray(expected, float)) <= tolerance):
                yield f"analysis {number}: {name} is {found}, and not {expected}"
        if record.evidence.close_call:
            return
        live = set(record.live) - {*record.claimed, *record.dropped}
        if record.state and not was_told(states, record.state, live):
            yield f"analysis {number}: the allocation was not told of {record.state}"
    for name, expected in ending_of(plan, trial).items():
        if name == "duration" and trial.analyses[-1].stops_enrolment:
            continue  # it turns on times of entry that no analysis shows
        if not np.all(abs(ending[name] - np.asarray(expected, float)) <= TOLERANCE):
            yield f"{name} is {ending[name]}, and not {expected}"


def paired_trials(plan, reps, seed, **options):
    """Simulate a plan with the package, and run the reference on each trial's subjects."""
    sims, recorder, draws = recording.recorded_simulation(plan, reps, seed, **options)
    outcomes = gpd.trial_outcomes(sims, package.rules_of(plan))
    by_analysis = as_arrays(sims[[name for name in sims if "analysis" in sims[name].dims]])
    if "stop_under" not in sims.attrs and plan.arms:
        # These count as if no arm closed. `trial_outcomes` has the counts under the rules.
        for name in ("subjects", "arm_subjects", "open"):
            by_analysis.pop(name, None)
    endings = as_arrays(outcomes)
    rng, trials, differences = np.random.default_rng(seed), [], []
    for rep in range(reps):
        ending = {name: values[rep] for name, values in endings.items()}
        analyses = stored_analyses(plan, by_analysis, rep, ending["last_analysis"])
        attempts = []
        for source in recording.possible_sources(plan, recorder, draws[rep], analyses):
            trial = run_trial(plan, rng, source)
            found = list(differences_in(plan, trial, analyses, ending, recorder.states))
            attempts.append((trial, found))
        trial, found = min(attempts, key=lambda attempt: len(attempt[1]))
        trials.append(trial)
        differences += [f"trial {rep}, {difference}" for difference in found]
    return PairedTrials(plan, sims, outcomes, trials, differences)
