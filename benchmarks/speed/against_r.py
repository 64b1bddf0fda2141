"""Predictive refits, drawing included, against R's bare fits of the same completed data."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.methods.interface import FitRequest
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.preflight_checks.pilot import run_pilot
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.workers.tasks import single_threaded_blas

from scorecard import record
from speed.timing import best_times, per_item, seconds
from speed.workloads import COX, EXPONENTIAL

DRAWS, COMPARED = 1000, 100


def has_r(library="survival"):
    command = ["Rscript", "-e", f"library({library})"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"skip the rows against R: install it, as by `apt install r-base-core r-cran-{library}`")
    return False


def in_r(script, *arguments):
    command = ["Rscript", Path(__file__).with_name(script), *map(str, arguments)]
    return np.array(subprocess.check_output(command).split(), float)


def run():
    if not has_r():
        return
    with single_threaded_blas(), tempfile.TemporaryDirectory() as folder:
        row("Cox refit in an FP loop", COX, 195, "fp", "cox", 6, 20, Path(folder))
        row("exponential refit in an IP loop", EXPONENTIAL, 95, "ip", "optim", 12, 80, Path(folder))


def row(label, workload, n, kind, peer, target, reps, folder):
    design, scenario = workload
    truths, made = np.full(reps, scenario.truth), []

    def compile_it():
        methods = run_pilot(design, [scenario], n, (kind,), 1)
        made.append(Repetitions(Job(design, scenario, methods, 1, Prediction((kind,), DRAWS)), n))

    compiling, [repetitions] = seconds(compile_it), made
    table, ours = completed_data(repetitions, scenario.truth, kind)
    table.to_csv(folder / "data.csv", index=False)

    def peers():
        return in_r("peers.R", peer, folder / "data.csv")

    estimate, se = peers()[1:].reshape(-1, 2).T
    # coxph.fit has no prior, so the model's N(0, 100) is added to its normal approximation.
    shrunk = np.sqrt(1 + se**2 / 100) if peer == "cox" else 1
    gap = np.abs(ours + estimate / se / shrunk).max()
    record(f"{label}, same answer", gap < 0.02, f"the probit of PP differs by at most {gap:.4f}")
    theirs, ours = best_times(
        lambda: peers()[0], per_item(lambda: repetitions.run(range(reps), truths), reps * DRAWS)
    )
    record(
        f"{label}, {target} times R",
        theirs >= target * ours,
        f"{ours * 1e6:.1f} us against {theirs * 1e6:.0f} us: {theirs / ours:.1f} times "
        f"(compiling: {compiling:.1f} s)",
    )


def completed_data(repetitions, truth, kind):
    """Some completions of one interim analysis, and the probit of PP from each warm refit."""
    analyst, rng = repetitions.analyst, np.random.default_rng(1)
    snapshot = repetitions.draw([0], np.array([truth]))[0][0].observe(0, followed_up=False)
    points = analyst.fit([snapshot], FitRequest(np.zeros(1, int))).draws(0, rng, COMPARED)
    completed = analyst.predictor.completed(snapshot, points, kind, rng)
    fit = analyst.predictor.fitter.fit_each(completed, FitRequest(np.zeros(COMPARED), (), points))
    tables = [pd.DataFrame(data).astype(float).assign(set=m) for m, data in enumerate(completed)]
    return pd.concat(tables), logit_to_probit(fit.logit_pp[:, 0])
