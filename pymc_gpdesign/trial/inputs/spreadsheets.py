"""What saving and typing do to a table: other headers, and blank rows."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.trial.inputs.cells import as_array, is_empty
from pymc_gpdesign.trial.inputs.columns import Frame


def with_headers(columns: Mapping[Any, Any], wanted: Collection[str], source: str) -> Frame:
    """Return the columns under the `wanted` names, where they differ only in spaces or case."""
    renamed = {}
    absent = [name for name in wanted if name not in columns]
    for name in absent:
        alike = [k for k in columns if k not in wanted and _plain(k) == _plain(name)]
        rivals = [k for k in absent if _plain(k) == _plain(name)]
        if not alike:
            continue
        if len(alike) > 1 or len(rivals) > 1:
            raise ValueError(
                f"{source} has {listed(alike)} where the model has {listed(rivals)}. Give each "
                "column its exact name."
            )
        renamed[alike[0]] = name
    return Frame({renamed.get(name, name): column for name, column in columns.items()})


def blank_rows(columns: Mapping[Any, Any]) -> tuple[np.ndarray, list]:
    """Return which rows of a table are empty throughout, and the columns that are not."""
    empty = {name: is_empty(as_array(column)) for name, column in columns.items()}
    empty = {k: v.all(axis=tuple(range(1, v.ndim))) for k, v in empty.items() if v.ndim}
    if len({len(rows) for rows in empty.values()}) != 1:
        return np.zeros(0, bool), []
    return np.all(list(empty.values()), axis=0), [k for k, v in empty.items() if not v.all()]


def _plain(header: Any) -> str:
    return "_".join(str(header).replace("\ufeff", "").casefold().split())
