"""A table's header: names that are typed differently, and a header that was not read as one."""

import itertools
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.trial.inputs.columns import Frame
from pymc_gpdesign.trial.inputs.sheet import Column, texts_in

# What pandas and polars call a column whose header is empty.
UNNAMED = re.compile(r"|Unnamed: \d+|_duplicated_\d+|column_\d+|__UNNAMED__\d+|\d+")
DEEPEST_HEADER = 50


def with_headers(columns: Mapping[Any, Any], wanted: Collection[str], source: str) -> Frame:
    """Return the columns under the `wanted` names, where they differ only in spaces or case."""
    renamed = {}
    absent = [name for name in wanted if name not in columns]
    for name in absent:
        alike = [k for k in columns if k not in wanted and plain(k) == plain(name)]
        rivals = [k for k in absent if plain(k) == plain(name)]
        if not alike:
            continue
        if len(alike) > 1 or len(rivals) > 1:
            raise ValueError(
                f"{source} has {listed(alike)} where the model has {listed(rivals)}. Give each "
                "column its exact name."
            )
        renamed[alike[0]] = name
    return Frame({renamed.get(name, name): column for name, column in columns.items()})


def plain(header: Any) -> str:
    """Return a header without its case, its outer spaces and any byte-order mark."""
    return "_".join(str(header).replace("\ufeff", "").casefold().split())


def check_header(sheet: list[Column], wanted: Collection[str], source: str) -> None:
    """Refuse a table that was read with the wrong separator, or the wrong line as its header."""
    names = [column.name for column in sheet if column.name is not None]
    if (row := _row_of_header(sheet, names, wanted)) is not None:
        raise ValueError(
            f"The header of {source} ({listed(texts_in(sheet, row)[:4])}) is in row {row} (from "
            f"0), as a title or other text stands above it, and was taken for the header: "
            f"{listed(names[:2])}. Delete what is above the header, or skip it when you read the "
            f"file, as in pd.read_csv(path, header={row + 1})."
        )
    if len(names) == 1 and not sheet[0].is_numeric:
        check_separator(names, source)
    if sheet[0].name is None and len(names) > 1 and sheet[-1].levels.max() < 0:
        warn(
            f"{source} has labels as its index, and nothing in its last column, {names[-1]!r}. If "
            "the file's rows end in a separator that its header lacks, every column has moved by "
            "one: read it with pd.read_csv(path, index_col=False). If not, drop that column."
        )


def check_separator(names: Collection[Any], source: str) -> None:
    """Refuse a table whose whole header was read as the name of one column."""
    if len(names) == 1 and (found := re.search("[;\t,|]", str(*names))):
        raise ValueError(
            f"{source} has the single column {listed(names)}. Read the file with its own "
            f"separator, as in pd.read_csv(path, sep={found[0]!r})."
        )


def _row_of_header(sheet: list[Column], names: list[Any], wanted: Collection[str]) -> int | None:
    """Return the row that holds the real header, or None if the table has the right one."""
    rows = range(min(len(sheet[0].numbers), DEEPEST_HEADER))
    if wanted:
        if any(name in wanted for name in names):
            return None
        plain_names = set(map(plain, wanted))
        return next((i for i in rows if plain_names & set(map(plain, texts_in(sheet, i)))), None)
    # Without names to look for, it is the first full row of text, under a header with gaps.
    unnamed = sum(c.name is None or UNNAMED.fullmatch(str(c.name)) is not None for c in sheet)
    filled = [column for column in sheet if column.levels.max() >= 0]
    numeric = [column for column in sheet if column.is_numeric]
    if 2 * unnamed < len(sheet) or not numeric:
        return None
    above_data = itertools.takewhile(lambda i: any(np.isnan(c.numbers[i]) for c in numeric), rows)
    return next((i for i in above_data if len(texts_in(filled, i)) == len(filled)), None)
