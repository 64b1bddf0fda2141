"""Rows whose numbers are the totals, means or other summaries of other rows.

A subject's value can equal the others' mean or total by chance, above all in small or binary
tables. So each match is weighed by the chance that a subject would match as closely, given how
many matches were tried, and only a match that is most unlikely to be chance counts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.trial.inputs.coincidence import FEWEST_ROWS, ColumnValues, Statistic
from pymc_gpdesign.trial.inputs.sheet import Column, Finding, rows_with_numbers
from pymc_gpdesign.trial.inputs.text_rows import LABEL, SHORT_LABEL, labels_in

# The chances of a coincidence below which a table is refused, and below which it is warned of.
REFUSED_BELOW, WARNED_BELOW = 1e-4, 2e-3
# The chances that a subject has such a label, or no identifier, when no other subject does.
LABEL_CHANCE, SHORT_LABEL_CHANCE = 1e-3, 0.03
# The factor on the chance for a cell, a row or a group that matches nothing, among others that do.
UNMATCHED_FACTOR = 10
# The most summary rows in a run: pandas' `describe` makes 8, and groups seldom have more than 3.
LONGEST_RUN, LONGEST_RUN_IN_GROUP = 8, 3
# A cell whose chance is higher is no evidence.
RARE = 0.2
MOST_COLUMNS, MOST_GROUPINGS, MOST_GROUPS = 50, 5, 20
# The statistics that lie among the data. Each is a further way to match by chance.
CENTRAL_STATISTICS = 3


class Match(NamedTuple):
    """A row that equals statistics of other rows.

    Attributes
    ----------
    chance : float
        The estimated probability of so good a match in a table of subjects alone.
    may_be_imputed : bool
        It could be a subject with a mean in place of a missing value, as other cells do not match.
    """

    chance: float
    row: int = -1
    reason: str = ""
    may_be_imputed: bool = False

    def among(self, tries: float) -> "Match":
        """Return the match as the best of so many that were tried."""
        return self._replace(chance=self.chance * tries)


NO_MATCH = Match(UNMATCHED_FACTOR)


def summary_row(sheet: list[Column]) -> Finding | None:
    """Return the row that is most plainly a summary of the table, or of a group in it, if any."""
    rows = np.flatnonzero(rows_with_numbers(sheet))
    if len(rows) <= FEWEST_ROWS or not any(column.is_numeric for column in sheet):
        return None
    matcher = _Matcher(sheet)
    groupings = [(c, groups) for c in sheet if (groups := _groups_in(c, rows))][:MOST_GROUPINGS]
    matches = [matcher.at_either_end(rows, LONGEST_RUN), *matcher.running_totals(rows)]
    matches += [matcher.by_group(c, groups, rows).among(len(groupings)) for c, groups in groupings]
    best = min(matches, key=lambda match: match.chance)
    if best.chance >= WARNED_BELOW:
        return None
    return Finding(best.reason, best.chance < REFUSED_BELOW and not best.may_be_imputed)


class _Matcher:
    """Compares rows of one table with the statistics of other rows."""

    def __init__(self, sheet: list[Column]) -> None:
        numeric = [column for column in sheet if column.is_numeric][:MOST_COLUMNS]
        self._values = {column: ColumnValues(column.numbers) for column in numeric}
        # Signs of a summary row beside its numbers: the rows that show one, and its chance.
        # A short label that recurs is more likely a category, as "SD" is for stable disease.
        self._signs = [
            (rows, chance)
            for column in sheet
            for rows, chance in (
                (labels_in(column, LABEL), LABEL_CHANCE),
                (labels_in(column, SHORT_LABEL), SHORT_LABEL_CHANCE),
                (_without_identifier(column), LABEL_CHANCE),
            )
            if len(rows) == 1 or (rows and (chance == LABEL_CHANCE or column.is_identifier))
        ]

    def at_either_end(self, rows: np.ndarray, longest: int, by: Column | None = None) -> Match:
        """Return the best match of a run of the first or the last rows with the rest."""
        runs = [
            _together(self._matches(ordered[-length:], ordered[:-length], by))
            for ordered in (rows, rows[::-1])
            for length in range(1, min(longest, len(rows) - FEWEST_ROWS, len(rows) // 2) + 1)
        ]
        return min(runs, key=lambda match: match.chance, default=NO_MATCH).among(2)

    def by_group(self, by: Column, groups: list[np.ndarray], rows: np.ndarray) -> Match:
        """Return the match of each group's summary: at an end of the group, or in no group."""
        outside = np.setdiff1d(rows, np.concatenate(groups))
        found: list[Match] = []
        for members in groups:
            unused = np.setdiff1d(outside, [match.row for match in found])
            matches = [match.among(len(outside)) for match in self._matches(unused, members, by)]
            matches.append(self.at_either_end(members, LONGEST_RUN_IN_GROUP, by))
            found.append(min([*matches, NO_MATCH], key=lambda match: match.chance))
        return _together(found)

    def running_totals(self, rows: np.ndarray) -> Iterator[Match]:
        """Yield the matches of rows that total all above them, as where two tables were joined."""
        for column in self._values:
            values = np.nan_to_num(column.numbers[rows])
            is_total = np.isclose(values[1:], values.cumsum()[:-1], rtol=1e-2, atol=0)
            stands_out = np.abs(values[1:]) > 2 * np.maximum.accumulate(np.abs(values))[:-1]
            for i in 1 + np.flatnonzero(is_total & stands_out):
                if i >= FEWEST_ROWS:
                    yield self._matches(rows[i : i + 1], rows[:i], None)[0].among(len(rows))

    def _matches(self, candidates: np.ndarray, body: np.ndarray, by: Column | None) -> list[Match]:
        """Return how each candidate row matches the rows of the `body`, which `by` has grouped."""
        if not len(candidates):
            return []
        statistics = {
            column: found
            for column, values in self._values.items()
            if column is not by and (found := values.statistics_of(body))
        }
        others = f"{len(body)} other rows" + (f" with one value of {by.title}" if by else "")
        return [self._match(row, body, statistics, others) for row in candidates.tolist()]

    def _match(
        self, row: int, body: np.ndarray, statistics: dict[Column, list[Statistic]], others: str
    ) -> Match:
        cells = {
            column: self._values[column].matched(row, found)
            for column, found in statistics.items()
            if not math.isnan(column.numbers[row])
        }
        rare = {column: cell for column, cell in cells.items() if cell and cell.chance < RARE}
        if not rare:
            return NO_MATCH
        unmatched = list(cells.values()).count(None)
        tries = CENTRAL_STATISTICS * math.comb(len(cells), len(rare))
        chance = tries * math.prod(cell.chance for cell in rare.values())
        signs = [p for rows, p in self._signs if row in rows and not np.isin(rows, body).any()]
        # Few rows say little about a column, whose values may be related, as logarithms are.
        chance = max(chance * min(signs, default=1), 0.1 ** len(body))
        column, cell = min(rare.items(), key=lambda item: item[1].chance)
        reason = (
            f"row {row} (from 0) has {column.numbers[row]:.10g} in {column.title}, which is the "
            f"{cell.statistic} of {others}"
        )
        is_central = all(cell.statistic in ("mean", "median") for cell in rare.values())
        may_be_imputed = is_central and unmatched > 0 and not signs
        return Match(chance * UNMATCHED_FACTOR ** min(unmatched, 3), row, reason, may_be_imputed)


def _together(matches: list[Match]) -> Match:
    """Return the best of the matches, with the chance of them all."""
    best = min(matches, key=lambda match: match.chance)
    return best._replace(chance=math.prod(min(m.chance, UNMATCHED_FACTOR) for m in matches))


def _groups_in(column: Column, rows: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each value of a column such as the arm, or none if it makes no groups."""
    levels = column.levels[rows]
    common = np.flatnonzero(np.bincount(levels[levels >= 0]) > FEWEST_ROWS)
    outside = np.count_nonzero(~np.isin(levels, common))
    if not 2 <= len(common) <= MOST_GROUPS or outside > LONGEST_RUN_IN_GROUP * (len(common) + 1):
        return []
    return [rows[levels == level] for level in common]


def _without_identifier(column: Column) -> list[int]:
    """Return the rows that are empty in a column of identifiers."""
    is_text = column.is_identifier and not column.is_numeric
    return np.flatnonzero(column.levels < 0).tolist() if is_text else []
