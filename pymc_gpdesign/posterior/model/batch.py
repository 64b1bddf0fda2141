"""Data sets, stacked so that a compiled loop can walk through them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

Data = dict[str, np.ndarray]


@dataclass(frozen=True)
class Batch:
    """Each column's first axis has length `size`, or 1 where all data sets share the value.

    A column in `lengths` has that many rows in each data set, and then padding that is never read.
    """

    columns: Data
    size: int
    lengths: Data = field(default_factory=dict)

    @classmethod
    def of(cls, data: Mapping[str, np.ndarray], size: int = 1) -> "Batch":
        return cls({name: np.asarray(value)[None] for name, value in data.items()}, size)

    def __getitem__(self, row: int) -> Data:
        data = {name: column[row % len(column), ...] for name, column in self.columns.items()}
        for name, lengths in self.lengths.items():
            data[name] = data[name][: lengths[row]]
        return data

    def rows(self, rows: np.ndarray | slice) -> "Batch":
        columns = {k: v if len(v) == 1 else v[rows] for k, v in self.columns.items()}
        size = len(range(self.size)[rows] if isinstance(rows, slice) else rows)
        return Batch(columns, size, {k: v[rows] for k, v in self.lengths.items()})

    def with_columns(self, **columns: np.ndarray) -> "Batch":
        lengths = {name: own for name, own in self.lengths.items() if name not in columns}
        return Batch(self.columns | columns, self.size, lengths)

    def with_only(self, names: Sequence[str], kept: np.ndarray) -> "Batch":
        """These columns with only the `kept` rows, over (data set, row)."""
        if kept.all():
            return self
        lengths, columns = kept.sum(axis=1), {name: self.columns[name] for name in names}
        if (kept[:, 1:] > kept[:, :-1]).any():  # else those left out are padding already
            columns = {
                name: _padded([own[i % len(own)][rows] for i, rows in enumerate(kept)])
                for name, own in columns.items()
            }
        return Batch(
            self.columns | columns, self.size, self.lengths | dict.fromkeys(names, lengths)
        )

    def by_shape(self) -> Iterator[tuple[np.ndarray | slice, "Batch"]]:
        """Parts without padding, each with the positions of its members."""
        if not self.lengths:
            yield slice(None), self
            return
        table = np.column_stack(list(self.lengths.values()))
        kinds = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        for kind in range(kinds.max() + 1):
            some = self.rows(members := np.flatnonzero(kinds == kind))
            cut = {name: some.columns[name][:, : own[0]] for name, own in some.lengths.items()}
            yield members, some.with_columns(**cut)


def stack_by_shape(datasets: Sequence[Data]) -> Iterator[tuple[list[int], Batch]]:
    """Batches that together hold all the data sets, each with the positions of its members."""
    groups = defaultdict(list)
    for position, data in enumerate(datasets):
        shapes = [(name, value.ndim and value.shape[1:]) for name, value in data.items()]
        groups[tuple(shapes)].append(position)
    for key, positions in groups.items():
        columns, lengths = Data(), Data()
        for name, shape in key:
            values = [datasets[i][name] for i in positions]
            if shape != 0 and len(set(counts := list(map(len, values)))) > 1:
                lengths[name] = np.array(counts)
                columns[name] = _padded(values)
            else:
                columns[name] = np.array(values)
        yield positions, Batch(columns, len(positions), lengths)


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """With zeros, which pass every check of a column's coding."""
    shape = (len(arrays), max(map(len, arrays)), *arrays[0].shape[1:])
    column = np.zeros(shape, np.result_type(*{array.dtype for array in arrays}))
    for i, array in enumerate(arrays):
        column[i, : len(array)] = array
    return column
