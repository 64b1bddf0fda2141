"""The warnings about numbers that a model took from its pilot data, and keeps in every trial."""

from collections.abc import Collection

from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import (
    Data,
    Problem,
    frozen_constants,
    frozen_scalar_data,
    misscaled_priors,
)

MAX_LISTED = 12
MODEL_FIX = (
    "compute it from a pm.Data, as in y.shape[0] or y.std(), or give Design a function that builds "
    "the model from the data, as in Design(build, data=pilot, ...)"
)
FUNCTION_FIX = "have the model's function compute it from its argument, and from nothing outside"


def warn_of_frozen_constants(
    problem: Problem, fixed: Collection[str], *, is_function: bool
) -> None:
    """Warn, once, of all the model's constants that seem to be computed from its pilot data."""
    if suspects := frozen_constants(problem, fixed):
        warn(
            f"{_opening(suspects)} If one should follow each trial's data, "
            f"{FUNCTION_FIX if is_function else MODEL_FIX}. If it is meant to stay, put it in a "
            "pm.Data, and name that in Design(fixed_data=...)."
        )


def warn_of_frozen_data(problem: Problem, data: Data, fixed: Collection[str]) -> None:
    """Warn of numbers from the pilot data that can be judged only beside a trial's own `data`."""
    if suspects := frozen_scalar_data(problem, data, fixed):
        warn(
            f"{_opening(suspects)} Supply each with the data, or compute it from the other "
            "pm.Data, as in y.shape[0] or y.std(). If it is meant to stay, name it in "
            "Design(fixed_data=...)."
        )
    if suspects := misscaled_priors(problem, data):
        warn(
            f"{_opening(suspects)} These data are on another scale, which those priors may not "
            "suit. Build the Bambi model on a table that is like the trial's, or give it `priors`."
        )


def _opening(suspects: list[str]) -> str:
    more = f"; and {len(suspects) - MAX_LISTED} more" * (len(suspects) > MAX_LISTED)
    return (
        "The model seems to hold values that were computed from the data that it was built on, "
        f"and it would keep them for any other data: {'; '.join(suspects[:MAX_LISTED])}{more}."
    )
