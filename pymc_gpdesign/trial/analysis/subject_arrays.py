"""Which arrays of real data have a row per subject. The model is asked, by adding rows."""

from collections import defaultdict

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data, effect_of_more_rows
from pymc_gpdesign.trial.design import Design, problem_of


def subject_arrays(design: Design, data: Data) -> tuple[list[str], str | None]:
    """Their names and, if their length does not count all the subjects, the reason."""
    by_length = defaultdict(list)
    for name, value in data.items():
        if value.ndim:
            by_length[len(value)].append(name)
    groups = [by_length[length] for length in sorted(by_length, reverse=True)]
    groups = [names for names in groups if not set(names) <= set(design.fixed_data)]
    problem, filled = problem_of(design), without_gaps(data)
    effects = [(names, effect_of_more_rows(problem, filled, names)) for names in groups]
    counted = [names for names, effect in effects if effect]
    if len(counted) > 1:
        lengths = ", ".join(f"{listed(names)} {len(data[names[0]])}" for names in counted)
        return counted[0], (
            f"The data have several groups of subjects, in arrays of different lengths "
            f"({lengths}). Stack them, with a column that names the arm; or name any that will "
            "not grow in Design(fixed_data=...)."
        )
    # More rows change nothing where the data say nothing yet, as before the first event.
    if possible := counted or [names for names, effect in effects if effect is not None]:
        return possible[0], None
    return next(iter(groups), []), (
        "The model cannot take more rows of these data, so they are totals. Give a row per subject."
    )


def without_gaps(data: Data) -> Data:
    """With a column's first value in place of its pending ones."""
    filled = dict(data)
    for name, value in data.items():
        if (gaps := np.isnan(value)).any():
            filled[name] = np.where(gaps, next(iter(value[~gaps]), 1.0), value)
    return filled
