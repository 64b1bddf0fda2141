"""Which data have a row per subject, and which of those rows a model can be given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign.posterior.model import Censoring, Data, Problem, separate_parts

Names = tuple[str, ...]


def mask_name(outcome: str) -> str:
    return f"{outcome}_seen"


def masked_in(problem: Problem, names: Iterable[str]) -> Names:
    """The outcomes for which the model takes a mask of the values that have been seen."""
    return tuple(name for name in names if mask_name(name) in problem.graph.used_names)


@dataclass(frozen=True)
class SubjectRows:
    """`groups` are arrays that line up, such as each arm's, with `rows` each in the end.

    With a `unit`, that column numbers the subjects or clusters to which the rows of the one group
    belong. `rows` then counts those, and the arrays `per_unit` have a row for each.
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
        """What `rows` counts, in these data."""
        if self.unit is not None:
            return (int(data[self.unit].max(initial=-1)) + 1,)
        return tuple(len(data[group[0]]) for group in self.groups)

    def parts(self, problem: Problem, data: Data) -> list[Names]:
        """The groups, split where a row missing from one array need not leave the others."""

        def split() -> list[Names]:
            filled = without_gaps(data)
            return [tuple(p) for g in self.groups for p in separate_parts(problem, filled, g)]

        if self.masked or self.unit is not None:
            return list(self.groups)
        return problem.graph.once(("parts", self.groups), split)

    def left_out(
        self, unknown: Mapping[str, np.ndarray], part: Names, axis: int = 0
    ) -> np.ndarray | None:
        """The rows, along `axis`, that cannot be given to the model for their unknown outcomes."""

        def by_row(reduce: Callable, names: list[str]) -> list[np.ndarray]:
            rows = [reduce(unknown[k], tuple(range(axis + 1, unknown[k].ndim))) for k in names]
            return [reduce(rows, 0)] if len(rows) > 1 else rows

        own = [name for name in part if name in unknown]
        reasons = by_row(np.any, [name for name in own if name not in self.masked])
        reasons += by_row(np.all, [name for name in own if name in self.masked])
        return np.any(reasons, 0) if len(reasons) > 1 else next(iter(reasons), None)

    def with_masks(self, data: Data, unknown: Mapping[str, np.ndarray]) -> Data:
        """A masked outcome's unknown values as 0, and its mask."""
        data = dict(data)
        for name in self.masked:
            seen = ~unknown[name]
            data[name] = np.where(seen, data[name], 0)
            data[mask_name(name)] = seen * data.get(mask_name(name), 1.0)
        return data

    def with_its_masks(self, part: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*part, *(mask_name(k) for k in self.masked if k in part)]))


def probed(data: Data, masked: Names) -> Data:
    """Data that the model can take, as if every outcome had been seen."""
    return {mask_name(name): np.ones(data[name].shape) for name in masked} | without_gaps(data)


def without_gaps(data: Data) -> Data:
    """With a column's first value in place of its unknown ones."""
    filled = dict(data)
    for name, value in data.items():
        if (gaps := np.isnan(value)).any():
            filled[name] = np.where(gaps, next(iter(value[~gaps]), 1.0), value)
    return filled
