"""Data sets drawn, with replacement, from the rows of a pilot study."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_gpdesign.trial.inputs import Frame, as_array, blank_rows, columns_of


class Resampler:
    """A `generate` function that resamples a pilot study's rows, and applies the user's effect."""

    def __init__(self, pilot: Any, effect: Callable) -> None:
        if not callable(effect):
            raise TypeError(f"effect must be a function (rng, rows, truth), not {effect!r}.")
        self._effect = effect
        self._columns = {k: as_array(v) for k, v in columns_of(pilot, "the pilot data").items()}
        if (blank := blank_rows(self._columns)[0]).any():
            self._columns = {k: as_array(v[~blank]) for k, v in self._columns.items()}
        lengths = {name: value.shape[:1] for name, value in self._columns.items()}
        if len(set(lengths.values())) != 1 or min(lengths.values()) < (2,):
            raise ValueError(
                f"The pilot data need columns of one length, and at least 2 rows, not {lengths}."
            )
        [self.rows] = min(lengths.values())

    @property
    def functions(self) -> tuple:
        return (self._effect,)

    def __call__(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None
    ) -> Frame:
        chosen = rng.integers(self.rows, size=n)
        rows = {name: column[chosen] for name, column in self._columns.items()}
        rows |= {} if arm is None else {"arm": arm}
        changed = columns_of(self._effect(rng, rows, truth), "effect")
        return Frame({**rows, **changed})
