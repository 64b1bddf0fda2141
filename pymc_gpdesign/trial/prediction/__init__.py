"""Completions of a trial's data, on which the predictive probabilities rest."""

from pymc_gpdesign.trial.prediction.completion import (
    Completion,
    FunctionCompletion,
    ModelCompletion,
    Rows,
    stretches,
)
from pymc_gpdesign.trial.prediction.final_cut import FinalCut
from pymc_gpdesign.trial.prediction.survival_completion import SurvivalCompletion

__all__ = [
    "Completion",
    "FinalCut",
    "FunctionCompletion",
    "ModelCompletion",
    "Rows",
    "SurvivalCompletion",
    "stretches",
]
