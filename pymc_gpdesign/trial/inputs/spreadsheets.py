"""A table as people save it: which of its rows are subjects."""

from collections.abc import Collection, Mapping, Sized
from typing import Any

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.trial.inputs.cells import as_array, as_number, is_empty
from pymc_gpdesign.trial.inputs.columns import Frame, as_data, columns_of
from pymc_gpdesign.trial.inputs.headers import check_header, with_headers
from pymc_gpdesign.trial.inputs.sheet import Column, Finding, sheets_of
from pymc_gpdesign.trial.inputs.summary_rows import summary_row
from pymc_gpdesign.trial.inputs.text_rows import lone_total, text_row

# The column in which a user says which rows are subjects.
IS_SUBJECT = "is_subject"


def subject_columns(
    table: Any, source: str, wanted: Collection[str] = (), *, only_warn: bool = False
) -> Frame:
    """Return a user's table, or raise an error if it holds a title, totals, units or notes.

    Headers that differ from the `wanted` names in spaces or case get those names. A column
    "is_subject" says which rows to keep, and they are then not doubted.
    """
    columns = with_headers(columns_of(table, source), [*wanted, IS_SUBJECT], source)
    for name, column in columns.items():
        if isinstance(column, Sized):
            limited_length(f"{name!r} from {source}", column, limits.SUBJECTS)
    if IS_SUBJECT in columns and IS_SUBJECT not in wanted:
        return _stated_subjects(columns, source)
    for sheet in sheets_of(columns):
        check_header(sheet, wanted, source)
        if finding := _row_that_is_no_subject(sheet):
            message = (
                f"In {source}, {finding.reason}. Remove every row that is not a subject from the "
                f"file, or mark it False in a boolean column {IS_SUBJECT!r}. If all rows are "
                f"subjects, say so, as in table.assign({IS_SUBJECT}=True)."
            )
            if finding.is_certain and not only_warn:
                raise ValueError(message)
            warn(message)
    return columns


def blank_rows(columns: Mapping[Any, Any]) -> tuple[np.ndarray, list]:
    """Return which rows of a table are empty throughout, and the columns that are not."""
    empty = {name: is_empty(as_array(column)) for name, column in columns.items()}
    empty = {k: v.all(axis=tuple(range(1, v.ndim))) for k, v in empty.items() if v.ndim}
    if len({len(rows) for rows in empty.values()}) != 1:
        return np.zeros(0, bool), []
    return np.all(list(empty.values()), axis=0), [k for k, v in empty.items() if not v.all()]


def without_rows(columns: Mapping[Any, Any], unwanted: np.ndarray) -> Frame:
    """Return the columns without these rows. One that only they had made text becomes numbers."""
    kept = Frame(columns)
    for name, column in columns.items():
        if np.shape(column)[:1] == unwanted.shape:
            values = as_array(column)
            kept[name] = as_array(values[~unwanted])
            if any(isinstance(cell, str) for cell in values[unwanted].flat):
                numbers = [as_number(cell) for cell in kept[name].flat]
                if None not in numbers:
                    kept[name] = np.array(numbers).reshape(kept[name].shape)
    return kept


def _row_that_is_no_subject(sheet: list[Column]) -> Finding | None:
    return text_row(sheet) or summary_row(sheet) or lone_total(sheet)


def _stated_subjects(columns: Frame, source: str) -> Frame:
    """Return the other columns, in the rows that the column "is_subject" keeps."""
    flags = as_data({IS_SUBJECT: columns.pop(IS_SUBJECT)}, source, missing=True)[IS_SUBJECT]
    lengths = {np.shape(column)[:1] for column in columns.values()}
    if not np.isin(flags, (0, 1)).all() or not (flags.all() or flags.shape in lengths - {()}):
        raise ValueError(f"{IS_SUBJECT!r} from {source} must be True or False in every row.")
    return columns if flags.all() else without_rows(columns, flags == 0)
