"""One analysis of simulated or real data: its posterior and predictive probabilities."""

from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.analysis.method_checks import (
    compare_posteriors,
    compare_refits,
    compare_with_mcmc,
    real_fit,
    vet_methods,
)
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
    "compare_posteriors",
    "compare_refits",
    "compare_with_mcmc",
    "comparison_record",
    "comparisons_in",
    "failed_refits_name",
    "method_counts",
    "real_fit",
    "refit_count_name",
    "share_attributes",
    "vet_methods",
    "with_comparisons",
]
