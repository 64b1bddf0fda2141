"""Simulate a design under one scenario."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import instance, warn, whole_number
from pymc_gpdesign.netcdf import PathLike
from pymc_gpdesign.simulation.checkpoint import Checkpoint
from pymc_gpdesign.simulation.diagnostics import drift_problems, fit_problems
from pymc_gpdesign.simulation.pilot import announce, predictive_kinds, run_pilot
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.simulation.table import Table
from pymc_gpdesign.simulation.workers import Workers
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import check_sizes
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenario import Scenario


def simulate(
    design: Design,
    scenario: Scenario,
    n: int | Iterable[int],
    *,
    reps: int = 10_000,
    predictive_draws: int = 1000,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    stop_under: Rules | None = None,
) -> xr.Dataset:
    """Simulate trials and store their posterior summaries, to which any rules can be applied.

    Parameters
    ----------
    n : int or sequence of int
        The size of the first analysis: one, or several.
    reps : int
        Trials per size.
    predictive_draws : int
        Completions behind each predictive probability, if the design has a predictive. With 0,
        none are computed.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same numbers on any number of cores.
    cores : int, optional
        Threads to use; by default, one per core.
    executor : concurrent.futures.Executor, optional
        Runs the work instead of those threads. Processes help when most time goes to Python.
    checkpoint : path, optional
        Finished repetitions are kept in this file, and the same call takes them up again. It may
        ask for more repetitions or sizes.
    stop_under : Rules, optional
        Skip the analyses after these rules stop a trial, and the refits that cannot change a
        decision. Faster, but the result serves these rules and sizes alone.

    Returns
    -------
    xarray.Dataset
        Over ``(n, rep, analysis)``, with `logit_pp`, `estimate`, `sample_size` and more.
    """
    instance("design", design, Design)
    sizes = sorted(set(check_sizes(n)))
    reps = whole_number("reps", reps)
    draws = whole_number("predictive_draws", predictive_draws, least=0)
    workers = Workers.of(cores, progressbar, executor)
    thresholds = None if stop_under is None else Thresholds.of(stop_under, len(design.looks))
    kinds = predictive_kinds(design, thresholds)
    if not draws and thresholds is not None and kinds:
        raise ValueError("The rules in stop_under need predictive_draws of at least 1.")
    kinds = kinds if draws else ()
    store = None if checkpoint is None else Checkpoint(checkpoint)
    seed = root_seed(store.seed if store and random_seed is None else random_seed)
    methods = run_pilot(design, [scenario], sizes[0], kinds, seed)
    announce(methods)
    job = Job(design, scenario, methods, seed, kinds, draws, stop_under)
    sims = run_job(job, sizes, reps, workers, "Simulating", store)
    for problem in fit_problems(sims) + drift_problems(sims):
        warn(problem)
    return sims


def run_job(
    job: Job,
    sizes: Sequence[int],
    reps: int,
    workers: Workers,
    label: str,
    checkpoint: Checkpoint | None = None,
) -> xr.Dataset:
    table = Table(job, sizes, reps)
    if checkpoint:
        checkpoint.restore(table)
    results: Any = workers.run(job, table.tasks(), f"{label}, n = {', '.join(map(str, sizes))}")
    try:
        with closing(results):
            for task, arrays in results:
                table.fill(task.n, task.first + np.arange(len(task.truths)), arrays)
                if checkpoint:
                    checkpoint.write_if_due(table)
    finally:
        if checkpoint:
            checkpoint.write(table)
    return table.dataset()
