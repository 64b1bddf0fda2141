"""The shapes of the free variables, which may depend on the data, and their initial point."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.internals.of_pymc import initial_point_graph, reseed
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_generator, read_by_value
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph

Shapes = tuple[tuple[int, ...], ...]
MAX_CACHED_LAYOUTS = 256
GROWING_PREDICTIVE = (
    "Predictive probabilities need the same free variables at every analysis, but some grow with "
    "the data. Give random effects their final size from the start."
)


@dataclass(frozen=True)
class Layout:
    """The arrangement of the unconstrained free variables in one flat vector.

    Attributes
    ----------
    shapes : tuple of tuple of int
        The shape of each variable, in the model's order.
    start : ndarray
        The model's initial point, as such a vector.
    continuous_data : bool
        Whether the model has a loss, no discrete likelihood, and data with fractions. Its rows are
        then unlikely to repeat, and it is compiled without the cost of counting them.
    """

    shapes: Shapes
    start: np.ndarray
    continuous_data: bool

    @property
    def size(self) -> int:
        """The number of scalar parameters."""
        return len(self.start)


def split_flat(flat: np.ndarray, shapes: Shapes) -> list[np.ndarray]:
    """Cut the last axis into arrays of these shapes. Any earlier axes are kept."""
    pieces, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape)
        pieces.append(flat[..., start:stop].reshape(flat.shape[:-1] + shape))
        start = stop
    return pieces


def join_flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Return the values of all the arrays in one vector of floats."""
    return np.concatenate([np.ravel(array) for array in arrays], dtype=float)


class LayoutCache:
    """Finds each data set's layout, and reuses it for data that cannot give a different one."""

    def __init__(self, graph: ModelGraph) -> None:
        start = graph.with_inputs(initial_point_graph(graph.model))
        value_matters = read_by_value(start)
        reached = list(ancestors(start))
        # A start that is drawn from the prior must be the same in every process.
        reseed([v for v in reached if is_generator(v) and v.owner is None], 0)
        self._graph = graph
        # The inputs whose values, and those whose shapes, can change the layout.
        self._value_inputs = [name for name, v in graph.inputs.items() if v in value_matters]
        self._shape_inputs = [name for name, v in graph.inputs.items() if v in reached]
        # A likelihood tells whether its outcome is continuous, but for a loss only the data do.
        is_discrete = any("int" in rv.dtype for rv in graph.model.observed_RVs)
        names = graph.used_names if graph.model.potentials and not is_discrete else []
        self._maybe_continuous = [name for name in names if graph.inputs[name].ndim]
        self._initial_point = graph.interpreted(start)
        self._layouts: dict[tuple, Layout] = {}

    def of(self, data: Data) -> Layout:
        """Return the layout for a data set that has a value for every input."""
        arrays = Batch.of({name: data[name] for name in self._maybe_continuous})
        return self._of(data, bool(arrays.has_fractions(self._maybe_continuous)[0]))

    def _of(self, data: Data, continuous: bool) -> Layout:
        key = (
            continuous,
            *(data[name].shape for name in self._shape_inputs),
            *(data[name].astype(float).tobytes() for name in self._value_inputs),
        )
        if (layout := self._layouts.get(key)) is None:
            # No lock of its own: the graph may call the user's function, which needs this one.
            with COMPILE_LOCK:
                if len(self._layouts) >= MAX_CACHED_LAYOUTS:
                    self._layouts.clear()
                start = self._initial_point(*typed_inputs(self._graph, data))
                layout = Layout(tuple(map(np.shape, start)), join_flat(start), continuous)
                self._layouts[key] = layout
        return layout

    def split(self, batch: Batch) -> Iterator[tuple[np.ndarray | slice, Batch, Layout]]:
        """Yield the positions of data sets that share a layout, a batch of them, and the layout."""
        continuous = batch.has_fractions(self._maybe_continuous)
        columns = [batch.columns[name] for name in self._value_inputs]
        same_shapes = batch.lengths.keys().isdisjoint(self._shape_inputs)
        is_mixed = continuous.any() and not continuous.all()
        if same_shapes and not is_mixed and all((column == column[:1]).all() for column in columns):
            yield slice(None), batch, self._of(batch[0], bool(continuous[0]))
            return
        groups: dict[tuple, tuple[Layout, list[int]]] = {}
        for position in range(batch.size):
            layout = self._of(batch[position], bool(continuous[position]))
            key = layout.shapes, layout.start.tobytes(), layout.continuous_data
            groups.setdefault(key, (layout, []))[1].append(position)
        for layout, positions in groups.values():
            yield np.array(positions), batch.rows(np.array(positions)), layout


def layouts_of(graph: ModelGraph) -> LayoutCache:
    """Return the graph's cache of layouts."""
    return graph.once("layouts", lambda: LayoutCache(graph))


def typed_inputs(graph: ModelGraph, data: Data) -> list[np.ndarray]:
    """Return the data as arguments for `graph.inputs`, in their order and dtypes."""
    return [np.array(data[name], dtype=var.dtype) for name, var in graph.inputs.items()]


def typed_values(graph: ModelGraph, point: np.ndarray, shapes: Shapes) -> list[np.ndarray]:
    """Return a flat point as arguments for `graph.values`, in their shapes and dtypes."""
    pieces = zip(split_flat(point, shapes), graph.values, strict=True)
    return [piece.astype(value.dtype) for piece, value in pieces]
