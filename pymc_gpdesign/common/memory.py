"""The memory that this process can still use, and the errors for work that needs more."""

import functools
import math
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
import psutil

# The least that a subject takes, for use before any data have been seen.
BYTES_PER_SUBJECT = 64
# A draw of a few parameters, with what is computed from it.
BYTES_PER_DRAW = 64
# Less than this is not worth the time that it takes to ask the system.
NEGLIGIBLE_BYTES = 2**20
PROCESS_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the limit, the use, and the cache that can be dropped.
COUNTERS = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def require_memory(what: str, size: float, advice: str) -> None:
    """Raise an error that ends in the `advice`, unless `size` bytes are free for `what`."""
    if size > NEGLIGIBLE_BYTES and size > (free := free_memory()):
        raise ValueError(
            f"{what} would need about {size / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB are "
            f"free to this process. {advice}"
        )


def require_copies(data: Mapping[str, np.ndarray], copies: int) -> None:
    """Raise an error unless so many copies of a trial's data fit in memory."""
    size = copies * sum(array.nbytes for array in data.values())
    require_memory("Trials of this size", size, "Use a smaller n, or fewer `subjects`.")


def explains_lack_of_memory(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make an entry point say what to do if memory runs out, as no estimate knows every model."""

    @functools.wraps(function)
    def explained(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **options)
        except MemoryError as error:
            raise ValueError(
                f"{function.__name__} needs more memory than is free to this process. Use a "
                "smaller trial, fewer reps, draws or cores, or raise any cap on memory."
            ) from error

    return explained


def free_memory() -> float:
    """Return the free bytes: the least that the machine, a container or a `ulimit` leaves."""
    free = [psutil.virtual_memory().available, *_free_under_ulimits()]
    for line in PROCESS_CGROUPS.read_text().splitlines() if PROCESS_CGROUPS.exists() else ():
        _, controllers, group = line.split(":", 2)
        if COUNTERS.keys() & controllers.split(","):
            group_path, counters = (
                Path(group.lstrip("/")),
                COUNTERS["memory" if controllers else ""],
            )
            free += [
                _free_in_cgroup(CGROUP_ROOT / controllers / folder, *counters)
                for folder in (group_path, *group_path.parents)
            ]
    return max(min(free), 0)


def _free_under_ulimits() -> list[int]:
    """Return the bytes left under any caps on the process's address space and on its data."""
    if not sys.platform.startswith(("linux", "freebsd")):  # the others do not enforce them
        return []
    process = psutil.Process()
    used = process.memory_info()
    caps = [
        (process.rlimit(psutil.RLIMIT_AS)[0], used.vms),
        (process.rlimit(psutil.RLIMIT_DATA)[0], used.data),
    ]
    return [cap - taken for cap, taken in caps if cap != psutil.RLIM_INFINITY]


def _free_in_cgroup(folder: Path, limit: str, use: str, cache: str) -> float:
    """Return the bytes left under a control group's limit. The names are those in `COUNTERS`."""

    def read(name: str) -> str:
        return (folder / name).read_text().strip() if os.access(folder / name, os.R_OK) else ""

    if not read(limit).isdigit():
        return math.inf
    statistics = dict(line.split() for line in read("memory.stat").splitlines())
    return int(read(limit)) - int(read(use) or 0) + int(statistics.get(cache, 0))
