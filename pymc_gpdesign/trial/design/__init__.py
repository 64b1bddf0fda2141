"""The design: a model with a protocol, and what each fit is asked."""

from pymc_gpdesign.trial.design.column_names import array_names, check_names, needed_names
from pymc_gpdesign.trial.design.design import (
    Design,
    describe_design,
    describe_model,
    draws_times,
    function_of,
    has_user_functions,
    hypotheses_text,
    model_of,
    problem_of,
    protocol_of,
    sampling_of,
    thresholds_of,
)
from pymc_gpdesign.trial.design.frozen_numbers import warn_of_frozen_data
from pymc_gpdesign.trial.design.learning_rate import (
    BOOTSTRAP,
    SANDWICH,
    MedianRate,
    batch_rate,
    check_rate_tempers_data,
    corrects_sandwich,
)
from pymc_gpdesign.trial.design.queries import queries_of

__all__ = [
    "BOOTSTRAP",
    "SANDWICH",
    "Design",
    "MedianRate",
    "array_names",
    "batch_rate",
    "check_names",
    "check_rate_tempers_data",
    "corrects_sandwich",
    "describe_design",
    "describe_model",
    "draws_times",
    "function_of",
    "has_user_functions",
    "hypotheses_text",
    "model_of",
    "needed_names",
    "problem_of",
    "protocol_of",
    "queries_of",
    "sampling_of",
    "thresholds_of",
    "warn_of_frozen_data",
]
