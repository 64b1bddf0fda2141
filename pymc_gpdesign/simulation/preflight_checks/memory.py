"""A check that a run will fit in memory."""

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
PROCESS_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the limit, the use, and the cache that can be dropped.
COUNTERS = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_memory(design: Design, n: int, trials: int, prediction: Prediction) -> None:
    """Raise an error if the results, or the data of one trial, would not fit in memory.

    `n` is the largest size, and `trials` counts those whose results are held together.
    """
    sketch_bytes = 4 * len(prediction.kinds) * len(prediction.ranks)
    analysis_bytes = (BYTES_PER_ANALYSIS + sketch_bytes) * len(protocol_of(design).names)
    bytes_needed = {
        "The result": trials * (8 + len(design.looks) * analysis_bytes),
        "One trial": BYTES_PER_SUBJECT * (sample_sizes(n, design.looks)[-1] + prediction.draws),
    }
    free = free_memory()
    for what, size in bytes_needed.items():
        if size > free:
            raise ValueError(
                f"{what} would need about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
                "are free. Use fewer reps, sizes or predictive_draws, or a smaller n. Two sizes "
                "are enough: lines give the others."
            )


def free_memory() -> float:
    """Return the free bytes: the least that the machine, a container or a scheduler leaves."""
    free = [psutil.virtual_memory().available]
    for line in PROCESS_CGROUPS.read_text().splitlines() if PROCESS_CGROUPS.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller in COUNTERS:
            group_path = Path(group.lstrip("/"))
            free += [
                _free_in_cgroup(CGROUP_ROOT / controller / folder, *COUNTERS[controller])
                for folder in (group_path, *group_path.parents)
            ]
    return min(free)


def _free_in_cgroup(folder: Path, limit: str, use: str, cache: str) -> float:
    """Return the bytes left under a control group's limit. The names are those in `COUNTERS`."""

    def read(name: str) -> str:
        return (folder / name).read_text().strip() if os.access(folder / name, os.R_OK) else ""

    if not read(limit).isdigit():
        return math.inf
    statistics = dict(line.split() for line in read("memory.stat").splitlines())
    return int(read(limit)) - int(read(use) or 0) + int(statistics.get(cache, 0))
