"""Measure approximations on pilot data of the sizes that are simulated."""

from typing import Any

import numpy as np

from pymc_gpdesign.posterior.methods import AUTO, may_approximate
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.preflight_checks.pilot import noted_as_pilot, pilot_trials
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.simulation.workers.tasks import one_thread_each
from pymc_gpdesign.trial.analysis import (
    Methods,
    compare_posteriors,
    compare_refits,
    compare_with_mcmc,
    comparison_record,
)
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.protocol import sample_sizes
from pymc_gpdesign.trial.scenarios import Scenario

COMPARED_DATA_SETS = 32
MOST_COMPARED_ANALYSES = 4
# "auto" checks each fit itself. Its reference is dear, so it is compared in long runs only.
REPS_PER_AUTO_COMPARISON = 600


def compare_methods(job: Job, n: int, reps: int) -> list[dict[str, Any]]:
    """How far approximations are from the posterior at size n: a record for each comparison."""
    methods, sizes = job.methods, sample_sizes(n, job.design.looks)
    outer, inner = (
        min(reps // REPS_PER_AUTO_COMPARISON, COMPARED_DATA_SETS)
        if method == AUTO
        else COMPARED_DATA_SETS * may_approximate(method or "")
        for method in (methods.outer, methods.inner if job.prediction.kinds else None)
    )
    if not (outer or inner):
        return []
    rng, last, found = np.random.default_rng(stream(job.seed, PILOT, 0, n)), len(sizes) - 1, {}
    with noted_as_pilot(n, job.seed), one_thread_each():
        [(analyst, trials, _)] = pilot_trials(
            job.design, [job.scenario], sizes, job.seed, rng, methods, max(outer, inner)
        )
        for t in (
            np.unique(np.linspace(0, last, MOST_COMPARED_ANALYSES).round()).astype(int).tolist()
        ):
            snapshots = [trial.observe(t, followed_up=t == last) for trial in trials]
            if outer:
                found["method", t] = compare_posteriors(analyst, snapshots[:outer], rng)
            if inner and not t:
                found["inner_method", t] = compare_refits(
                    analyst, snapshots, job.prediction.kinds, rng, inner
                )
    return [
        comparison_record(key, n, t, comparison)
        for (key, t), comparison in found.items()
        if comparison is not None
    ]


def pilot_error_against_mcmc(
    design: Design, scenario: Scenario, n: int, t: int, methods: Methods, seed: int
) -> float:
    """Of the posterior at analysis `t` (from 0), in posterior sds."""
    sizes = sample_sizes(n, design.looks)
    rng = np.random.default_rng(stream(seed, PILOT))
    [(analyst, trials, _)] = pilot_trials(design, [scenario], sizes, seed, rng, methods)
    snapshots = [trial.observe(t, followed_up=t == len(sizes) - 1) for trial in trials]
    return compare_with_mcmc(analyst, snapshots, rng)
