"""Whether a run will fit in memory."""

import math
import os
from pathlib import Path

import psutil

from pymc_gpdesign.simulation.job import Prediction
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import sample_sizes

# The least and, with pending outcomes, about half the most that one analysis stores.
BYTES_PER_ANALYSIS = 64
BYTES_PER_SUBJECT = 64
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the limit, the use, and the cache that can be dropped.
COUNTERS = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_memory(design: Design, n: int, trials: int, prediction: Prediction) -> None:
    """`n` is the largest size, and `trials` counts those whose results are held together."""
    sketches = 4 * len(prediction.kinds) * len(prediction.ranks)
    each = (BYTES_PER_ANALYSIS + sketches) * len(protocol_of(design).names)
    needs = {
        "The result": trials * (8 + len(design.looks) * each),
        "One trial": BYTES_PER_SUBJECT * (sample_sizes(n, design.looks)[-1] + prediction.draws),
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
    """The least that the machine, a container or a cluster's scheduler leaves."""
    free = [psutil.virtual_memory().available]
    for line in OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller in COUNTERS:
            own = Path(group.lstrip("/"))
            free += [
                _left_in(GROUPS / controller / folder, *COUNTERS[controller])
                for folder in (own, *own.parents)
            ]
    return min(free)


def _left_in(folder: Path, limit: str, use: str, cache: str) -> float:
    def read(name: str) -> str:
        return (folder / name).read_text().strip() if os.access(folder / name, os.R_OK) else ""

    if not read(limit).isdigit():
        return math.inf
    statistics = dict(line.split() for line in read("memory.stat").splitlines())
    return int(read(limit)) - int(read(use) or 0) + int(statistics.get(cache, 0))
