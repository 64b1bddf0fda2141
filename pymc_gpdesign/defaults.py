"""The defaults that several public functions share."""

REPS = 10_000
PREDICTIVE_DRAWS = 1000
CI_PROB = 0.95
MAX_FAILED = 0.2
LINES = "probit"
BINS = 10
ALLOCATION = 0.5
