"""The shapes of the free variables, which may follow the data, and a point to start from."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, walk
from pytensor.tensor.shape import Shape, Shape_i

from pymc_gpdesign.posterior.internals.of_pymc import initial_point_graph
from pymc_gpdesign.posterior.model.batch import Batch, Data
from pymc_gpdesign.posterior.model.graph import ModelGraph

Shapes = tuple[tuple[int, ...], ...]
REMEMBERED_LAYOUTS = 256


@dataclass(frozen=True)
class Layout:
    """How the unconstrained free variables lie in one flat vector."""

    shapes: Shapes
    start: np.ndarray

    @property
    def size(self) -> int:
        return len(self.start)


def split_flat(flat: np.ndarray, shapes: Shapes) -> list[np.ndarray]:
    """Cut the last axis into arrays of these shapes."""
    pieces, at = [], 0
    for shape in shapes:
        pieces.append(flat[..., at : at + math.prod(shape)].reshape(flat.shape[:-1] + shape))
        at += math.prod(shape)
    return pieces


def join_flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=float)


class Layouts:
    """Finds the layout for each data set, without recomputing it for data that cannot move it."""

    def __init__(self, graph: ModelGraph) -> None:
        start = graph.with_inputs(initial_point_graph(graph.model))
        read = set(walk(start, _inputs_read_by_value))
        reached = set(ancestors(start))
        self._graph = graph
        self._by_value = [name for name, var in graph.inputs.items() if var in read]
        self._by_shape = [name for name, var in graph.inputs.items() if var in reached]
        self._function = graph.interpreted(start)
        self._lock = threading.Lock()
        self._known: dict[tuple, Layout] = {}

    def of(self, data: Data) -> Layout:
        key = (
            *(data[name].shape for name in self._by_shape),
            *(data[name].astype(float).tobytes() for name in self._by_value),
        )
        with self._lock:
            if key not in self._known:
                if len(self._known) >= REMEMBERED_LAYOUTS:
                    self._known.clear()
                start = self._function(*typed_inputs(self._graph, data))
                self._known[key] = Layout(tuple(np.shape(v) for v in start), join_flat(start))
            return self._known[key]

    def split(self, batch: Batch) -> Iterator[tuple[slice, Batch, Layout]]:
        """Parts of the batch that each have one layout."""
        columns = [batch.columns[name] for name in self._by_value]
        if all((column == column[:1]).all() for column in columns):
            yield slice(None), batch, self.of(batch[0])
            return
        for row in range(batch.size):
            yield slice(row, row + 1), Batch.of(batch[row]), self.of(batch[row])


def layouts_of(graph: ModelGraph) -> Layouts:
    return graph.once("layouts", lambda: Layouts(graph))


def typed_inputs(graph: ModelGraph, data: Data) -> list[np.ndarray]:
    return [np.array(data[name], dtype=var.dtype) for name, var in graph.inputs.items()]


def _inputs_read_by_value(variable: Variable) -> list[Variable]:
    node = variable.owner
    return [] if node is None or isinstance(node.op, Shape | Shape_i) else node.inputs
