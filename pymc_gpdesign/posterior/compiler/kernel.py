"""Compile a graph into two numba functions with the same signatures for every model.

`prepare` does the work that depends on the data alone, once per data set. `evaluate` does the
rest, once per parameter value. Both exchange flat vectors that hold, for each array, its shape
and then its values (see `packing`).
"""

import copy
import hashlib
import itertools
import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import NumbaError
from pytensor.graph import Variable, clone_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.jit import CODE_DIGEST, compiled
from pymc_gpdesign.posterior.compiler.calls import (
    EVALUATE,
    PREPARE,
    SAMPLE,
    VECTOR,
    call_evaluate,
    call_prepare,
    call_sample,
)
from pymc_gpdesign.posterior.compiler.guards import with_guarded_indices
from pymc_gpdesign.posterior.compiler.packing import lazily_packed, packed
from pymc_gpdesign.posterior.compiler.special import numba_mode
from pymc_gpdesign.posterior.compiler.wrappers import evaluate_source, prepare_source
from pymc_gpdesign.posterior.internals.of_numba import address_of
from pymc_gpdesign.posterior.internals.of_pytensor import (
    disk_key,
    function_from_source,
    jitted_graph,
)
from pymc_gpdesign.posterior.model import (
    ADJUSTMENT,
    INTERPRETED,
    Batch,
    Data,
    ModelGraph,
    Shapes,
    depends_on,
    mixing_weights,
    quiet_compilers,
)

log = logging.getLogger("pymc_gpdesign")

# No pm.Data can have this name.
LENGTHS = "/lengths"

_INTERPRETED: list[Callable] = []


class Kernel:
    """`prepare` and `evaluate` are addresses, for the functions in `calls`."""

    def __init__(self, names: list[str], prepare: Callable, evaluate: Callable) -> None:
        self.names = names
        self.lengths: Data = {}
        self._functions = prepare, evaluate
        self.prepare = address_of(prepare)
        self.evaluate = address_of(evaluate) if numba.extending.is_jitted(evaluate) else 0

    def sized(self, parameters: Sequence[Variable], shapes: Shapes) -> "Kernel":
        """With the lengths that the parameters' own types left open."""
        lengths = [
            length
            for parameter, shape in zip(parameters, shapes, strict=True)
            for static, length in zip(parameter.type.shape, shape, strict=True)
            if static is None
        ]
        kernel = copy.copy(self)
        kernel.lengths = {LENGTHS: np.array([lengths], int)}
        return kernel

    def rows(self, batch: Batch) -> np.ndarray:
        return packed(batch.with_columns(**self.lengths), self.names)

    def lazy_rows(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, list]:
        return lazily_packed(batch.with_columns(**self.lengths), self.names)

    def at(self, points: np.ndarray, data: Data) -> np.ndarray:
        """The flat outputs for one data set, one row per point."""
        [row] = self.rows(Batch.of(data))
        prepared = prepared_row(self.prepare, row)
        return evaluate_points(self.evaluate, prepared, np.array(points, float, order="C"))

    def sample(self, points: np.ndarray, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """One draw per point and data set. Whether `rng` advances is undefined: do not reuse it."""
        rows, points = self.rows(batch), np.array(points, float, order="C")
        if self.evaluate:
            return _sample_rows(self.prepare, self.evaluate, rows, points, rng)
        prepare, sample = self._functions
        draws = []
        for point, row in zip(points, rows, strict=True):
            draw, rng = sample(point, prepare(row), rng)
            draws.append(draw)
        return np.array(draws)


def compile_kernel(
    graph: ModelGraph,
    parameters: Sequence[Variable],
    shapes: Sequence[tuple[int | None, ...]],
    outputs: Sequence[Variable],
    *,
    rng: tuple[Variable, Variable] | None = None,
) -> Kernel:
    """`evaluate` reads `parameters` from one flat vector and returns `outputs` as another.

    A length of None is left open, for `Kernel.sized` to set.
    Random outputs come with `rng`: the generator that they start from, and its final state.
    """
    outputs = [pt.as_tensor(output).astype("float64") for output in outputs]
    count = len(outputs)
    first_rng, last_rng = ([rng[0]], [rng[1]]) if rng else ([], [])
    lengths = pt.lvector()
    data, open_lengths = (
        [*graph.inputs.values(), graph.adjustment, lengths],
        map(lengths.__getitem__, itertools.count()),
    )
    blanks = {
        parameter: pt.zeros(
            [next(open_lengths) if k is None else k for k in shape], parameter.dtype
        )
        for parameter, shape in zip(parameters, shapes, strict=True)
    }
    outputs = with_guarded_indices(outputs + last_rng, data, blanks | {v: v for v in first_rng})
    selector = [graph.selector] * depends_on(outputs, [graph.selector])
    weights = mixing_weights(len(graph.targets) * len(selector))
    cut = _data_only_frontier(outputs, [*parameters, *selector, *first_rng], data)
    stored = [v if v.dtype in ("float64", "int64") else _widened(v) for v in cut]
    slots = [variable.type() for variable in stored]
    outputs = clone_replace(
        outputs, {v: s.astype(v.dtype) for v, s in zip(cut, slots, strict=True)}
    )

    names = graph.names_in(stored)
    inputs = [graph.inputs[name] for name in names]
    if depends_on(stored, [graph.adjustment]):
        names, inputs = [*names, ADJUSTMENT], [*inputs, graph.adjustment]
    if any(None in shape for shape in shapes):
        names, inputs = [*names, LENGTHS], [*inputs, lengths]
        stored, slots = [*stored, lengths], [*slots, lengths.type()]
    computed = [variable for variable in stored if variable not in inputs]
    prepare = _build(prepare_source(inputs, computed, stored, weights), PREPARE, inputs, computed)
    evaluate = _build(
        evaluate_source(parameters, shapes, slots, count, len(weights), random=rng is not None),
        SAMPLE if rng else EVALUATE,
        [
            *parameters,
            *slots,
            *selector,
            *(pytensor.In(variable, mutable=True) for variable in first_rng),
        ],
        outputs,
    )
    return Kernel(names, prepare, evaluate)


def _widened(variable: Variable) -> Variable:
    return variable.astype("float64" if variable.dtype.startswith("float") else "int64")


def _data_only_frontier(
    outputs: Sequence[Variable], parameters: Sequence[Variable], data: Sequence[Variable]
) -> list[Variable]:
    """The last tensors on each path from the data that do not yet involve a parameter."""
    moving, from_data = set(parameters), set(data)
    frontier: dict[Variable, None] = {}

    def add(variable: Variable) -> None:
        if variable in moving or variable not in from_data:
            return
        if isinstance(variable.type, pt.TensorType):
            frontier[variable] = None
        else:
            for parent in variable.owner.inputs:
                add(parent)

    for node in toposort(outputs):
        if not from_data.isdisjoint(node.inputs):
            from_data.update(node.outputs)
        if not moving.isdisjoint(node.inputs):
            moving.update(node.outputs)
            for variable in node.inputs:
                add(variable)
    for output in outputs:
        add(output)
    return list(frontier)


def _build(
    source: list[str], signature: Any, inputs: Sequence[Any], outputs: Sequence[Variable]
) -> Callable:
    """Compile the wrapper in `source` around the graph, which it calls as `inner`."""

    def function(mode: Any) -> Any:
        return pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")

    with quiet_compilers():
        try:
            inner = jitted_graph(function(numba_mode())) if outputs else None
            key = _cache_key(source, inner)
            return _jit(_define(source, key, inner=inner, put=_put), signature, cache=bool(key))
        except (NumbaError, NotImplementedError) as error:
            log.warning(
                "numba cannot compile this model, so it runs through Python, more slowly: %s",
                str(error).strip().splitlines()[0],
            )
            interpreted = _define(source, None, inner=function(INTERPRETED), put=_put.py_func)
            return _through_python(interpreted, signature)


def _cache_key(source: list[str], inner: Any) -> str | None:
    """For PyTensor's disk cache, which can hold the wrapper if it can hold the graph."""
    graph_key = "" if inner is None else disk_key(inner)
    if graph_key is None:
        return None
    own = [__name__, *source, graph_key, pytensor.__version__, CODE_DIGEST]
    return hashlib.sha256("\n".join(own).encode()).hexdigest()


def _define(source: list[str], key: str | None, **names: Any) -> Callable:
    # To load a function from its cache, numba imports the module that it claims to be from.
    namespace = {"np": np, **names} | ({"__name__": __name__} if key else {})
    return function_from_source("\n    ".join(source), "kernel", namespace, key)


def _jit(function: Callable, signature: Any, *, cache: bool = False) -> Callable:
    return numba.njit(signature, nogil=True, cache=cache, no_cfunc_wrapper=True)(function)


def _through_python(function: Callable, signature: Any) -> Callable:
    lock = threading.Lock()

    def locked(*arguments: Any) -> Any:
        with lock, np.errstate(all="ignore"):
            return function(*arguments)

    if signature is SAMPLE:
        return locked
    # numba pickles what object mode calls, so that is an importable function and an index.
    _INTERPRETED.append(locked)
    arguments = ", ".join(f"a{i}" for i in range(len(signature.args)))
    source = [
        f"def kernel({arguments}):",
        "with objmode(out=VECTOR):",
        f"    out = call({len(_INTERPRETED) - 1}, {arguments})",
        "return out",
    ]
    return _jit(
        _define(source, None, objmode=numba.objmode, VECTOR=VECTOR, call=_call_interpreted),
        signature,
    )


def _call_interpreted(index: int, *arguments: np.ndarray) -> np.ndarray:
    return _INTERPRETED[index](*arguments)


@compiled
def _put(out: np.ndarray, at: int, array: np.ndarray) -> int:
    source, destination = array.ravel(), out[at:]
    for i in range(source.size):
        destination[i] = source[i]
    return at + source.size


@compiled
def aim(prepared: np.ndarray, weights: np.ndarray) -> None:
    """Make the kernel's target this contrast of the targets."""
    _put(prepared, prepared.size - weights.size, weights)


@compiled
def prepared_row(prepare: int, row: np.ndarray) -> np.ndarray:
    return call_prepare(prepare, row)


@compiled
def evaluate_points(evaluate: int, prepared: np.ndarray, points: np.ndarray) -> np.ndarray:
    first = call_evaluate(evaluate, points[0], prepared)
    out = np.empty((len(points), first.size))
    for i in range(len(points)):
        values = call_evaluate(evaluate, points[i], prepared) if i else first
        for k in range(first.size):
            out[i, k] = values[k]
    return out


@compiled
def _sample_rows(
    prepare: int, sample: int, rows: np.ndarray, points: np.ndarray, rng: Any
) -> np.ndarray:
    out = np.empty((0, 0))
    for i in range(len(points)):
        draw, rng = call_sample(sample, points[i], call_prepare(prepare, rows[i]), rng)
        if i == 0:
            out = np.empty((len(points), draw.size))
        _put(out[i], 0, draw)
    return out
