"""Recognizes a number as one that users commonly compute from data, such as half their length."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pymc_gpdesign.posterior.model.inspection.subject_rows import has_identical_rows
from pymc_gpdesign.posterior.model.problem.batch import Data

# With fewer rows, a number or a length in the model could equal their count by coincidence.
MIN_DISTINCTIVE_ROWS = 8
# An array with no more values than this is taken to divide the rows into groups.
MAX_GROUPS = 6
# Limits on the columns that are summarized alone, and in pairs.
MAX_COLUMNS, MAX_PAIRED_COLUMNS = 100, 12

# Numbers that are in most formulas, and so are never suspect.
TRIVIAL = (0, 0.5, 1, 2)
# Numbers that people choose without looking at any data.
ORDINARY = np.array(
    [
        *range(1, 11),
        *(15, 20, 25, 30, 50, 100, 200, 500, 1000, 10_000, 1.5, 2.5),
        *(tenths / 10 for tenths in range(1, 10)),
        *(0.001, 0.01, 0.05, 0.25, 0.75, 0.95, 0.975, 0.99, 1 / 3, 2 / 3),
        *(math.sqrt(2), math.sqrt(0.5), math.sqrt(3), math.log(2), math.log(10)),
    ]
)

# Functions of a count. The common ones are suspect even when they come to an ordinary number.
COMMON_FORMS: dict[str, Callable[[int], float]] = {
    "{n}": lambda n: n,
    "{n} / 2": lambda n: n / 2,
    "{n} - 1": lambda n: n - 1,
    "{n} - 2": lambda n: n - 2,
    "({n} - 1) / 2": lambda n: (n - 1) / 2,
    "2 * {n}": lambda n: 2 * n,
    "sqrt({n})": math.sqrt,
}
RARER_FORMS: dict[str, Callable[[int], float]] = {
    "{n} + 1": lambda n: n + 1,
    "{n} + 2": lambda n: n + 2,
    "{n} - 3": lambda n: n - 3,
    "{n} // 2": lambda n: n // 2,
    "({n} + 1) / 2": lambda n: (n + 1) / 2,
    "{n} / 2 + 1": lambda n: n / 2 + 1,
    "{n} / 2 - 1": lambda n: n / 2 - 1,
    "{n} / 3": lambda n: n / 3,
    "{n} / 4": lambda n: n / 4,
    "3 * {n}": lambda n: 3 * n,
    "4 * {n}": lambda n: 4 * n,
    "2 * ({n} - 1)": lambda n: 2 * (n - 1),
    "{n} ** 2": lambda n: n**2,
    "{n} * ({n} - 1)": lambda n: n * (n - 1),
    "{n} * ({n} - 1) / 2": lambda n: n * (n - 1) / 2,
    "{n} / ({n} - 1)": lambda n: n / (n - 1),
    "log({n})": math.log,
    "sqrt({n} - 1)": lambda n: math.sqrt(n - 1),
    "sqrt({n} / 2)": lambda n: math.sqrt(n / 2),
    "sqrt({n} / ({n} - 1))": lambda n: math.sqrt(n / (n - 1)),
    "{n} ** (1 / 3)": lambda n: n ** (1 / 3),
    "{n} ** (1 / 4)": lambda n: n**0.25,
    "{n} ** (1 / 5)": lambda n: n**0.2,
}

# A formula, as a user would write it, and its value.
Statistic = tuple[str, float]


class PilotStatistics:
    """The counts and summaries of the arrays that a model was built on."""

    def __init__(self, arrays: Data) -> None:
        # A few equal rows are a placeholder, from which nobody computes anything.
        self._arrays = {
            name: array
            for name, array in arrays.items()
            if len(array) >= MIN_DISTINCTIVE_ROWS or not has_identical_rows(array)
        }

    def formula_of_number(self, number: np.generic, *, doubts_ordinary: bool) -> str | None:
        """Return a formula in the arrays that gives this number, whatever its sign, or None.

        An ordinary number, such as 10, gets one only if `doubts_ordinary`, and then only a common
        function of a count.
        """
        value = abs(float(number))
        if value in TRIVIAL or not 1e-12 < value < math.inf:
            return None
        # Multiples have at most `digits` digits, few enough that none matches by chance.
        tolerance, digits = (1e-6, 2) if number.dtype == "float32" else (1e-11, 4)
        if np.isclose(value, ORDINARY, rtol=tolerance, atol=0).any():
            if not doubts_ordinary:
                return None
            lengths = (text for text, n in self._lengths if n == value)
            return next(lengths, None) or _equal_to(value, self._common, tolerance)
        formula = _equal_to(value, self._all, tolerance)
        if formula or _is_round(value, tolerance) or _is_round(1 / value, tolerance):
            return formula
        return self._scaled_or_shifted(value, tolerance, digits)

    def formula_of_length(self, length: int) -> str | None:
        """Return a formula in the arrays that gives this length of an axis, or None."""
        lengths = [*self._lengths, *self._group_sizes]
        for text, n in self._lengths:
            lengths += [(f"{text} - 1", n - 1), (f"the pairs among {text}", n * (n - 1) // 2)]
        matches = (text for text, n in lengths if n == length >= MIN_DISTINCTIVE_ROWS)
        return next(matches, None)

    def _scaled_or_shifted(self, value: float, tolerance: float, digits: int) -> str | None:
        """Return a formula that joins a round number to a statistic that has many digits."""
        for text, statistic in self._all:
            if _is_round(statistic, tolerance) or _is_round(1 / statistic, tolerance):
                continue
            operand = f"({text})" if " " in text else text
            operations = {
                f"{{:g}} * {operand}": value / abs(statistic),
                f"{{:g}} / {operand}": value * abs(statistic),
                f"{operand} / {{:g}}": abs(statistic) / value,
                f"1 / ({{:g}} * {operand})": 1 / (value * abs(statistic)),
            }
            for template, other in operations.items():
                if _is_round(other, tolerance, digits):
                    return template.replace("{:g}", f"{other:g}")
            is_location = text.startswith(("mean(", "median(", "min(", "max("))
            for shift in (value - statistic, -value - statistic) if is_location else ():
                if abs(shift) > 1e-3 * value and _is_round(shift, tolerance, digits):
                    return f"{text} {'+' if shift > 0 else '-'} {abs(shift):g}"
        return None

    @cached_property
    def _lengths(self) -> list[tuple[str, int]]:
        names = {len(array): name for name, array in reversed(self._arrays.items())}
        return [(f"len({name})", n) for n, name in names.items() if n > 2]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """The vectors, the columns of matrices and the whole matrices, unless they are constant."""
        columns = {name: array.ravel() for name, array in self._arrays.items()}
        for name, array in self._arrays.items():
            if array.ndim == 2:
                columns |= {f"{name}[:, {k}]": column for k, column in enumerate(array.T)}
        varying = ((k, v.astype(float)) for k, v in columns.items() if not has_identical_rows(v))
        return dict(itertools.islice(varying, MAX_COLUMNS))

    @cached_property
    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        """For each column that has few values, a mask of the rows with each."""
        levels = {name: np.unique(column) for name, column in self._columns.items()}
        return {
            name: {f"{name} == {level:g}": column == level for level in levels[name]}
            for name, column in self._columns.items()
            if len(levels[name]) <= min(MAX_GROUPS, len(column) / 2)
        }

    @cached_property
    def _group_sizes(self) -> list[tuple[str, int]]:
        masks = (item for masks in self._groups.values() for item in masks.items())
        return [(f"sum({text})", int(mask.sum())) for text, mask in masks]

    @cached_property
    def _common(self) -> list[Statistic]:
        lengths, sizes = (
            [(text, n) for text, n in counts if n >= MIN_DISTINCTIVE_ROWS]
            for counts in (self._lengths, self._group_sizes)
        )
        return [*lengths, *sizes, *_functions_of(lengths, COMMON_FORMS)]

    @cached_property
    def _all(self) -> list[Statistic]:
        sizes = [(text, n) for text, n in self._group_sizes if n > 2]
        statistics = [
            *self._common,
            *_functions_of(self._lengths, COMMON_FORMS | RARER_FORMS),
            *_functions_of(sizes, COMMON_FORMS),
        ]
        with np.errstate(all="ignore"):
            summaries = [own for item in self._columns.items() for own in _summaries(*item)]
            summaries += self._joint_summaries()
        if all(len(array) < MIN_DISTINCTIVE_ROWS for array in self._arrays.values()):
            # The summaries of a few made-up values are often round.
            summaries = [(text, value) for text, value in summaries if not _is_round(value, 1e-6)]
        statistics += summaries
        return [(text, float(value)) for text, value in statistics if 1e-12 < abs(value) < np.inf]

    def _joint_summaries(self) -> Iterator[Statistic]:
        """Yield statistics of two groups, of one column within another's groups, or of two."""
        for masks in self._groups.values():
            for (a, in_a), (b, in_b) in itertools.combinations(masks.items(), 2):
                n_a, n_b = in_a.sum(), in_b.sum()
                yield f"sum({a}) * sum({b})", n_a * n_b
                yield f"sum({a}) / sum({b})", n_a / n_b
                yield f"1 / sum({a}) + 1 / sum({b})", 1 / n_a + 1 / n_b
                yield f"sqrt(1 / sum({a}) + 1 / sum({b}))", np.sqrt(1 / n_a + 1 / n_b)
        paired = itertools.islice(self._columns.items(), MAX_PAIRED_COLUMNS)
        for (a, first), (b, second) in itertools.permutations(paired, 2):
            yield f"std({a}) / std({b})", first.std() / second.std()
            if len(first) != len(second):
                continue
            yield f"sum({a}) / sum({b})", first.sum() / second.sum()
            yield f"log(sum({a}) / sum({b}))", np.log(first.sum() / second.sum())
            yield f"the slope of {a} on {b}", np.cov(first, second)[0, 1] / second.var(ddof=1)
            yield f"the correlation of {a} and {b}", np.corrcoef(first, second)[0, 1]
            for text, mask in self._groups.get(b, {}).items():
                if mask.sum() > 1:
                    yield from _moments(f"{a}[{text}]", first[mask])


def _functions_of(
    counts: list[tuple[str, int]], forms: dict[str, Callable[[int], float]]
) -> Iterator[Statistic]:
    for (template, form), (text, n) in itertools.product(forms.items(), counts):
        yield template.format(n=text), form(n)


def _moments(name: str, column: np.ndarray) -> Iterator[Statistic]:
    yield f"mean({name})", column.mean()
    yield f"sum({name})", column.sum()
    for ddof, option in enumerate(("", ", ddof=1")):
        yield f"std({name}{option})", column.std(ddof=ddof)
        yield f"var({name}{option})", column.var(ddof=ddof)


def _summaries(name: str, column: np.ndarray) -> Iterator[Statistic]:
    """Yield the usual measures of a column's location and spread."""
    yield from _moments(name, column)
    mean, (low, median, high) = column.mean(), np.quantile(column, [0.25, 0.5, 0.75])
    yield from {
        f"median({name})": median,
        f"min({name})": column.min(),
        f"max({name})": column.max(),
        f"ptp({name})": np.ptp(column),
        f"quantile({name}, 0.25)": low,
        f"quantile({name}, 0.75)": high,
        f"iqr({name})": high - low,
        f"mad({name})": np.median(abs(column - median)),
        f"mean(abs({name}))": abs(column).mean(),
        f"sum({name} ** 2)": column @ column,
        f"log(mean({name}))": np.log(mean),
        f"logit(mean({name}))": np.log(mean / (1 - mean)),
        f"mean(log({name}))": np.log(column).mean(),
        f"std(log({name}))": np.log(column).std(),
    }.items()
    if not (column % 1).any():
        yield f"len(unique({name}))", len(np.unique(column))
    for ddof, option in enumerate(("", ", ddof=1")):
        sd, text = column.std(ddof=ddof), f"std({name}{option})"
        yield f"log({text})", np.log(sd)
        yield f"{text} / sqrt(len({name}))", sd / np.sqrt(len(column))
        yield f"mean({name}) / {text}", mean / sd
        for k in (2, 3, 4, 5, 10):
            yield f"mean({name}) + {k} * {text}", mean + k * sd
            yield f"mean({name}) - {k} * {text}", mean - k * sd


def _equal_to(value: float, statistics: list[Statistic], tolerance: float) -> str | None:
    """Return the formula of the first statistic that is the value or, failing that, its inverse."""
    for text, statistic in statistics:
        if math.isclose(abs(statistic), value, rel_tol=tolerance):
            return text
    for text, statistic in statistics:
        if math.isclose(abs(statistic) * value, 1, rel_tol=tolerance):
            return f"1 / ({text})" if " " in text else f"1 / {text}"
    return None


def _is_round(value: float, tolerance: float, digits: int = 4) -> bool:
    """Return whether a number has no more than so many significant digits."""
    return math.isclose(value, float(f"{value:.{digits}g}"), rel_tol=tolerance)
