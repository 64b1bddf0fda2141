"""Data sets drawn, with replacement, from the rows of a pilot study."""

import copy
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.trial.inputs import (
    Frame,
    as_array,
    as_numbers,
    blank_rows,
    columns_of,
    is_numbers_as_text,
    subject_columns,
    with_headers,
    without_rows,
)

SOURCE = "the pilot data"


class Resampler:
    """A `generate` function that resamples a pilot study's rows, and applies the user's effect.

    If the pilot has the column `unit`, the rows of each unit are drawn together.
    """

    def __init__(self, pilot: Any, effect: Callable, unit: str | None = None) -> None:
        if not callable(effect):
            raise TypeError(f"effect must be a function (rng, rows, truth), not {effect!r}.")
        self._effect, self._unit = effect, unit
        self._columns = {k: as_array(v) for k, v in subject_columns(pilot, SOURCE).items()}
        if (blank := blank_rows(self._columns)[0]).any():
            self._columns = without_rows(self._columns, blank)
        lengths = {name: value.shape[:1] for name, value in self._columns.items()}
        if len(set(lengths.values())) != 1 or min(lengths.values()) < (2,):
            raise ValueError(
                f"The pilot data need columns of one length, and at least 2 rows, not {lengths}."
            )
        [rows] = min(lengths.values())
        self._rows_by_unit = _rows_by_unit(self._columns, unit) if unit else []
        self.subjects = len(self._rows_by_unit) or rows

    @property
    def functions(self) -> tuple:
        return (self._effect,)

    def with_names(self, wanted: Collection[str]) -> "Resampler":
        """Return a resampler that also has the `wanted` names, if headers differ in case or spaces.

        The headers stay as well, since the effect may read them.
        """
        named = copy.copy(self)
        named._columns = self._columns | with_headers(self._columns, wanted, SOURCE)
        return named

    def __call__(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None
    ) -> Frame:
        chosen = rng.integers(self.subjects, size=n)
        given = {} if arm is None else {"arm": arm}
        if self._unit and self._rows_by_unit:
            parts = [self._rows_by_unit[k] for k in chosen]
            # A unit that is drawn twice counts as two.
            numbers = np.repeat(np.arange(n), list(map(len, parts)))
            chosen = np.concatenate(parts)
            given = {name: value[numbers] for name, value in given.items()} | {self._unit: numbers}
        rows = {name: column[chosen] for name, column in self._columns.items()} | given
        try:
            changed = self._effect(rng, rows, truth)
        except (KeyError, TypeError) as error:
            self._blame_table(error)
            raise
        return Frame({**rows, **columns_of(changed, "effect")})

    def _blame_table(self, error: Exception) -> None:
        """Raise an error that names any fault of the table that could break the effect."""
        if isinstance(error, KeyError):
            error.add_note(f"The columns of the pilot data are {listed(self._columns)}.")
            return
        as_text = [name for name, column in self._columns.items() if is_numbers_as_text(column)]
        for name in as_text:
            as_numbers(self._columns[name], name, SOURCE)  # raises for a cell that is no number
        if as_text:
            raise DataError(
                f"The effect failed, and {listed(as_text)} in the pilot data holds numbers as "
                "text, as spaces or unusual digits cause. Correct those, or convert it with "
                "pd.to_numeric."
            ) from error


def _rows_by_unit(columns: dict[str, np.ndarray], unit: str) -> list[np.ndarray]:
    """Return the positions of each unit's rows. There are none if the effect makes that column."""
    if (labels := with_headers(columns, [unit], SOURCE).get(unit)) is None:
        return []
    codes, units = pd.factorize(labels)
    if codes.min() < 0:
        raise DataError(
            f"{describe_value(unit, labels, codes.argmin())} of {SOURCE}. Give every row a unit."
        )
    return [np.flatnonzero(codes == k) for k in range(len(units))]
