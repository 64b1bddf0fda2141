"""Numeric arrays from dicts, pandas or polars frames and xarray Datasets."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.inputs.cells import as_array, as_numbers

# The columns that hold each subject's arm and stratum.
ARM, STRATUM = "arm", "stratum"


class Frame(dict):
    """A table's columns, which may include some that nothing reads."""


def columns_of(table: Any, source: str) -> Mapping[str, Any]:
    """Return a table's columns by name. `source` names the table in an error."""
    if type(table) is dict or isinstance(table, Frame):
        return table
    if hasattr(table, "data_vars"):
        return Frame({name: table[name] for name in table.variables})
    if isinstance(table, Mapping):
        return table
    if not (hasattr(table, "columns") and hasattr(table, "to_numpy")):
        raise TypeError(
            f"Expected a dict of arrays keyed by pm.Data names, or a DataFrame, from {source}, "
            f"but got a {type(table).__name__}."
        )
    names = list(table.columns)
    if len(set(names)) < len(names):
        repeated = {name for name in names if names.count(name) > 1}
        raise ValueError(f"{source} has several columns named {listed(repeated)}. Rename them.")
    return Frame({name: table[name] for name in names})


def numeric_names(columns: Mapping[str, Any]) -> list[str]:
    """Return the names of the columns that are finite numbers throughout."""
    arrays = {name: as_array(column) for name, column in columns.items()}
    return [k for k, v in arrays.items() if v.dtype.kind in "biuf" and np.isfinite(v).all()]


def as_data(
    table: Any,
    source: str,
    *,
    needed: Collection[str] | None = None,
    dims: Mapping[str, Sequence] | None = None,
    missing: bool = False,
    endless: str | None = None,
) -> Data:
    """Return a table's columns as numeric arrays, or raise an error that names the faulty value.

    Of a frame, only the `needed` columns are read. `missing` lets NaN through, and the column
    `endless` may hold infinity. An array with named dimensions is turned to the order that `dims`
    has for it.
    """
    columns, data, index = columns_of(table, source), {}, None
    for name, column in columns.items():
        if needed is not None and isinstance(columns, Frame) and name not in needed:
            continue
        if type(column) is not np.ndarray:
            if dims and set(dims.get(name, [None])) == set(getattr(column, "dims", ())):
                column = column.transpose(*dims[name])
            if isinstance(column, pd.Series):
                index = _same_order(column.index, index, name, source)
        value = data[name] = as_array(column)
        if value.dtype.kind not in "biuf":
            value = data[name] = as_numbers(value, name, source)
        if value.dtype.kind == "f" and name == endless:
            value = np.minimum(value, 1)
        if value.dtype.kind == "f" and (
            np.isinf(value).any() if missing else np.count_nonzero(np.isfinite(value)) < value.size
        ):
            raise not_finite(value, name, source, missing)
    return data


def names_with_gaps(data: Data) -> list[str]:
    """Return the names of the arrays that hold NaN, or a time that never ends."""
    return [k for k, v in data.items() if v.dtype.kind == "f" and not math.isfinite(v.sum())]


def refuse_gaps(data: Data, names: Collection[str]) -> None:
    """Raise the error for the first of these generated columns, which must be finite, if any."""
    for name in names:
        raise not_finite(data[name], name, "generate", False)


def not_finite(value: np.ndarray, name: str, source: str, missing: bool) -> DataError:
    """Return the error for a column's first infinite value or, unless it may be `missing`, NaN."""
    at = (np.isinf(value) if missing else ~np.isfinite(value)).argmax()
    advice = "Correct it."
    if np.isnan(value.ravel()[at]):
        advice = "Only an outcome may be NaN, which marks it as lost for good."
    return DataError(
        f"{name!r} from {source} has missing or infinite values: "
        f"{describe_value(name, value, at)}. " + advice
    )


def _same_order(index: pd.Index, earlier: pd.Index | None, name: str, source: str) -> pd.Index:
    """Return the index, unless it is the `earlier` one reordered: rows are paired by position."""
    comparable = earlier is not None and earlier is not index and len(earlier) == len(index)
    if comparable and not index.equals(earlier) and set(index) == set(earlier):  # type: ignore[arg-type]
        raise ValueError(
            f"{name!r} from {source} has the same index as another Series, in another order. "
            "Put them in one DataFrame, or pass arrays."
        )
    return index
