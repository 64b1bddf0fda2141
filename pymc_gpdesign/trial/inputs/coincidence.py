"""Whether a cell equals a statistic of other cells, and the chance that a subject's would."""

import functools
import math
from typing import NamedTuple

import numpy as np

FEWEST_ROWS = 3
# The values of a column from which its precision is judged.
SAMPLED_VALUES = 12
SINGLE_PRECISION = 1e-7


class Statistic(NamedTuple):
    """A statistic's `name` and `value`, and the `error` that rounded data may cause in it."""

    name: str
    value: float
    error: float


class CellMatch(NamedTuple):
    """The `statistic` that a cell equals, and the `chance` that a subject's would be so close."""

    statistic: str
    chance: float


class ColumnValues:
    """A column's numbers, with NaN in its other cells."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._numbers = numbers

    def statistics_of(self, rows: np.ndarray) -> list[Statistic]:
        """Return the statistics of these rows that people add to tables, if there are enough."""
        values = _present(self._numbers[rows])
        if (count := len(values)) < FEWEST_ROWS:
            return []
        # A spreadsheet computes from more digits than it saves.
        hidden = self._step if self._step < 1 else 0
        total, sd, root = values.sum(), values.std(), math.sqrt(count)
        return [
            Statistic("total", total, hidden * root),
            Statistic("mean", total / count, hidden / root),
            Statistic("median", float(np.median(values)), hidden / 2),
            Statistic("standard deviation", sd * root / math.sqrt(count - 1), hidden / root),
            Statistic("standard deviation", sd, 0),
            Statistic("count", count, 0),
        ]

    def matched(self, row: int, statistics: list[Statistic]) -> CellMatch | None:
        """Return the statistic that this row's cell equals but for rounding, or None."""
        value = float(self._numbers[row])
        digit, matches = _last_digit(value), []
        # What hides both the column's spread and the value's first two digits is not rounding.
        rounding = min(digit / 2, max(self._spread / 4, abs(value) / 100))
        for name, statistic, error in statistics:
            distance = abs(value - statistic) - SINGLE_PRECISION * abs(statistic)
            if distance <= (0 if name == "count" else rounding + error):
                is_rounded = distance <= rounding and abs(value) >= 10 * digit
                matches.append((0 if is_rounded else 2 * distance, distance, name))
        if not matches:
            return None
        width, _, name = min(matches)
        # A value between the column's steps, such as 0.45 among 0 and 1, is so much less likely.
        off_step = abs(math.remainder(value, self._step)) > 0.01 * self._step
        least_width = max(min(digit, self._step), self._step / 50) if off_step else self._step
        return CellMatch(name, self._chance(row, max(width, least_width)))

    def _chance(self, row: int, width: float) -> float:
        """Return the chance that a subject falls in an interval of this width at the row's value.

        A value that another row has too, or 0, is no evidence, and has the chance 1.
        """
        value, others = self._numbers[row], _present(np.delete(self._numbers, row))
        if not value or value in others:
            return 1.0
        distinct, counts = np.unique(others, return_counts=True)
        distances = np.sort(np.abs(distinct - value))
        if distinct[0] < value < distinct[-1]:
            if _is_sorted(_present(self._numbers)):
                return 1.0  # it follows from its neighbours, as a row's number does
            # The chance of a new value, after Good and Turing, times the density of its neighbours.
            new_value = ((counts == 1).sum() + 1) / (len(others) + 1)
            neighbours = math.ceil(math.sqrt(len(distinct)))
            density = new_value * neighbours / (2 * len(distinct) * distances[neighbours - 1])
        else:
            # The chance of a new extreme, which a sorted column is sure to have, times a heavy
            # tail.
            new_extreme = 1 if len(distinct) > 2 and _is_sorted(others) else 1 / (len(others) + 1)
            span = max(distinct[-1] - distinct[0], self._step)
            density = new_extreme / distances[0] * (span / (span + distances[0])) ** 2
        return min(width * density, 1)

    @functools.cached_property
    def _middle(self) -> np.ndarray:
        """The numbers in the middle half of the rows, away from any summaries at the ends."""
        values = _present(self._numbers)
        return values[len(values) // 4 :][: len(values) // 2 + 1]

    @functools.cached_property
    def _spread(self) -> float:
        return float(self._middle.std())

    @functools.cached_property
    def _step(self) -> float:
        """The step in which the column is recorded: 0.01 for cents, or 1/7 for days as weeks."""
        distinct = np.unique(self._middle)
        digits = sorted(_last_digit(value) for value in distinct[distinct != 0][:SAMPLED_VALUES])
        decimal = digits[len(digits) // 4] if digits else 1.0
        gaps = np.diff(distinct, prepend=0)
        gaps = np.sort(gaps[gaps > decimal / 2])[:SAMPLED_VALUES]
        if not len(gaps):
            return decimal
        steps = gaps[0] / np.arange(1, 200)
        multiples = gaps / steps[:, None]
        divides = (np.abs(multiples - multiples.round()) < 0.005).all(axis=1)
        return max(decimal, steps[divides].max(initial=0))


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _is_sorted(values: np.ndarray) -> bool:
    changes = np.diff(values)
    return bool((changes >= 0).all() or (changes <= 0).all())


def _last_digit(value: float) -> float:
    """Return the place of the last digit that is not 0: 0.01 for 3.25, and 100 for 1200."""
    digits, exponent = f"{value:.11e}".split("e")
    return 10.0 ** (int(exponent) - len(digits.split(".")[1].rstrip("0")))
