"""What is said while compiling: each stage, a line where a model will be slow, and no more."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from numba import NumbaWarning

log = logging.getLogger("pymc_gpdesign")

THROUGH_PYTHON = re.compile(r"object mode to run (.*?)(?:'s perform|$)", re.S)


@contextmanager
def quiet_compilers() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", category=NumbaWarning)
        warnings.filterwarnings("ignore", message="Loop fusion failed")
        warnings.filterwarnings("always", message=".*object mode")
        yield
    slow = set()
    for notice in caught:
        if found := THROUGH_PYTHON.search(str(notice.message)):
            slow.add(found[1])
        else:
            warnings.warn_explicit(notice.message, notice.category, notice.filename, notice.lineno)
    if slow:
        log.warning("numba has no code for %s, so fits are slow.", ", ".join(sorted(slow)))


def announce_stage(stage: str) -> None:
    """For work that takes seconds, and is done once for a model."""
    log.info("%s...", stage)
