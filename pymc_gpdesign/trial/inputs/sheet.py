"""A table cell by cell, as a spreadsheet holds it: each cell is a number, some text, or empty."""

import functools
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gpdesign.trial.inputs.cells import as_array, as_number

# A column is of a kind if this share of its cells are. The rest may be labels, notes or gaps.
MOST_CELLS = 0.7
WIDEST_MATRIX = 20
# As in "S001", "Patient 12" or "31 Jan 2024".
CODE = re.compile(r"(?=.*\d)\S+( \S+){0,2}")


class Finding(NamedTuple):
    """A row that seems to be no subject: the `reason` in words, and whether it `is_certain`."""

    reason: str
    is_certain: bool = True


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells.

    Attributes
    ----------
    name : object
        Its header, or None for a level of a pandas index.
    numbers : ndarray
        NaN where a cell is not a finite number.
    text : dict
        By row, the cells that are neither numbers nor empty.
    """

    name: Any
    numbers: np.ndarray
    text: dict[int, str]

    @classmethod
    def of(cls, name: Any, values: np.ndarray) -> "Column":
        if values.dtype.kind in "biuf":
            numbers, text = values.astype(float), {}
        else:
            read = [as_number(cell) for cell in values]
            numbers = np.array(read, float)
            text = {i: str(values[i]).strip() for i, number in enumerate(read) if number is None}
        return cls(name, np.where(np.isfinite(numbers), numbers, np.nan), text)

    @property
    def title(self) -> str:
        """The column's name, for a message."""
        return "the index" if self.name is None else repr(self.name)

    @functools.cached_property
    def is_numeric(self) -> bool:
        return int(np.isfinite(self.numbers).sum()) >= max(len(self.text), 1)

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """Each row's place among the column's distinct values, or -1 if it is empty."""
        levels = pd.factorize(self.numbers)[0]
        words = pd.factorize(np.array(list(self.text.values()), object))[0]
        levels[list(self.text)] = levels.max(initial=-1) + 1 + words
        return levels

    @functools.cached_property
    def is_identifier(self) -> bool:
        """Whether it tells the rows apart, by text or by whole numbers."""
        is_distinct = self.levels.max(initial=-1) + 1 >= MOST_CELLS * len(self.levels)
        return is_distinct and not (self.numbers % 1 > 0).any()

    @functools.cached_property
    def holds_codes(self) -> bool:
        """Whether it holds serial numbers or codes with digits, among which a word stands out."""
        if self.is_numeric:
            return self.is_identifier
        codes = sum(CODE.fullmatch(cell) is not None for cell in self.text.values())
        return codes >= MOST_CELLS * len(self.levels)


def sheets_of(columns: Mapping[Any, Any]) -> list[list[Column]]:
    """Return the columns of each length, after any pandas index that holds more than numbers."""
    by_length: dict[int, list[Column]] = defaultdict(list)
    for name, column in columns.items():
        values = as_array(column)
        if not (values.ndim and values.size):
            continue
        sheet = by_length[len(values)]
        if not sheet and isinstance(column, pd.Series) and column.index.dtype.kind not in "iu":
            levels = map(column.index.get_level_values, range(column.index.nlevels))
            sheet += [Column.of(None, as_array(level)) for level in levels]
        parts = values.reshape(len(values), -1).T[:WIDEST_MATRIX]
        sheet += [Column.of(name, part) for part in parts]
    return list(by_length.values())


def texts_in(sheet: list[Column], row: int) -> list[str]:
    """Return the cells of a row that hold text."""
    return [column.text[row] for column in sheet if row in column.text]


def rows_with_numbers(sheet: list[Column]) -> np.ndarray:
    """Return which rows have a number in some column."""
    return np.any([~np.isnan(column.numbers) for column in sheet], axis=0)
