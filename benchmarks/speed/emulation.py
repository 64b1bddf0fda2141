"""Default searches, which emulate their fits: their time, their precision and their coverage."""

import functools
import warnings

import multilevel
import numpy as np
import pymc as pm
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import defaults
from pymc_gpdesign.sizing.evidence.correction import MORE_TRIALS
from pymc_gpdesign.sizing.precision import share_se

import zoo
from scorecard import record
from speed.timing import chosen, seconds

QUIET = {"random_seed": 1, "progressbar": False}
FIGURES = ("power", "type_i_error")
# An exact search would take up to an hour, so its time is scaled up from runs of these lengths.
# Both are too short for `simulate` to compare one method with another.
EXACT_REPS = (50, 550)
SEEDS = 200


def timed_search(model, **options):
    """Return a search's result and its seconds, once the model's fits have been compiled."""
    design, null, alternative, n = model()
    gpd.simulate(design, alternative, n, reps=2, **QUIET)
    options |= {"null": null, "alternative": alternative, "alpha": 0.025, "power": 0.8}
    found = []
    with warnings.catch_warnings(action="ignore", category=gpd.DesignWarning):
        elapsed = seconds(
            lambda: found.append(gpd.find_sample_size(design, n_start=n, **options, **QUIET))
        )
    return found[0], elapsed


def exact_fits(result):
    return result.curve.attrs["simulated_trials"] - result.curve.attrs["emulated_trials"]


def searches():
    for model in chosen(zoo.ORDINARY + zoo.HARD + multilevel.MULTILEVEL):
        name, (result, elapsed) = model.__name__, timed_search(model)
        detail = f"{elapsed:.0f} s, n = {result.n}, {result.confirmations.sizes['round']} round(s)"
        is_emulated = "emulated_trials" in result.curve.attrs
        if is_emulated:
            errors = gpd.diagnose(result).query("check == 'emulator'")["value"]
            detail += f", {exact_fits(result):,} exact fits, error {errors.max():.3f}"
        record(f"{name}, search in a minute", elapsed <= 60, detail)
        if is_emulated and (exact := exact_seconds(model, result)) > 60:
            confirmed = result.confirmed
            ratios = [
                float(confirmed[f"{name}_se"] / share_se(confirmed[name], defaults.REPS))
                for name in FIGURES
            ]
            record(
                f"{name}, 4 times an exact search, at no larger standard errors",
                exact >= 4 * elapsed and max(ratios) <= 1,
                f"{exact:.0f} s, or {exact / elapsed:.1f} times; the errors of power and type I "
                f"error are {ratios[0]:.2f} and {ratios[1]:.2f} times",
            )


def exact_seconds(model, result):
    """Return the time of the search's simulations with emulate=False, from short exact ones."""
    _, null, alternative, _ = model()

    def simulate(reps):
        for scenario in (null, alternative):
            gpd.simulate(result.design, scenario, result.n, reps=reps, **QUIET)

    # The difference of two runs leaves out what a call costs whatever its length.
    with warnings.catch_warnings(action="ignore", category=gpd.DesignWarning):
        short, long = (seconds(functools.partial(simulate, reps)) for reps in EXACT_REPS)
    per_trial = (long - short) / (2 * (EXACT_REPS[1] - EXACT_REPS[0]))
    return per_trial * result.curve.attrs["simulated_trials"] / MORE_TRIALS


def by_mcmc():
    result, elapsed = timed_search(
        functools.partial(multilevel.crossed, method="mcmc"), emulate=True
    )
    runs, otherwise = exact_fits(result), result.curve.attrs["simulated_trials"] / MORE_TRIALS
    detail = f"{runs:,} runs against {otherwise:,.0f}, in {elapsed:.0f} s; n = {result.n}"
    record("crossed by MCMC, an eighth of the runs", 8 * runs <= otherwise, detail)


def many_reps():
    result, elapsed = timed_search(zoo.logistic, reps=100_000)
    detail = f"{elapsed:.0f} s, with {exact_fits(result):,} exact fits; n = {result.n}"
    record("logistic, 100,000 repetitions in 5 minutes", elapsed < 300, detail)


def coverage():
    """With these priors, PP is one less the p-value of a t test, so the truth is known."""
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        pm.Normal("observed", pm.Flat("mu"), pm.math.exp(pm.Flat("log_sd")), observed=y)

    def generate(rng, n, truth):
        return {"y": rng.normal(truth, 1, n)}

    design, effect = gpd.Design(model, target="mu", lower=0), 0.8
    options = {"null": gpd.Scenario(generate, 0), "alternative": gpd.Scenario(generate, effect)}
    options |= {"alpha": 0.025, "power": 0.8, "n_start": 15, "reps": 2000, "emulate": True}
    covered = dict.fromkeys(FIGURES, 0)
    for seed in range(SEEDS):
        with warnings.catch_warnings(action="ignore", category=gpd.DesignWarning):
            result = gpd.find_sample_size(design, **options, random_seed=seed, progressbar=False)
        n, gamma, confirmed = result.n, result.rules.success, result.confirmed
        power = stats.nct.sf(stats.t.ppf(gamma, n - 1), n - 1, effect * n**0.5)
        for name, truth in zip(FIGURES, (power, 1 - gamma), strict=True):
            covered[name] += bool(confirmed[f"{name}_lower"] <= truth <= confirmed[f"{name}_upper"])
    least = stats.binom.ppf(0.01, SEEDS, defaults.CI_PROB)
    for name, count in covered.items():
        record(f"emulated {name}, coverage", count >= least, f"{count} of {SEEDS} intervals")
