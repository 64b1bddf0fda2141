"""Checks of the levels that a data set has beyond those of the model."""

from collections.abc import Iterator

import numpy as np

from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model.inspection.frozen_statistics import is_formula_column
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.groups import NO_LEARNED_SPREAD, Factor
from pymc_gpdesign.posterior.model.problem.indices import Index
from pymc_gpdesign.posterior.model.problem.problem import Problem

# Data with this many levels, and twice the model's, have them by intent and not by a wrong code.
MANY_LEVELS = 10


def check_new_levels(problem: Problem, data: Data, source: str) -> None:
    """Raise an error, or warn, if codes that would get levels of their own look like mistakes."""
    for factor, (name, shift), levels in _outgrown(problem, data, from_formula=False):
        codes = data[name]
        count = codes.max() + shift + 1
        largest = describe_value(name, codes, codes.argmax())
        if codes.min() + shift == 1 and count == levels + 1:
            raise ValueError(
                f"{name!r} from {source} runs from {1 - shift} to {levels - shift}, but indexes "
                f"the {levels} levels of {factor.name!r}, which count from {-shift}. Subtract 1."
            )
        is_plainly_meant = count >= max(MANY_LEVELS, 2 * levels)
        if 2 * len(np.unique(codes)) < count:
            warn(
                f"{largest}, far beyond its other values and the {levels} levels of "
                f"{factor.name!r}, so it gets a level of its own. If it is a code for a missing "
                "value, correct it. Otherwise number the levels from 0, without gaps."
            )
        elif factor.obstacle and not (factor.obstacle == NO_LEARNED_SPREAD and is_plainly_meant):
            warn(
                f"{largest}, so {factor.name!r} grows beyond its {levels} levels, although "
                f"{factor.obstacle}. If that is a wrong code, correct it. If new levels are meant, "
                f"{how_to_grow(name)}."
            )


def how_to_grow(name: str) -> str:
    """Return the advice for an axis that should follow the index `name`."""
    return (
        f"compute the length from a pm.Data, as in shape={name}.max() + 1, or give Design a "
        "function that builds the model from the data"
    )


def refuse_new_labels(
    problem: Problem, part: Data, source: str, *, unit: str | None = None, units: int = 0
) -> None:
    """Raise if a part of a data set has groups that a formula model's own table lacked.

    Such groups are numbered anew in each table, so two parts would give one number to different
    groups. The column `unit` may number the part's own `units`, since joining moves it on.
    """
    if unit in part and is_formula_column(problem.graph, unit) and part[unit].max() >= units:
        raise DataError(
            f"The unit {unit!r} from {source} does not number its {units} groups from 0. Label "
            "them with the integers from 0, there and in the Bambi model's table."
        )
    for _, (name, _), _ in _outgrown(problem, part, from_formula=True):
        if name != unit:
            raise DataError(
                f"{name!r} from {source} has groups that the Bambi model's table lacks, and they "
                "cannot be matched with those of the data that they join. Build the Bambi model "
                "on a table with every group. Or, if each stage of a trial with arms has groups "
                f"of its own, give Scenario(..., unit={name!r})."
            )


def _outgrown(
    problem: Problem, data: Data, *, from_formula: bool
) -> Iterator[tuple[Factor, Index, int]]:
    """Yield each factor that the data enlarge, the index that does, and the model's own length."""
    for factor in problem.indexed_factors:
        levels = int(problem.constants[factor.lengths[0]])
        for index in factor.indices:
            codes = data.get(index.name, np.zeros(0))
            applies = codes.size and is_formula_column(problem.graph, index.name) == from_formula
            if applies and codes.max() + index.shift >= levels:
                yield factor, index, levels
