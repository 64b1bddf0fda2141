"""How the rows from a user's generator belong to subjects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.scenarios.generator import Generator
from pymc_gpdesign.trial.timeline.prefixes import PROBES, Prefix, find_prefixes
from pymc_gpdesign.trial.timeline.roster import Names, Roster, masked_in, without_gaps


@dataclass(frozen=True)
class RowLayout:
    """`entrants` have entered by each size. Without a `unit`, `prefixes` cut the data to those."""

    roster: Roster
    entrants: list[int]
    prefixes: list[Prefix]
    # With several groups, each row's place in the order of entry.
    places: list[np.ndarray] | None = None

    @classmethod
    def of(cls, generator: Generator, sizes: tuple[int, ...], unit: str | None) -> "RowLayout":
        def probe(seed: int, n: int) -> Data:
            return without_gaps(generator.probe(seed, n))

        examples = [probe(seed, sizes[-1]) for seed in range(PROBES)]
        if unit := unit or _numbering(examples, sizes[-1]):
            other = probe(0, sizes[0] if sizes[0] < sizes[-1] else 2 * sizes[0])
            return cls(_by_unit(generator, examples, other, unit, sizes[-1]), list(sizes), [])
        prefixes, by_rows = find_prefixes(probe, sizes), dict[tuple[int, ...], list[str]]()
        for name in prefixes[0].shapes:
            by_rows.setdefault(tuple(p.shapes[name][0] for p in prefixes), []).append(name)
        roster = Roster(
            tuple(map(tuple, by_rows.values())),
            tuple(rows[-1] for rows in by_rows),
            masked=masked_in(generator.problem, prefixes[0].shapes),
        )
        entrants = np.sum(list(by_rows), axis=0).tolist()
        return cls(roster, entrants, prefixes, _places(list(by_rows)) if len(by_rows) > 1 else None)

    def whole(self, data: Data) -> Data:
        """The data, once they are known to have this layout."""
        if self.roster.unit is None:
            return self.prefixes[-1].of(data)
        _check_units(data, self.roster.unit, self.entrants[-1])
        return data

    def owners(self, data: Data) -> Sequence[np.ndarray | None]:
        """For each group, the entrant of each row; None where row i is entrant i's."""
        if self.roster.unit is not None:
            return [data[self.roster.unit].astype(int)]
        return [None] if self.places is None else self.places

    def rows_of(self, data: Data, enrolled: int) -> dict[str, np.ndarray | slice]:
        """By name, the rows of the first entrants."""
        rows: dict[str, np.ndarray | slice] = dict.fromkeys(self.roster.per_unit, slice(enrolled))
        for group, owners in zip(self.roster.groups, self.owners(data), strict=True):
            rows |= dict.fromkeys(group, slice(enrolled) if owners is None else owners < enrolled)
        return rows


def _places(rows: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Within each stage, the groups take turns in proportion to their sizes."""
    keys = [
        np.concatenate(
            [t + np.arange(1, k + 1) / max(k, 1) for t, k in enumerate(np.diff([0, *own]))]
        )
        for own in rows
    ]
    places = np.argsort(np.argsort(np.concatenate(keys), kind="stable"))
    return np.split(places, np.cumsum([own[-1] for own in rows])[:-1])


def _numbering(examples: list[Data], n: int) -> str | None:
    """Where the number of rows is random, the one column that numbers n clusters."""

    def numbers(name: str) -> bool:
        columns = [data[name] for data in examples]
        return len({column.shape for column in columns}) > 1 and all(
            column.ndim == 1
            and len(column) > n
            and np.isin(column, np.arange(n)).all()
            and len(np.unique(column)) > 0.8 * n
            and (np.diff(column) >= 0).all()
            for column in columns
        )

    names = [name for name in examples[0] if numbers(name)]
    return names[0] if len(names) == 1 else None


def _by_unit(generator: Generator, examples: list[Data], other: Data, unit: str, n: int) -> Roster:
    """`other` is of another size than the examples."""
    _check_units(examples[0], unit, n)
    kinds: dict[str, list[str]] = {"rows": [], "units": [], "constant": [], "unknown": []}
    for name, value in examples[0].items():
        if all(data[name].shape[:1] == data[unit].shape for data in (*examples, other)):
            kind = "rows"
        elif other[name].shape != value.shape:
            kind = "units" if all(data[name].shape[:1] == (n,) for data in examples) else "unknown"
        else:
            kind = "constant" if np.array_equal(other[name], value) else "unknown"
        kinds[kind].append(name)
    if kinds["unknown"]:
        raise ValueError(
            f"{listed(kinds['unknown'])} changes with n, but lines up neither with the rows of "
            f"{unit!r} nor with its n units, so an earlier analysis cannot see a part of it. If "
            "it is a constant of the trial, draw it before anything whose size is n."
        )
    rows: Names = tuple(kinds["rows"])
    return Roster((rows,), (n,), unit, tuple(kinds["units"]), masked_in(generator.problem, rows))


def _check_units(data: Data, unit: str, n: int) -> None:
    numbers = data[unit]
    if numbers.ndim != 1 or not ((numbers >= 0) & (numbers < n) & (numbers % 1 == 0)).all():
        raise ValueError(
            f"The unit {unit!r} must number the n subjects or clusters from 0 to n - 1, in order "
            f"of enrolment, but at n={n} it runs from {numbers.min():g} to {numbers.max():g}."
        )
