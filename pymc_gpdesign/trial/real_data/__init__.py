"""A real trial's table at one analysis, and the decision on it."""

from pymc_gpdesign.trial.real_data.arms import place_in_arms
from pymc_gpdesign.trial.real_data.completion_plan import CompletionPlan
from pymc_gpdesign.trial.real_data.position import check_enrolment, which_analysis
from pymc_gpdesign.trial.real_data.reading import read_real_data
from pymc_gpdesign.trial.real_data.verdict import UNDECIDED, state_so_far, verdict_of

__all__ = [
    "UNDECIDED",
    "CompletionPlan",
    "check_enrolment",
    "place_in_arms",
    "read_real_data",
    "state_so_far",
    "verdict_of",
    "which_analysis",
]
