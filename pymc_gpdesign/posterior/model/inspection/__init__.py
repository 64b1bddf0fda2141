"""Facts read from a model: its likelihoods, censoring, per-subject data and formulas."""
