"""Numbers the groups of a Bambi model's group-specific terms, in any table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.posterior.model import Data


@dataclass(frozen=True)
class GroupNumbers:
    """Returns the number of each row's group, for one factor such as `site` or `site:ward`.

    The groups of the model's own table keep Bambi's numbers. Others follow in the order of their
    first rows, so that an interim analysis has no effects for groups that enter later.

    Attributes
    ----------
    components : list
        Bambi's component for each of the factor's variables.
    levels : list of Index
        The labels that Bambi found for each.
    """

    components: list
    levels: list[pd.Index]

    @classmethod
    def of(cls, factor: Any) -> "GroupNumbers":
        """Return the numbering for the factor of one of Bambi's terms."""
        return cls(factor.components, [pd.Index(part.levels) for part in factor.components])

    def __call__(self, columns: Data) -> np.ndarray:
        # Bambi has a group for every combination of labels.
        rows = len(next(iter(columns.values())))
        (in_model, in_table), is_new = np.zeros((2, rows), int), np.zeros(rows, bool)
        for component, levels in zip(self.components, self.levels, strict=True):
            values = _labels(component, columns)
            codes, labels = pd.factorize(values, use_na_sentinel=False)
            positions = levels.get_indexer(labels)
            _check_new_labels(component.name, values, labels[positions < 0], levels)
            in_model = in_model * len(levels) + positions[codes]
            in_table = in_table * len(labels) + codes
            is_new |= positions[codes] < 0
        in_model[is_new] = math.prod(map(len, self.levels)) + pd.factorize(in_table[is_new])[0]
        return in_model


def _labels(component: Any, columns: Data) -> np.ndarray:
    """Return a component's label for each row: a column, or a call such as C(site)."""
    if not hasattr(component, "call"):
        return columns[component.name]
    result = component.call.eval(pd.DataFrame(columns), component.env)
    return np.asarray(result.data if hasattr(result, "contrast") else result)


def _check_new_labels(name: str, values: np.ndarray, new: np.ndarray, known: pd.Index) -> None:
    """Raise if a label that would make a new group is blank, or is another with spaces added."""
    for label in new.tolist():
        stripped = label.strip() if isinstance(label, str) else label
        if pd.isna(label) or stripped == "":
            fault = "it names no group. Give every row a group, or leave the row out"
        elif stripped != label and (stripped in known or stripped in new):
            fault = f"it differs from {stripped!r} only in spaces. Remove them"
        else:
            continue
        row = (pd.isna(values) if pd.isna(label) else values == label).argmax()
        raise DataError(f"{describe_value(name, values, row)}, but {fault}.")
