"""Compiles a graph inside its wrapper with numba or, if numba cannot, runs it through Python."""

import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
from numba import NumbaError
from pytensor.graph import Variable

from pymc_gpdesign.common.jit import CODE_DIGEST
from pymc_gpdesign.internals.of_numba import OptimizingOnce
from pymc_gpdesign.internals.of_pytensor import (
    disk_cache_key,
    function_from_source,
    jitted_graph,
)
from pymc_gpdesign.posterior.compiler.calls import SAMPLE, VECTOR
from pymc_gpdesign.posterior.compiler.packing import write_flat
from pymc_gpdesign.posterior.compiler.special_functions import numba_mode
from pymc_gpdesign.posterior.model import INTERPRETED, quiet_compilers

log = logging.getLogger("pymc_gpdesign")

# The functions that run through Python. Compiled code knows each by its position here.
_PYTHON_FUNCTIONS: list[Callable] = []


def compile_wrapper(
    source: list[str], signature: Any, inputs: Sequence[Any], outputs: Sequence[Variable]
) -> Callable:
    """Return the function in `source`, compiled with the given numba signature.

    The source calls the graph from `inputs` to `outputs` under the name `inner`.
    """

    def graph_function(mode: Any) -> Any:
        return pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")

    with quiet_compilers():
        try:
            inner = jitted_graph(graph_function(numba_mode())) if outputs else None
            key = _cache_key(source, inner)
            wrapper = _define(source, key, inner=inner, write_flat=write_flat)
            return _jit(wrapper, signature, cache=bool(key))
        except (NumbaError, NotImplementedError) as error:
            log.warning(
                "numba cannot compile this model, so it runs through Python, more slowly: %s",
                str(error).strip().splitlines()[0],
            )
            inner = graph_function(INTERPRETED)
            wrapper = _define(source, None, inner=inner, write_flat=write_flat.py_func)
            return _through_python(wrapper, signature)


def _cache_key(source: list[str], inner: Any) -> str | None:
    """Return the wrapper's key in PyTensor's disk cache, or None if that cannot hold the graph."""
    graph_key = "" if inner is None else disk_cache_key(inner)
    if graph_key is None:
        return None
    parts = [__name__, *source, graph_key, pytensor.__version__, CODE_DIGEST]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _define(source: list[str], key: str | None, **global_names: Any) -> Callable:
    """Return the Python function `kernel`, from its `def` line and its unindented body."""
    namespace = {"np": np, **global_names}
    if key:
        # To load a function from its cache, numba imports the module that it claims to be from.
        namespace["__name__"] = __name__
    return function_from_source("\n    ".join(source), "kernel", namespace, key)


def _jit(function: Callable, signature: Any, *, cache: bool = False) -> Callable:
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": OptimizingOnce}
    return numba.njit(signature, cache=cache, **options)(function)


def _through_python(function: Callable, signature: Any) -> Callable:
    """Return a numba function that calls a Python one in object mode, one thread at a time.

    A function that draws random values stays in Python, and `Kernel.sample` loops over it there.
    """
    lock = threading.Lock()

    def locked(*arguments: Any) -> Any:
        with lock, np.errstate(all="ignore"):
            return function(*arguments)

    if signature is SAMPLE:
        return locked
    # numba pickles what object mode calls, so that is an importable function and an index.
    _PYTHON_FUNCTIONS.append(locked)
    arguments = ", ".join(f"argument{i}" for i in range(len(signature.args)))
    source = [
        f"def kernel({arguments}):",
        "with objmode(out=VECTOR):",
        f"    out = call({len(_PYTHON_FUNCTIONS) - 1}, {arguments})",
        "return out",
    ]
    caller = _define(source, None, objmode=numba.objmode, VECTOR=VECTOR, call=_call_python_function)
    return _jit(caller, signature)


def _call_python_function(index: int, *arguments: np.ndarray) -> np.ndarray:
    return _PYTHON_FUNCTIONS[index](*arguments)
