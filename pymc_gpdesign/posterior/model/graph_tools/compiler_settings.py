"""The PyTensor settings under which the package builds and compiles graphs."""

from collections.abc import Iterator
from contextlib import contextmanager

import pytensor
from pytensor.compile.mode import Mode

from pymc_gpdesign.common.clock import WORK_CLOCK
from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.internals.of_numba import around_each_compilation
from pymc_gpdesign.posterior.model.graph_tools.compiler_messages import quiet_compilers

# For graphs that run a few times, where compiling would cost more than it saves.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")

# The user's setting, for code that needs C inside `compiling`.
C_COMPILER = pytensor.config.cxx

# The package's own loops are compiled at their first call, outside `compiling`.
around_each_compilation(WORK_CLOCK.pause, WORK_CLOCK.resume)


@contextmanager
def compiling() -> Iterator[None]:
    """Hold the compile lock, with PyTensor set to float64, no C compiler and no fastmath.

    The package compiles with numba or not at all. PyTensor would still fold constants in C, which
    is slow and takes a lock that all the processes on a machine share. With fastmath, code from the
    disk cache would round differently from code just compiled, and a resumed or remote run would
    not match a local one.
    """
    with (
        COMPILE_LOCK,
        WORK_CLOCK.paused(),
        pytensor.config.change_flags(cxx="", numba__fastmath=False, floatX="float64"),
        quiet_compilers(),
    ):
        yield
