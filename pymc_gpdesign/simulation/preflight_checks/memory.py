"""Whether a run will fit in memory."""

from pathlib import Path

import psutil

from pymc_gpdesign.simulation.job import Prediction
from pymc_gpdesign.trial.design import Design

# The least and, with pending outcomes, about half the most that one analysis stores.
BYTES_PER_ANALYSIS = 64
BYTES_PER_SUBJECT = 64
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_memory(design: Design, n: int, trials: int, prediction: Prediction) -> None:
    """`n` is the largest size, and `trials` counts those whose results are held together."""
    sketches = 4 * len(prediction.kinds) * len(prediction.ranks)
    needs = {
        "The result": trials * (8 + len(design.looks) * (BYTES_PER_ANALYSIS + sketches)),
        "One trial": BYTES_PER_SUBJECT * (n * design.looks[-1] + prediction.draws),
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
