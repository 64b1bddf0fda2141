"""What a job will cost in refits, time and memory, before it starts."""

import time
from dataclasses import replace
from pathlib import Path

import psutil

from pymc_gpdesign.simulation.repetitions import Job, Repetitions
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.simulation.tasks import one_thread_each
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.sketch import sketch_ranks
from pymc_gpdesign.trial.truth import draw_truths

LONG_ENOUGH_TO_TIME = 0.05
# The least and, with pending outcomes, about half the most that one analysis stores.
BYTES_PER_ANALYSIS = 64
BYTES_PER_SUBJECT = 64
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def refits_per_trial(job: Job, n: int) -> int:
    """At most, as a trial that stops under `stop_under` needs fewer."""
    interims, delayed = len(job.design.looks) - 1, Repetitions(job, n).delayed
    predicted = [kind for kind in job.kinds if delayed or kind == "fp"]
    return 1 + interims * (1 + delayed + len(predicted) * job.predictive_draws)


def seconds_per_trial(job: Job, n: int, trials: int, negligible: float) -> float:
    """From a rehearsal that grows until it can be timed, or is known to be `negligible`.

    It also compiles what the pilot did not, so workers on this machine find it in the disk cache.
    """
    draws, reps = min(job.predictive_draws, 2), 1
    truths = draw_truths(job.scenario.truth, trials, stream(job.seed, TRUTH, n))

    def rehearse() -> float:
        repetitions = Repetitions(replace(job, predictive_draws=draws), n)
        start = time.perf_counter()
        repetitions.run(0, truths[:reps])
        return time.perf_counter() - start

    with one_thread_each():
        rehearse()
        seconds = each = rehearse()
        while draws < job.predictive_draws and job.kinds:
            before, fewer, draws = seconds, draws, min(4 * draws, job.predictive_draws)
            seconds = rehearse()
            # Only what the last draws added grows with the rest.
            per_draw = max(seconds - before, seconds / 8) / (draws - fewer)
            each = seconds + per_draw * (job.predictive_draws - draws)
            if seconds - before > LONG_ENOUGH_TO_TIME or each < negligible:
                return each
        while seconds < LONG_ENOUGH_TO_TIME and each > negligible and reps < trials:
            reps = min(4 * reps, trials)
            seconds = rehearse()
            each = seconds / reps
        return each


def check_memory(design: Design, n: int, trials: int, kinds: tuple[str, ...], draws: int) -> None:
    """`n` is the largest size, and `trials` counts those whose results are held together."""
    sketches = 4 * len(kinds) * len(sketch_ranks(draws)) if kinds else 0
    needs = {
        "The result": trials * (8 + len(design.looks) * (BYTES_PER_ANALYSIS + sketches)),
        "One trial": BYTES_PER_SUBJECT * (n * design.looks[-1] + draws * bool(kinds)),
    }
    free = free_memory()
    for what, size in needs.items():
        if size > free:
            raise ValueError(
                f"{what} would need about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
                "are free. Use fewer reps, sizes or predictive_draws, or a smaller n. Two sizes "
                "are enough: lines give the others."
            )


def free_memory() -> float:
    limit = CONTAINER_LIMIT.read_text().strip() if CONTAINER_LIMIT.exists() else ""
    return min(psutil.virtual_memory().available, int(limit) if limit.isdigit() else float("inf"))
