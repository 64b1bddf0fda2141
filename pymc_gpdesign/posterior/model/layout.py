"""The shapes of the free variables, which may follow the data, and a point to start from."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.internals.of_pymc import initial_point_graph, reseed
from pymc_gpdesign.posterior.model.batch import Batch, Data
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.traversal import is_generator, read_by_value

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
        read = read_by_value(start)
        reached = list(ancestors(start))
        # A start that is drawn from the prior must be the same in every process.
        reseed([v for v in reached if is_generator(v) and v.owner is None], 0)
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

    def split(self, batch: Batch) -> Iterator[tuple[np.ndarray | slice, Batch, Layout]]:
        """Parts of the batch that each have one layout."""
        columns = [batch.columns[name] for name in self._by_value]
        if batch.lengths.keys().isdisjoint(self._by_shape) and all(
            (column == column[:1]).all() for column in columns
        ):
            yield slice(None), batch, self.of(batch[0])
            return
        parts: dict[tuple, tuple[Layout, list[int]]] = {}
        for row in range(batch.size):
            layout = self.of(batch[row])
            parts.setdefault((layout.shapes, layout.start.tobytes()), (layout, []))[1].append(row)
        for layout, rows in parts.values():
            yield np.array(rows), batch.rows(np.array(rows)), layout


def layouts_of(graph: ModelGraph) -> Layouts:
    return graph.once("layouts", lambda: Layouts(graph))


def typed_inputs(graph: ModelGraph, data: Data) -> list[np.ndarray]:
    return [np.array(data[name], dtype=var.dtype) for name, var in graph.inputs.items()]


def typed_values(graph: ModelGraph, point: np.ndarray, shapes: Shapes) -> list[np.ndarray]:
    pieces = zip(split_flat(point, shapes), graph.values, strict=True)
    return [piece.astype(value.dtype) for piece, value in pieces]
