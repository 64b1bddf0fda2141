"""Estimates of a job's refits and run time, before it starts."""

import time
from dataclasses import replace

from pymc_gpdesign.posterior.methods import AUTO, BOOTSTRAP_FITS
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.workers.tasks import single_threaded_blas
from pymc_gpdesign.trial.design import BOOTSTRAP

# The shortest run, in seconds, that can be timed.
LEAST_SECONDS = 0.05
# Under "auto", a few data sets may cost far more than the rest, so more are timed.
LEAST_SECONDS_UNDER_AUTO = 0.2


def refits_per_trial(job: Job, n: int) -> int:
    """Return the most fits that one trial needs. One that stops under `stop_under` needs fewer."""
    interims, delayed = len(job.design.looks) - 1, Repetitions(job, n).refits_after_follow_up
    predicted = [kind for kind in job.prediction.kinds if delayed or kind == "fp"]
    fits = 1 + interims * (1 + delayed + len(predicted) * job.prediction.draws)
    return fits * (BOOTSTRAP_FITS if job.design.learning_rate == BOOTSTRAP else 1)


def seconds_per_trial(job: Job, n: int, trials: int, negligible: float) -> float:
    """Return an estimate of the time for one trial, from a short run.

    That run grows, in draws and then up to `trials` repetitions, until it can be timed or the time
    per trial is known to be below `negligible`.

    It also compiles what the pilot did not, so workers on this machine find it in the disk cache.
    """
    draws, reps = min(job.prediction.draws, 2), 1
    truths = job.truths(n, trials)

    def timed_run() -> float:
        repetitions = Repetitions(replace(job, prediction=replace(job.prediction, draws=draws)), n)
        start = time.perf_counter()
        repetitions.run(0, truths[:reps])
        return time.perf_counter() - start

    with single_threaded_blas():
        timed_run()  # the first one compiles
        seconds = per_trial = timed_run()
        while draws < job.prediction.draws and job.prediction.kinds:
            previous_seconds, previous_draws = seconds, draws
            draws = min(4 * draws, job.prediction.draws)
            seconds = timed_run()
            # Only what the last draws added grows with the rest.
            per_draw = max(seconds - previous_seconds, seconds / 8) / (draws - previous_draws)
            per_trial = seconds + per_draw * (job.prediction.draws - draws)
            if seconds - previous_seconds > LEAST_SECONDS or per_trial < negligible:
                return per_trial
        enough = LEAST_SECONDS_UNDER_AUTO if job.methods.outer == AUTO else LEAST_SECONDS
        while seconds < enough and per_trial > negligible and reps < trials:
            reps = min(4 * reps, trials)
            seconds = timed_run()
            per_trial = seconds / reps
        return per_trial
