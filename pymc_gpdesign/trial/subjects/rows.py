"""Which data have a row per subject, and which of those rows a model can be given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Censoring, Data, Problem, independent_length_groups

Names = tuple[str, ...]


def mask_name(outcome: str) -> str:
    """Return the name of the data that mark which of an outcome's values have been seen."""
    return f"{outcome}_seen"


def masked_in(problem: Problem, names: Iterable[str]) -> Names:
    """Return the outcomes for which the model takes such a mask."""
    return tuple(name for name in names if mask_name(name) in problem.graph.used_names)


@dataclass(frozen=True)
class SubjectRows:
    """The arrays that have a row for each subject.

    Attributes
    ----------
    groups : tuple of tuple of str
        The arrays that line up, such as those of each arm.
    rows : tuple of int
        The rows of each group at the end of the trial or, with a `unit`, the number of units.
    unit : str, optional
        The column that numbers the subjects or clusters to which the one group's rows belong.
    per_unit : tuple of str
        The arrays that have a row for each unit.
    masked : tuple of str
        The outcomes for which the model takes a mask.
    censoring : Censoring, optional
        Which arrays hold a time to an event.
    """

    groups: tuple[Names, ...]
    rows: tuple[int, ...]
    unit: str | None = None
    per_unit: Names = ()
    masked: Names = ()
    censoring: Censoring | None = None

    @classmethod
    def of_arrays(cls, data: Data) -> "SubjectRows":
        """Return one group of all the arrays, for data that are never cut."""
        arrays = tuple(name for name, value in data.items() if value.ndim)
        return cls((arrays,), (len(data[arrays[0]]),)) if arrays else cls((), ())

    def masking(self, masked: Names) -> "SubjectRows":
        """Return these rows with masks for those of the outcomes that are among them."""
        return replace(self, masked=tuple(name for name in self.names if name in masked))

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group]

    def enrolled(self, data: Data) -> tuple[int, ...]:
        """Return what `rows` counts, in these data."""
        if self.unit is not None:
            return (int(data[self.unit].max(initial=-1)) + 1,)
        return tuple(len(data[group[0]]) for group in self.groups)

    def parts(self, problem: Problem, data: Data) -> list[Names]:
        """Return the groups, split where one array may lose a row that another keeps."""

        def split() -> list[Names]:
            filled = without_gaps(data)
            return [
                tuple(p) for g in self.groups for p in independent_length_groups(problem, filled, g)
            ]

        if self.masked or self.unit is not None:
            return list(self.groups)
        return problem.graph.once(("parts", self.groups), split)

    def left_out(self, unknown: Mapping[str, np.ndarray], part: Names, axis: int = 0) -> Any:
        """Return the rows, along `axis`, whose `unknown` outcomes keep them from the model.

        Those lack any value of an unmasked outcome, or every value of the masked ones. If the part
        has no outcome, the answer is a single False.
        """

        def by_row(reduce: Callable, masked: bool) -> list[np.ndarray]:
            marks = [unknown[k] for k in part if k in unknown and (k in self.masked) == masked]
            rows = [reduce(mark, tuple(range(axis + 1, mark.ndim))) for mark in marks]
            return [reduce(rows, 0)] if len(rows) > 1 else rows

        return np.any(by_row(np.any, masked=False) + by_row(np.all, masked=True), axis=0)

    def with_masks(self, data: Data, unknown: Mapping[str, np.ndarray]) -> Data:
        """Return the data with each masked outcome's unknown values as 0, and with its mask."""
        data = dict(data)
        for name in self.masked:
            seen = ~unknown[name]
            data[name] = np.where(seen, data[name], 0)
            data[mask_name(name)] = seen * data.get(mask_name(name), 1.0)
        return data

    def with_its_masks(self, part: Sequence[str]) -> list[str]:
        """Return these names, and those of their masks."""
        return list(dict.fromkeys([*part, *(mask_name(k) for k in self.masked if k in part)]))


def probed(data: Data, masked: Names) -> Data:
    """Return data that the model can take, as if every outcome had been seen."""
    return {mask_name(name): np.ones(data[name].shape) for name in masked} | without_gaps(data)


def without_gaps(data: Data) -> Data:
    """Return the data with each column's first known value in place of its unknown ones."""
    filled = dict(data)
    for name, value in data.items():
        if (gaps := np.isnan(value)).any():
            filled[name] = np.where(gaps, next(iter(value[~gaps]), 1.0), value)
    return filled
