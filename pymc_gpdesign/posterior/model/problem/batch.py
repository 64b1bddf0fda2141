"""Data sets, stacked into arrays so that a compiled loop can run through them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# One data set: an array for each name.
Data = dict[str, np.ndarray]
# As many rows as nearly always show that an array is continuous.
FIRST_ROWS = 8


@dataclass(frozen=True)
class Batch:
    """Several data sets with the same names, stacked along a new first axis.

    Attributes
    ----------
    columns : dict of ndarray
        The stacked arrays. The first axis has length `size`, or 1 if all data sets share the value.
    size : int
        The number of data sets.
    lengths : dict of ndarray
        For a column whose number of rows varies, that number in each data set. The rows after it
        are padding, which is never read.
    """

    columns: Data
    size: int
    lengths: Data = field(default_factory=dict)

    @classmethod
    def of(cls, data: Mapping[str, np.ndarray], size: int = 1) -> "Batch":
        """Return a batch in which one data set is repeated `size` times."""
        return cls({name: np.asarray(value)[None] for name, value in data.items()}, size)

    def __getitem__(self, row: int) -> Data:
        """Return the data set at this position, without padding."""
        data = {name: column[row % len(column), ...] for name, column in self.columns.items()}
        for name, lengths in self.lengths.items():
            data[name] = data[name][: lengths[row]]
        return data

    def rows(self, rows: np.ndarray | slice) -> "Batch":
        """Return a batch of the data sets at these positions."""
        columns = {
            name: column if len(column) == 1 else column[rows]
            for name, column in self.columns.items()
        }
        size = len(range(self.size)[rows] if isinstance(rows, slice) else rows)
        return Batch(columns, size, {name: lengths[rows] for name, lengths in self.lengths.items()})

    def with_columns(self, **columns: np.ndarray) -> "Batch":
        """Return the batch with these columns, which have no padding, added or replaced."""
        lengths = {name: counts for name, counts in self.lengths.items() if name not in columns}
        return Batch(self.columns | columns, self.size, lengths)

    def keep_rows(self, names: Sequence[str], kept: np.ndarray) -> "Batch":
        """Return the batch with the named columns cut to the `kept` rows.

        `kept` is a mask over (data set, row).
        """
        if kept.all():
            return self
        columns = {name: self.columns[name] for name in names}
        # Rows that are left out at the end can stay where they are, as padding.
        has_gaps = (kept[:, 1:] > kept[:, :-1]).any()
        if has_gaps:
            columns = {
                name: _padded([column[i % len(column)][mask] for i, mask in enumerate(kept)])
                for name, column in columns.items()
            }
        lengths = dict.fromkeys(names, kept.sum(axis=1))
        return Batch(self.columns | columns, self.size, self.lengths | lengths)

    def has_fractions(self, names: Sequence[str]) -> np.ndarray:
        """Return for each data set whether these arrays hold more than whole numbers and halves."""
        found = np.zeros(self.size, bool)
        for n_rows, name in itertools.product((FIRST_ROWS, None), names):
            if found.all():
                break
            if self.columns[name].dtype.kind != "f":
                continue
            undecided = np.flatnonzero(~found) if found.any() else slice(None)
            part = self.rows(undecided)
            doubled = 2 * part.columns[name][:, :n_rows]
            by_row = (doubled != np.rint(doubled)).any(axis=tuple(range(2, doubled.ndim)))
            if name in part.lengths:
                by_row = by_row & (np.arange(by_row.shape[1]) < part.lengths[name][:, None])
            found[undecided] = by_row.any(axis=1)
        return found

    def by_shape(self) -> Iterator[tuple[np.ndarray | slice, "Batch"]]:
        """Yield the positions of data sets with equal shapes, and an unpadded batch of them."""
        if not self.lengths:
            yield slice(None), self
            return
        length_table = np.column_stack(list(self.lengths.values()))
        _, groups = np.unique(length_table, axis=0, return_inverse=True)
        for group in range(groups.max() + 1):
            positions = np.flatnonzero(groups.ravel() == group)
            part = self.rows(positions)
            unpadded = {
                name: part.columns[name][:, : lengths[0]] for name, lengths in part.lengths.items()
            }
            yield positions, part.with_columns(**unpadded)


def stack_by_shape(datasets: Sequence[Data]) -> Iterator[tuple[list[int], Batch]]:
    """Yield the positions of data sets that can be stacked, and a batch of them.

    Data sets can be stacked if their arrays differ in no more than their numbers of rows.
    """
    groups = defaultdict(list)
    for position, data in enumerate(datasets):
        row_shapes = [
            (name, value.shape[1:] if value.ndim else None) for name, value in data.items()
        ]
        groups[tuple(row_shapes)].append(position)
    for key, positions in groups.items():
        columns, lengths = Data(), Data()
        for name, row_shape in key:
            values = [datasets[i][name] for i in positions]
            row_counts = [] if row_shape is None else list(map(len, values))
            if len(set(row_counts)) > 1:
                lengths[name] = np.array(row_counts)
                columns[name] = _padded(values)
            else:
                columns[name] = np.array(values)
        yield positions, Batch(columns, len(positions), lengths)


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack arrays of unequal length. The padding is 0, which passes every check of a coding."""
    shape = (len(arrays), max(map(len, arrays)), *arrays[0].shape[1:])
    column = np.zeros(shape, np.result_type(*{array.dtype for array in arrays}))
    for i, array in enumerate(arrays):
        column[i, : len(array)] = array
    return column
