"""A check that a run is within the limit on subjects, and will fit in memory."""

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import check_limit
from pymc_gpdesign.common.memory import BYTES_PER_DRAW, BYTES_PER_SUBJECT, require_memory
from pymc_gpdesign.simulation.job import Prediction
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import sample_sizes

# The least and, with pending outcomes, about half the most that one analysis stores.
BYTES_PER_ANALYSIS = 64


def check_memory(design: Design, n: int, trials: int, prediction: Prediction) -> None:
    """Raise an error if the results, or the data of one trial, would not fit in memory.

    `n` is the largest size, and `trials` counts those whose results are held together.
    """
    final = sample_sizes(n, design.looks)[-1]
    check_limit("n times the last of looks", final, limits.SUBJECTS)
    sketch_bytes = 4 * len(prediction.kinds) * len(prediction.ranks)
    analysis_bytes = (BYTES_PER_ANALYSIS + sketch_bytes) * len(protocol_of(design).names)
    require_memory(
        "The result",
        trials * (8 + len(design.looks) * analysis_bytes),
        "Use fewer reps, sizes or looks. Two sizes are enough: lines give the others.",
    )
    check_trial_memory(final, prediction.draws, "n")


def check_trial_memory(subjects: int, draws: int, size_name: str) -> None:
    """Raise an error if one trial's data and predictive draws would not fit in memory.

    `size_name` is the argument that sets the number of subjects.
    """
    require_memory(
        "One trial",
        BYTES_PER_SUBJECT * subjects + BYTES_PER_DRAW * draws,
        f"Use a smaller {size_name}" + ", or fewer predictive_draws" * bool(draws) + ".",
    )
