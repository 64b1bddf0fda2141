"""How a generated data set is cut to its first subjects, and joined with those of a new stage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.subjects.prefixes import PROBES, Prefix, find_prefixes
from pymc_gpdesign.trial.subjects.rows import Names, SubjectRows

# Returns the data set of a seed and a size n, with placeholders for any lost outcomes.
Probe = Callable[[int, int], Data]


@dataclass(frozen=True)
class SubjectLayout:
    """The layout of data that one analysis sees whole, and the base of the other layouts.

    Attributes
    ----------
    subject_rows : SubjectRows
        The arrays that grow with the trial.
    entrants : sequence of int
        How many subjects have entered by each planned size. They may be more than n, as when
        `generate` returns n in each arm.
    """

    subject_rows: SubjectRows
    entrants: Sequence[int]

    def checked(self, data: Data) -> Data:
        """Return the data of a whole trial, or raise a ValueError if they have another layout."""
        return data

    def first(self, data: Data, enrolled: int) -> Data:
        """Return the data of the first `enrolled` subjects."""
        return data

    def joined(self, so_far: Data, kept: int, stages: Sequence[Data]) -> Data:
        """Return the first `kept` subjects `so_far`, followed by the last of all the `stages`."""
        return stages[-1]


@dataclass(frozen=True)
class RowLayout(SubjectLayout):
    """The layout of data in which each row belongs to one subject, or to one unit.

    Attributes
    ----------
    prefixes : dict
        By the number of entrants, the shapes that `generate` itself gives at a planned size.
    places : list of ndarray, optional
        With several groups of arrays, each row's place in the order of entry.
    """

    prefixes: Mapping[int, Prefix] = field(default_factory=dict)
    places: list[np.ndarray] | None = None

    @classmethod
    def of(
        cls, probe: Probe, sizes: tuple[int, ...], unit: str | None, masked: Names
    ) -> "RowLayout":
        """Find the layout by comparing data sets of different sizes."""
        examples = [probe(seed, sizes[-1]) for seed in range(PROBES)]
        if unit := unit or _cluster_column(examples, sizes[-1]):
            resized = probe(0, sizes[0] if sizes[0] < sizes[-1] else 2 * sizes[0])
            return cls(_rows_by_unit(examples, resized, unit, sizes[-1]).masking(masked), sizes)
        prefixes, groups = find_prefixes(probe, sizes), dict[tuple[int, ...], Names]()
        for name in prefixes[0].shapes:
            lengths = tuple(prefix.shapes[name][0] for prefix in prefixes)
            groups[lengths] = (*groups.get(lengths, ()), name)
        subject_rows = SubjectRows(tuple(groups.values()), tuple(lengths[-1] for lengths in groups))
        entrants = np.sum(list(groups), axis=0).tolist()
        return cls(
            subject_rows.masking(masked),
            entrants,
            dict(zip(entrants, prefixes, strict=True)),
            _places(list(groups)) if len(groups) > 1 else None,
        )

    @property
    def set_by_size(self) -> list[str]:
        """The data that depend on n without having a row per subject, such as n itself."""
        return list(self.prefixes[self.entrants[0]].values) if self.prefixes else []

    def checked(self, data: Data) -> Data:
        if self.subject_rows.unit is None:
            self.prefixes[self.entrants[-1]].check_shapes(data)
        else:
            _check_units(data, self.subject_rows.unit, self.entrants[-1])
        return data

    def first(self, data: Data, enrolled: int) -> Data:
        if enrolled in self.prefixes:
            return self.prefixes[enrolled].of(data)
        cut = data.copy()
        for name in self.subject_rows.per_unit:
            cut[name] = data[name][:enrolled]
        for group, subjects in zip(self.subject_rows.groups, self.subjects_of(data), strict=True):
            rows = slice(enrolled) if isinstance(subjects, slice) else subjects < enrolled
            for name in group:
                cut[name] = data[name][rows]
        return cut

    def joined(self, so_far: Data, kept: int, stages: Sequence[Data]) -> Data:
        if len(stages) == 1:
            return stages[0]
        earlier, new, unit = self.first(so_far, kept), stages[-1], self.subject_rows.unit
        if unit is not None:
            new = new | {unit: new[unit] + kept}
        names = (*self.subject_rows.names, *self.subject_rows.per_unit)
        return so_far | {name: np.concatenate([earlier[name], new[name]]) for name in names}

    def subjects_of(self, data: Data) -> Sequence[np.ndarray | slice]:
        """Return, for each group of arrays, an index that gives each row its subject's value."""
        if self.subject_rows.unit is not None:
            return [data[self.subject_rows.unit].astype(int)]
        if self.places is None:
            return [slice(None)]
        lengths = self.subject_rows.enrolled(data)
        return [places[:length] for places, length in zip(self.places, lengths, strict=True)]


def _places(lengths: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Return the order of entry of each group's rows, from the group's length at each size.

    Within a stage, the groups take turns in proportion to their sizes.
    """
    # A row's key is its stage, plus how far through its group's part of that stage it comes.
    keys = [
        t + np.arange(1, added + 1) / max(added, 1)
        for by_size in lengths
        for t, added in enumerate(np.diff([0, *by_size]))
    ]
    ranks = np.argsort(np.argsort(np.concatenate(keys), kind="stable"))
    return np.split(ranks, np.cumsum([by_size[-1] for by_size in lengths])[:-1])


def _cluster_column(examples: list[Data], n: int) -> str | None:
    """Return the one column that numbers n clusters, if the number of rows is random."""

    def numbers_clusters(columns: list[np.ndarray]) -> bool:
        return len({column.shape for column in columns}) > 1 and all(
            column.ndim == 1
            and len(column) > n
            and np.isin(column, np.arange(n)).all()
            and len(np.unique(column)) > 0.8 * n
            and (np.diff(column) >= 0).all()
            for column in columns
        )

    names = [name for name in examples[0] if numbers_clusters([data[name] for data in examples])]
    return names[0] if len(names) == 1 else None


def _rows_by_unit(examples: list[Data], resized: Data, unit: str, n: int) -> SubjectRows:
    """Sort the arrays by whether they follow the rows or the units. `resized` is of another n."""
    _check_units(examples[0], unit, n)
    kinds: dict[str, list[str]] = {"rows": [], "units": [], "constant": [], "unknown": []}
    for name, value in examples[0].items():
        if all(data[name].shape[:1] == data[unit].shape for data in (*examples, resized)):
            kind = "rows"
        elif resized[name].shape != value.shape:
            kind = "units" if all(data[name].shape[:1] == (n,) for data in examples) else "unknown"
        else:
            kind = "constant" if np.array_equal(resized[name], value) else "unknown"
        kinds[kind].append(name)
    if kinds["unknown"]:
        raise ValueError(
            f"{listed(kinds['unknown'])} changes with n, but lines up neither with the rows of "
            f"{unit!r} nor with its n units, so an earlier analysis cannot see a part of it. If "
            "it is a constant of the trial, draw it before anything whose size is n."
        )
    return SubjectRows((tuple(kinds["rows"]),), (n,), unit, tuple(kinds["units"]))


def _check_units(data: Data, unit: str, n: int) -> None:
    numbers = data[unit]
    if numbers.ndim != 1 or not ((numbers >= 0) & (numbers < n) & (numbers % 1 == 0)).all():
        raise ValueError(
            f"The unit {unit!r} must number the n subjects or clusters from 0 to n - 1, in order "
            f"of enrolment, but at n={n} it runs from {numbers.min():g} to {numbers.max():g}."
        )
