"""Rows whose words show that they are no subjects: headers, units, notes and labelled summaries."""

import re

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.trial.inputs.cells import MISSING
from pymc_gpdesign.trial.inputs.headers import plain
from pymc_gpdesign.trial.inputs.sheet import (
    CODE,
    MOST_CELLS,
    Column,
    Finding,
    rows_with_numbers,
    texts_in,
)

_TOTALS = (
    r"(grand |sub-?)?totals?|sums?|totale|totaal|totalt|summe|gesamt(ergebnis|summe)?|insgesamt"
    r"|somme|suma|summa|итого|всего|合计|总计|小计|合計|小計|합계"
)
_STATISTICS = (
    r"means?|averages?|avg|median|overall|count|variance|std\.? ?dev|stdev|standard deviation"
    r"|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|среднее|平均值?|평균"
)
# These may also be a subject's initials, name, diagnosis or response.
_SHORT_FORMS = r"n|all|sd|s\.d|std|se|sem|min|max|minimum|maximum|range|iqr|var|media|summary"
TOTAL = re.compile(rf"\b({_TOTALS})\b", re.I)
LABEL = re.compile(rf"\b({_TOTALS}|{_STATISTICS})\b", re.I)
SHORT_LABEL = re.compile(rf"\b({_SHORT_FORMS})\b", re.I)
# What may stand beside a label that fills its cell, as in "Mean (SD):".
TRIMMINGS = re.compile(r"\(.*\)|^\W+|[^\w)]+$")
ONE_WORD_CODE = re.compile(r"(?=.*\d)[\w./-]+")
NOTE = re.compile(r"^[*#†‡`]|:( |$)|=")
# A number with a fault, a spreadsheet's error or a limit of detection, which `as_numbers` explains.
FAULTY_NUMBER = re.compile(r"\W*\d.*|#\S+")
# Fewer distinct words may be categories, such as "poor", "average" and "good", and not names.
FEWEST_NAMES = 10


def text_row(sheet: list[Column]) -> Finding | None:
    """Return the first row that repeats the header, holds units or a note, or has a label."""
    has_numbers = rows_with_numbers(sheet)
    if not has_numbers.any():
        return None
    named = [column for column in sheet if column.name is not None]
    for row in np.flatnonzero(~has_numbers).tolist():
        cells = texts_in(sheet, row)
        if any(c.is_numeric and plain(c.text.get(row)) == plain(c.name) for c in named):
            return Finding(f"row {row} (from 0) repeats the header")
        if cells and not _may_await_outcome(sheet, row, has_numbers):
            kind = (
                "a note or a heading"
                if has_numbers[:row].any()
                else "units, or a header under a title"
            )
            return Finding(f"row {row} (from 0) has only text ({listed(cells[:4])}), like {kind}")
    return next(filter(None, map(_labelled_row, sheet)), None)


def labels_in(column: Column, pattern: re.Pattern) -> list[int]:
    """Return the rows that have such a label, unless so many do that it must be a category."""
    labels = {
        cell
        for cell in set(column.text.values())
        if pattern.search(cell) and not ONE_WORD_CODE.fullmatch(cell)
    }
    rows = [row for row, cell in column.text.items() if cell in labels]
    return rows if len(rows) <= max(1, (1 - MOST_CELLS) * len(column.numbers)) else []


def lone_total(sheet: list[Column]) -> Finding | None:
    """Return a first or last row that alone says "total", in a column where that may be a value."""
    for column in sheet:
        rows = labels_in(column, TOTAL)
        if rows in ([0], [len(column.numbers) - 1]) and _fills(TOTAL, column.text[rows[0]]):
            return _label_finding(column, rows[0])._replace(is_certain=False)
    return None


def _labelled_row(column: Column) -> Finding | None:
    """Return a row with a label such as "Total", in a column where no subject would have one."""
    rows = []
    if column.text and column.holds_codes:
        rows += labels_in(column, LABEL)
    if column.text and column.is_identifier:
        patterns = [LABEL if len(column.text) >= FEWEST_NAMES else TOTAL]
        for pattern in [*patterns, SHORT_LABEL] if column.holds_codes else patterns:
            rows += [i for i in labels_in(column, pattern) if _fills(pattern, column.text[i])]
    return _label_finding(column, min(rows)) if rows else None


def _label_finding(column: Column, row: int) -> Finding:
    return Finding(
        f"row {row} (from 0) is labelled {column.text[row]!r} in {column.title}, like a row of "
        "totals, means or other summaries"
    )


def _fills(pattern: re.Pattern, cell: str) -> bool:
    return pattern.fullmatch(TRIMMINGS.sub("", cell).strip()) is not None


def _may_await_outcome(sheet: list[Column], row: int, has_numbers: np.ndarray) -> bool:
    """Return whether a row without numbers begins as the other subjects' rows do."""
    filled = [c for c in sheet if row in c.text and c.text[row].lower() not in MISSING]
    if not filled:  # a subject would have its identifier
        return not any(column.is_identifier for column in sheet if not column.is_numeric)
    column = filled[0]
    cell = column.text[row]
    if column.is_numeric:
        return FAULTY_NUMBER.fullmatch(cell) is not None and len(cell.split()) < 3
    if column.holds_codes and not CODE.fullmatch(cell):
        return False
    if ONE_WORD_CODE.fullmatch(cell):
        return True
    others = [text for i, text in column.text.items() if has_numbers[i]]
    if cell in others or 2 * len(others) < has_numbers.sum():  # the latter is a column of remarks
        return True
    most_words = max(len(text.split()) for text in others) + (not column.holds_codes)
    return len(cell.split()) <= most_words and not NOTE.search(cell)
