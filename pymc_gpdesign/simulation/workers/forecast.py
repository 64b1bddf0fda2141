"""What a job will cost in refits and time, before it starts."""

import time
from dataclasses import replace

from pymc_gpdesign.posterior.methods import AUTO, BOOTSTRAP_FITS
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.workers.tasks import one_thread_each
from pymc_gpdesign.trial.design import BOOTSTRAP

LONG_ENOUGH_TO_TIME = 0.05
# Under "auto", a few data sets may cost far more than the rest.
LONG_ENOUGH_TO_MIX = 0.2


def refits_per_trial(job: Job, n: int) -> int:
    """At most, as a trial that stops under `stop_under` needs fewer."""
    interims, delayed = len(job.design.looks) - 1, Repetitions(job, n).refits_after_follow_up
    predicted = [kind for kind in job.prediction.kinds if delayed or kind == "fp"]
    fits = 1 + interims * (1 + delayed + len(predicted) * job.prediction.draws)
    return fits * (BOOTSTRAP_FITS if job.design.learning_rate == BOOTSTRAP else 1)


def seconds_per_trial(job: Job, n: int, trials: int, negligible: float) -> float:
    """From a rehearsal that grows until it can be timed, or is known to be `negligible`.

    It also compiles what the pilot did not, so workers on this machine find it in the disk cache.
    """
    draws, reps = min(job.prediction.draws, 2), 1
    truths = job.truths(n, trials)

    def rehearse() -> float:
        repetitions = Repetitions(replace(job, prediction=replace(job.prediction, draws=draws)), n)
        start = time.perf_counter()
        repetitions.run(0, truths[:reps])
        return time.perf_counter() - start

    with one_thread_each():
        rehearse()
        seconds = each = rehearse()
        while draws < job.prediction.draws and job.prediction.kinds:
            before, fewer, draws = seconds, draws, min(4 * draws, job.prediction.draws)
            seconds = rehearse()
            # Only what the last draws added grows with the rest.
            per_draw = max(seconds - before, seconds / 8) / (draws - fewer)
            each = seconds + per_draw * (job.prediction.draws - draws)
            if seconds - before > LONG_ENOUGH_TO_TIME or each < negligible:
                return each
        enough = LONG_ENOUGH_TO_MIX if job.methods.outer == AUTO else LONG_ENOUGH_TO_TIME
        while seconds < enough and each > negligible and reps < trials:
            reps = min(4 * reps, trials)
            seconds = rehearse()
            each = seconds / reps
        return each
