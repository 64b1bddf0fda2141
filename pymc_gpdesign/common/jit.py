"""The numba settings that every compiled loop shares."""

import functools
import hashlib
import logging
import re
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from pymc_gpdesign.internals.of_numba import Compiled, OptimizingOnce

# PyTensor's rewriting and numba's compiler both keep global state.
COMPILE_LOCK = threading.RLock()


def compiled_sources() -> dict[Path, bytes]:
    """Return the contents of the package's files that hold numba code, or constants it reads."""
    sources = {path: path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))}
    marker = re.compile(rb"\n(@compiled|import numba|from numba\.|class \w+\((Numba|Data)Op)")
    return {path: source for path, source in sources.items() if marker.search(source)}


# It is in the key of everything that is cached on disk, so that no stale code is ever loaded.
CODE_DIGEST = hashlib.sha256(b"".join(compiled_sources().values())).hexdigest()[:12]


def compiled(function: Callable) -> Any:
    """Decorate a function so that numba compiles it, without the GIL, and caches it on disk.

    If there is no writable cache folder, it is compiled anew in each process.
    """
    return Compiled(_jitted(function, for_python=True), _jitted(function, for_python=False))


def _jitted(function: Any, *, for_python: bool) -> Any:
    """Return a numba function with the code of this one, and a cache of its own."""
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    functools.update_wrapper(copy, function)
    # numba checks only a function's name and file, but caches the code that it calls too.
    copy.__qualname__ += f"_{CODE_DIGEST}" + "_inner" * (not for_python)
    # Never with fastmath: see `compiling` in posterior/model/graph_tools/compiler_settings.py.
    jit = functools.partial(
        numba.njit,
        nogil=True,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=not for_python,
        pipeline_class=OptimizingOnce,
    )
    try:
        return jit(cache=True)(copy)
    except RuntimeError:
        _announce_no_cache()
        return jit()(copy)


@functools.cache
def _announce_no_cache() -> None:
    logging.getLogger("pymc_gpdesign").warning(
        "numba has no writable cache folder, so each process compiles pymc_gpdesign's loops anew. "
        "To keep them, set the environment variable NUMBA_CACHE_DIR."
    )
