"""Multilevel models by default, beside nutpie and R's lmer, and as their groups grow."""

import dataclasses
import functools
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import multilevel
import numpy as np
import pandas as pd

import pymc_gpdesign as gpd

from models import recording
from scorecard import record
from speed.against_r import has_r, in_r
from speed.any_model import accuracy_and_speed
from speed.timing import best_times, chosen, per_item, simulation

# The mean and the sd of the error in the probit, and the speed over nutpie's.
TARGETS = 0.05, 0.1, 10


def crossed_spread():
    """The target is a standard deviation, which only MCMC can give among so many effects."""
    return multilevel.crossed(target="sd_subject_level", lower=0.3)


PASSED_ON = [
    *(crossed_spread, multilevel.few_binary, multilevel.median_regression),
    *(multilevel.mixture_prior, multilevel.intraclass_correlation),
]


def fits():
    for model in chosen(multilevel.MULTILEVEL):
        accuracy_and_speed(model, *TARGETS)


def against_lmer(reps=40):
    if not has_r("lme4"):
        return
    design, _, alternative, n = multilevel.crossed()
    generate, seen = recording(alternative.generate)
    sims = simulation(design, gpd.Scenario(generate, alternative.truth), n, reps)()
    tables = [pd.DataFrame(data).assign(set=k) for k, data in enumerate(seen[-reps:])]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(Path(folder) / "data.csv", index=False)
        lmer = functools.partial(in_r, "lmer.R", Path(folder) / "data.csv")
        estimates, standard_errors = lmer()[1:].reshape(-1, 2).T
        ours = per_item(simulation(design, alternative, n, 200), 200)
        theirs, ours = best_times(lambda: lmer()[0], ours, rounds=2)
    gap = np.max(abs(sims["estimate"].values.ravel() - estimates) / standard_errors)
    record("crossed, the estimates of lmer", gap < 0.1, f"at most {gap:.3f} standard errors apart")
    detail = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms"
    record("crossed, no slower than lmer", ours <= theirs, detail)


def growth(reps=20):
    for model in chosen(multilevel.MULTILEVEL):
        design, _, alternative, n = model()
        runs = [simulation(design, alternative, size, reps) for size in (n, 10 * n)]
        used = [run().attrs["method_reason"] for run in runs]
        usual, large = best_times(*(per_item(run, reps) for run in runs), rounds=2)
        memory = np.divide(*(peak_memory(run) for run in runs[::-1]))
        record(
            f"{model.__name__}, ten times the size",
            large <= 15 * usual and memory <= 15,
            f"{large / usual:.1f} times the time and {memory:.1f} times the memory; {used[1]}",
        )


def peak_memory(run):
    """numba allocates through Python, so the compiled loops count too."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fallbacks(reps=20):
    """Compare the default with the method that it ends on, where the first ones fail."""
    for model in chosen(PASSED_ON):
        design, _, alternative, n = model()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpd.DesignWarning)  # of chains that mix poorly
            method = simulation(design, alternative, n, reps)().attrs["method"]
            designs = design, dataclasses.replace(design, method=method)
            runs = [per_item(simulation(each, alternative, n, reps), reps) for each in designs]
            default, direct = best_times(*runs, rounds=3)
        detail = (
            f"{default * 1e3:.0f} ms against {direct * 1e3:.0f} ms: {default / direct:.2f} times"
        )
        record(f"{model.__name__}, 1.3 times {method}", default <= 1.3 * direct, detail)
