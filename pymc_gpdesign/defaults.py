"""The defaults that several public functions share."""

REPS = 10_000  # simulated trials for each scenario and size
PREDICTIVE_DRAWS = 1000  # completions of the data behind each predictive probability
CI_PROB = 0.95  # the probability of credible and Monte Carlo intervals
MAX_FAILED = 0.2  # the share of trials with a failed fit above which a run ends in an error
LINES = "probit"  # the scale on which lines join the probabilities at two sizes
BINS = 10  # under a design prior, the groups of similar truths within which lines are drawn
ALLOCATION = 0.5  # the probability that a subject of a survival trial is assigned to arm 1
