"""One analysis of simulated or real data: its posterior and predictive probabilities."""

from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.analysis.method_checks import check_methods, compare_refits, real_fit
from pymc_gpdesign.trial.analysis.methods import (
    Methods,
    announce_methods,
    comparison_record,
    comparisons_in,
    failed_refits_name,
    method_counts,
    refit_count_name,
    share_attributes,
    with_comparisons,
)
from pymc_gpdesign.trial.analysis.predictor import SEED_LIMIT

__all__ = [
    "SEED_LIMIT",
    "Analyst",
    "Methods",
    "announce_methods",
    "check_methods",
    "compare_refits",
    "comparison_record",
    "comparisons_in",
    "failed_refits_name",
    "method_counts",
    "real_fit",
    "refit_count_name",
    "share_attributes",
    "with_comparisons",
]
