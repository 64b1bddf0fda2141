"""Comparisons of approximate posteriors with exact ones, on pilot data of the simulated sizes."""

from typing import Any

import numpy as np

from pymc_gpdesign.posterior.methods import (
    AUTO,
    FitRequest,
    compare_with_reference,
    error_against_mcmc,
    may_approximate,
)
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.preflight_checks.pilot import noted_as_pilot, pilot_trials
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.simulation.workers.tasks import single_threaded_blas
from pymc_gpdesign.trial.analysis import SEED_LIMIT, Methods, compare_refits, comparison_record
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.protocol import sample_sizes
from pymc_gpdesign.trial.scenarios import Scenario

COMPARED_DATA_SETS = 32
MOST_COMPARED_ANALYSES = 4
# "auto" checks each fit itself. Its reference is costly, so it is compared in long runs only.
REPS_PER_AUTO_COMPARISON = 600


def compare_methods(job: Job, n: int, reps: int) -> list[dict[str, Any]]:
    """Return a record of how far each approximation is from the posterior, at size n.

    The method is compared at a few analyses, and the inner method at the first.
    """
    methods, sizes = job.methods, sample_sizes(n, job.design.looks)
    outer_count = _data_sets_to_compare(methods.outer, reps)
    inner_count = _data_sets_to_compare(methods.inner if job.prediction.kinds else None, reps)
    if not (count := max(outer_count, inner_count)):
        return []
    rng = np.random.default_rng(stream(job.seed, PILOT, 0, n))
    final, comparisons = len(sizes) - 1, {}
    analyses = np.unique(np.linspace(0, final, MOST_COMPARED_ANALYSES).round()).astype(int)
    with noted_as_pilot(n, job.seed), single_threaded_blas():
        [(analyst, trials, _)] = pilot_trials(
            job.design, [job.scenario], sizes, job.seed, rng, methods, total=count
        )
        for t in analyses.tolist():
            snapshots = [trial.observe(t, followed_up=t == final) for trial in trials]
            if outer_count:
                request = FitRequest(rng.integers(SEED_LIMIT, size=outer_count))
                data_sets = [snapshot.data for snapshot in snapshots[:outer_count]]
                comparisons["method", t] = compare_with_reference(
                    analyst.fitter, data_sets, request
                )
            if inner_count and t == 0:
                comparisons["inner_method", t] = compare_refits(
                    analyst, snapshots, job.prediction.kinds, rng, inner_count
                )
    return [
        comparison_record(key, n, t, comparison)
        for (key, t), comparison in comparisons.items()
        if comparison is not None
    ]


def _data_sets_to_compare(method: str | None, reps: int) -> int:
    if method == AUTO:
        return min(reps // REPS_PER_AUTO_COMPARISON, COMPARED_DATA_SETS)
    return COMPARED_DATA_SETS if may_approximate(method or "") else 0


def pilot_error_against_mcmc(
    design: Design, scenario: Scenario, n: int, t: int, methods: Methods, seed: int
) -> float:
    """Return the method's distance from MCMC at analysis `t` (from 0), in posterior sds."""
    sizes = sample_sizes(n, design.looks)
    rng = np.random.default_rng(stream(seed, PILOT))
    [(analyst, trials, _)] = pilot_trials(design, [scenario], sizes, seed, rng, methods)
    data_sets = [trial.observe(t, followed_up=t == len(sizes) - 1).data for trial in trials]
    return error_against_mcmc(analyst.fitter, data_sets, rng.integers(SEED_LIMIT, size=len(trials)))
