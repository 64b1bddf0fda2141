"""What the user is told during compilation: each stage, and whether the model will be slow."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from numba import NumbaWarning

log = logging.getLogger("pymc_gpdesign")

# PyTensor's warning that an Op will run through Python. The group is the Op's name.
OBJECT_MODE_WARNING = re.compile(r"object mode to run (.*?)(?:'s perform|$)", re.S)
# The name of an Op that runs in Python once for each data set, and so does not slow a fit.
DERIVED_CONSTANTS = "DerivedConstants"


@contextmanager
def quiet_compilers() -> Iterator[None]:
    """Hide the compilers' performance warnings, and log one line for all Ops that run in Python.

    Any other warning is issued when the block ends.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", category=NumbaWarning)
        warnings.filterwarnings("ignore", message="Loop fusion failed")
        warnings.filterwarnings("always", message=".*object mode")
        yield
    slow_ops = set()
    for record in caught:
        if match := OBJECT_MODE_WARNING.search(str(record.message)):
            slow_ops.add(match[1])
        else:
            warnings.warn_explicit(record.message, record.category, record.filename, record.lineno)
    if slow_ops := slow_ops - {DERIVED_CONSTANTS}:
        log.warning("numba has no code for %s, so fits are slow.", ", ".join(sorted(slow_ops)))


def announce_stage(stage: str) -> None:
    """Log the start of work that takes seconds, and is done once for a model."""
    log.info("%s...", stage)
