"""Data sets of one shape, stacked so that a compiled loop can walk through them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numba
import numpy as np

from pymc_gpdesign.jit import compiled
from pymc_gpdesign.posterior.calls import floats_at

Data = dict[str, np.ndarray]


@dataclass(frozen=True)
class Batch:
    """Each column's first axis has length `size`, or 1 where all data sets share the value."""

    columns: Data
    size: int

    @classmethod
    def of(cls, data: Mapping[str, np.ndarray], size: int = 1) -> "Batch":
        return cls({name: np.asarray(value)[None] for name, value in data.items()}, size)

    def __getitem__(self, row: int) -> Data:
        return {name: column[row % len(column), ...] for name, column in self.columns.items()}

    def with_columns(self, **columns: np.ndarray) -> "Batch":
        return Batch(self.columns | columns, self.size)

    def packed(self, names: Sequence[str]) -> np.ndarray:
        """One row per data set: for each name its shape, then its values."""
        columns = [self.columns[name] for name in names]
        rows = np.empty((self.size, sum(c.ndim - 1 + c[0].size for c in columns)))
        at = 0
        for column in columns:
            start = at + column.ndim - 1
            end = start + column[0].size
            rows[:, at:start] = column.shape[1:]
            rows[:, start:end] = column.reshape(len(column), end - start)
            at = end
        return rows

    def lazily_packed(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list]:
        """The first row of `packed`, what `repack` needs for the others, and the arrays it reads.

        Packing each row as it is needed keeps it in the processor's cache. Hold on to the arrays
        for as long as `repack` is called: it knows them by address alone.
        """
        columns = [self.columns[name] for name in names]
        sources, arrays, at = [], [], 0
        for column in columns:
            at += column.ndim - 1
            if len(column) > 1:
                if len(column) != self.size:
                    raise ValueError(f"A batch of {self.size} has a column of {len(column)}.")
                arrays.append(np.ascontiguousarray(column, float))
                sources.append((arrays[-1].ctypes.data, at, column[0].size))
            at += column[0].size
        first = Batch({name: self.columns[name][:1] for name in names}, 1).packed(names)[0]
        return first, np.array(sources, np.int64).reshape(-1, 3), arrays


@compiled
def repack(row: np.ndarray, sources: np.ndarray, i: int) -> None:
    """Turn a packed row into that of data set `i`."""
    for j in range(len(sources)):
        size = sources[j, 2]
        source = numba.carray(floats_at(sources[j, 0] + 8 * size * i), size)
        destination = row[sources[j, 1] :]
        for k in range(size):
            destination[k] = source[k]


def stack_by_shape(datasets: Sequence[Data]) -> Iterator[tuple[list[int], Batch]]:
    """Batches that together hold all the data sets, each with the positions of its members."""
    groups = defaultdict(list)
    for position, data in enumerate(datasets):
        groups[tuple([(name, value.shape) for name, value in data.items()])].append(position)
    for shapes, positions in groups.items():
        columns = {name: np.array([datasets[i][name] for i in positions]) for name, _ in shapes}
        yield positions, Batch(columns, len(positions))
