"""Compiles a graph into a kernel: two numba functions whose signatures suit every model.

`prepare` does the work that depends on the data alone, once per data set. `evaluate` does the
rest, once per parameter value. Both exchange flat vectors that hold, for each array, its shape
and then its values (see `packing`).
"""

import copy
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Variable, clone_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.internals.of_numba import address_of
from pymc_gpdesign.posterior.compiler.calls import (
    EVALUATE,
    PREPARE,
    SAMPLE,
    call_evaluate,
    call_prepare,
    call_sample,
)
from pymc_gpdesign.posterior.compiler.guards import with_guarded_indices
from pymc_gpdesign.posterior.compiler.packing import lazily_packed, packed, write_flat
from pymc_gpdesign.posterior.compiler.wrapper_compilation import compile_wrapper
from pymc_gpdesign.posterior.compiler.wrapper_source import evaluate_source, prepare_source
from pymc_gpdesign.posterior.model import (
    ADJUSTMENT,
    Batch,
    Data,
    ModelGraph,
    Shapes,
    depends_on,
    mixing_weights,
)

# The name of the input that holds the parameters' lengths. No pm.Data can have it.
LENGTHS = "/lengths"


class Kernel:
    """A compiled graph, split into work on the data and work on the parameters.

    Attributes
    ----------
    names : list of str
        The inputs that `prepare` reads, in the order in which they are packed.
    lengths : dict of ndarray
        The column with the parameters' lengths that `sized` adds to every batch.
    prepare : int
        The address, for `call_prepare`, of the function from a packed data set to prepared data.
    evaluate : int
        The address, for `call_evaluate`, of the function from a point and prepared data to the
        outputs. It is 0 for a function that draws random values and that numba could not compile.
    """

    def __init__(self, names: list[str], prepare: Callable, evaluate: Callable) -> None:
        self.names = names
        self.lengths: Data = {}
        self._functions = prepare, evaluate  # the addresses are valid only while these live
        self.prepare = address_of(prepare)
        self.evaluate = address_of(evaluate) if numba.extending.is_jitted(evaluate) else 0

    def sized(self, parameters: Sequence[Variable], shapes: Shapes) -> "Kernel":
        """Return a copy that knows those lengths in `shapes` that the parameters' types lack."""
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
        """Return the input of `prepare` for each data set, one in each row."""
        return packed(batch.with_columns(**self.lengths), self.names)

    def lazy_rows(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, list]:
        """Return what a loop needs to build `rows` one at a time: see `lazily_packed`."""
        return lazily_packed(batch.with_columns(**self.lengths), self.names)

    def at(self, points: np.ndarray, data: Data) -> np.ndarray:
        """Return the flat outputs for one data set, with a row for each point."""
        [row] = self.rows(Batch.of(data))
        prepared = prepared_row(self.prepare, row)
        return evaluate_points(self.evaluate, prepared, np.array(points, float, order="C"))

    def sample(self, points: np.ndarray, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """Return one flat draw of the outputs for each data set, at that data set's point.

        Whether `rng` advances is undefined, so do not use it again.
        """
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
    """Compile outputs that depend on parameters and on the graph's inputs.

    Parameters
    ----------
    graph : ModelGraph
        The graph whose inputs are the data.
    parameters : sequence of Variable
        The variables that `evaluate` reads from one flat vector.
    shapes : sequence of tuple
        The parameters' shapes. A length of None is left for `Kernel.sized` to set.
    outputs : sequence of Variable
        The variables that `evaluate` returns in one flat vector of floats.
    rng : pair of Variable, optional
        For random outputs: the generator that they start from, and its final state.
    """
    outputs = [pt.as_tensor(output).astype("float64") for output in outputs]
    n_outputs = len(outputs)
    rng_inputs, rng_outputs = ([rng[0]], [rng[1]]) if rng else ([], [])
    lengths = pt.lvector()
    data = [*graph.inputs.values(), graph.adjustment, lengths]
    placeholders = _zeros_like(parameters, shapes, lengths) | {v: v for v in rng_inputs}
    outputs = with_guarded_indices(outputs + rng_outputs, data, placeholders)

    # A contrast's weights can change after `prepare` has run, so they count as parameters.
    selector = [graph.selector] if depends_on(outputs, [graph.selector]) else []
    weights = mixing_weights(len(graph.targets)) if selector else []

    # Cut the graph in two. `prepare` stores the values at the cut, and `evaluate` loads them.
    cut = _data_only_frontier(outputs, [*parameters, *selector, *rng_inputs], data)
    stored = [_as_64_bit(variable) for variable in cut]
    loaded = [variable.type() for variable in stored]
    replacements = {old: new.astype(old.dtype) for old, new in zip(cut, loaded, strict=True)}
    outputs = clone_replace(outputs, replacements)

    names = graph.names_in(stored)
    inputs = [graph.inputs[name] for name in names]
    if depends_on(stored, [graph.adjustment]):
        names.append(ADJUSTMENT)
        inputs.append(graph.adjustment)
    if any(None in shape for shape in shapes):
        names.append(LENGTHS)
        inputs.append(lengths)
        stored.append(lengths)
        loaded.append(lengths.type())
    computed = [variable for variable in stored if variable not in inputs]
    source = prepare_source(inputs, computed, stored, weights)
    prepare = compile_wrapper(source, PREPARE, inputs, computed)

    source = evaluate_source(parameters, shapes, loaded, n_outputs, len(weights), random=bool(rng))
    mutable_rng = [pytensor.In(variable, mutable=True) for variable in rng_inputs]
    arguments = [*parameters, *loaded, *selector, *mutable_rng]
    evaluate = compile_wrapper(source, SAMPLE if rng else EVALUATE, arguments, outputs)
    return Kernel(names, prepare, evaluate)


def _zeros_like(
    parameters: Sequence[Variable], shapes: Sequence[tuple[int | None, ...]], lengths: Variable
) -> dict[Variable, Variable]:
    """Return zeros in each parameter's shape. Each length of None is the next one in `lengths`."""
    unknown_lengths = (lengths[i] for i in itertools.count())
    zeros = {}
    for parameter, shape in zip(parameters, shapes, strict=True):
        full_shape = [next(unknown_lengths) if length is None else length for length in shape]
        zeros[parameter] = pt.zeros(full_shape, parameter.dtype)
    return zeros


def _as_64_bit(variable: Variable) -> Variable:
    """Return the variable as float64 or int64, which both fit in a vector of floats."""
    if variable.dtype in ("float64", "int64"):
        return variable
    return variable.astype("float64" if variable.dtype.startswith("float") else "int64")


def _data_only_frontier(
    outputs: Sequence[Variable], parameters: Sequence[Variable], data: Sequence[Variable]
) -> list[Variable]:
    """Return the last tensors, on each path from the data, that do not yet involve a parameter."""
    parameter_dependent, data_dependent = set(parameters), set(data)
    frontier: dict[Variable, None] = {}  # a set that keeps its order

    def add_if_data_only(variable: Variable) -> None:
        if variable in parameter_dependent or variable not in data_dependent:
            return
        if isinstance(variable.type, pt.TensorType):
            frontier[variable] = None
        else:  # only tensors can be packed
            for parent in variable.owner.inputs:
                add_if_data_only(parent)

    for node in toposort(outputs):
        if not data_dependent.isdisjoint(node.inputs):
            data_dependent.update(node.outputs)
        if not parameter_dependent.isdisjoint(node.inputs):
            parameter_dependent.update(node.outputs)
            for variable in node.inputs:
                add_if_data_only(variable)
    for output in outputs:
        add_if_data_only(output)
    return list(frontier)


@compiled
def aim(prepared: np.ndarray, weights: np.ndarray) -> None:
    """Write a contrast's weights into prepared data, so that it becomes the kernel's target."""
    write_flat(prepared, prepared.size - weights.size, weights)


@compiled
def prepared_row(prepare: int, row: np.ndarray) -> np.ndarray:
    """Return the prepared data for a packed data set. Python can call this, unlike an address."""
    return call_prepare(prepare, row)


@compiled
def evaluate_points(evaluate: int, prepared: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a kernel's flat outputs on prepared data, with a row for each point."""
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
    """Return a flat draw for each packed data set in `rows`, at the point in the same position."""
    out = np.empty((0, 0))
    for i in range(len(points)):
        draw, rng = call_sample(sample, points[i], call_prepare(prepare, rows[i]), rng)
        if i == 0:
            out = np.empty((len(points), draw.size))
        write_flat(out[i], 0, draw)
    return out
