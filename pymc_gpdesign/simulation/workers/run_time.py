"""Estimates of a job's fits and run time, before it starts."""

from dataclasses import replace

from pymc_gpdesign.common.clock import WORK_CLOCK
from pymc_gpdesign.posterior.methods import AUTO, BOOTSTRAP_FITS
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.workers.tasks import single_threaded_blas
from pymc_gpdesign.trial.design import BOOTSTRAP

# The shortest run, in seconds, that can be timed.
LEAST_SECONDS = 0.05
# Under "auto", a few data sets may cost far more than the rest, so more are timed.
LEAST_SECONDS_UNDER_AUTO = 0.2
# Whole trials with predictive loops are timed up to this number, and this share of a simulation.
MOST_WHOLE_TRIALS, LARGEST_TIMED_SHARE = 16, 0.01


def fits_per_trial(job: Job, n: int) -> int:
    """Return the most fits, predictive refits included, that one trial needs.

    One that runs under fixed rules needs fewer.
    """
    interims, delayed = len(job.design.looks) - 1, Repetitions(job, n).refits_after_follow_up
    predicted = [kind for kind in job.prediction.kinds if delayed or kind == "fp"]
    fits = 1 + interims * (1 + delayed + len(predicted) * job.prediction.draws)
    return fits * (BOOTSTRAP_FITS if job.design.learning_rate == BOOTSTRAP else 1)


def seconds_per_trial(job: Job, n: int, trials: int, negligible: float) -> float:
    """Return an estimate of the time for one trial, from a short run. Compiling does not count.

    That run grows, in draws and then up to `trials` repetitions, until it can be timed or the time
    per trial is known to be below `negligible`.

    It also compiles what the pilot did not, so workers on this machine find it in the disk cache.
    """
    draws, reps = min(job.prediction.draws, 2), 1
    truths = job.truths(n, trials)

    def timed_run(reps: int, draws: int) -> float:
        repetitions = Repetitions(replace(job, prediction=replace(job.prediction, draws=draws)), n)
        start = WORK_CLOCK.now()
        repetitions.run(range(reps), truths[:reps])
        return WORK_CLOCK.now() - start

    with single_threaded_blas():
        timed_run(reps, draws)  # the first one fills caches
        seconds = per_trial = timed_run(reps, draws)
        while draws < job.prediction.draws and job.prediction.kinds:
            previous_seconds, previous_draws = seconds, draws
            draws = min(4 * draws, job.prediction.draws)
            seconds = timed_run(reps, draws)
            # Only what the last draws added grows with the rest.
            per_draw = max(seconds - previous_seconds, seconds / 8) / (draws - previous_draws)
            per_trial = seconds + per_draw * (job.prediction.draws - draws)
            if per_trial < negligible:
                return per_trial
            if seconds - previous_seconds > LEAST_SECONDS:
                break
        if job.prediction.kinds and (job.stop_under or job.settled_for):
            # Under fixed rules most loops end early, which only whole trials can show.
            whole = min(int(LARGEST_TIMED_SHARE * trials), MOST_WHOLE_TRIALS)
            if whole > 1:
                return timed_run(whole, job.prediction.draws) / whole
        enough = LEAST_SECONDS_UNDER_AUTO if job.methods.outer == AUTO else LEAST_SECONDS
        has_all_draws = draws == job.prediction.draws
        while has_all_draws and seconds < enough and per_trial > negligible and reps < trials:
            reps = min(4 * reps, trials)
            seconds = timed_run(reps, draws)
            per_trial = seconds / reps
        return per_trial
