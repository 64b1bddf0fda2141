"""Data sets of one shape, stacked so that a compiled loop can walk through them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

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

    def rows(self, rows: np.ndarray) -> "Batch":
        columns = {k: v if len(v) == 1 else v[rows] for k, v in self.columns.items()}
        return Batch(columns, len(rows))

    def with_columns(self, **columns: np.ndarray) -> "Batch":
        return Batch(self.columns | columns, self.size)


def stack_by_shape(datasets: Sequence[Data]) -> Iterator[tuple[list[int], Batch]]:
    """Batches that together hold all the data sets, each with the positions of its members."""
    groups = defaultdict(list)
    for position, data in enumerate(datasets):
        groups[tuple([(name, value.shape) for name, value in data.items()])].append(position)
    for shapes, positions in groups.items():
        columns = {name: np.array([datasets[i][name] for i in positions]) for name, _ in shapes}
        yield positions, Batch(columns, len(positions))
