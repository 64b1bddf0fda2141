"""The largest counts that the package takes. docs/limits.md lists them.

They lie far above real use, and turn a slip of the keyboard into an error before any work starts.
"""

SUBJECTS = 1_000_000_000  # or events, in one trial
REPS = 1_000_000_000  # simulated trials for each scenario and size
PREDICTIVE_DRAWS = 10_000_000
MCMC_DRAWS = 10_000_000  # in each chain, and as many again for tuning
CHAINS = 1_000
CORES = 10_000
LOOKS = 1_000
OPTIMIZED_LOOKS = 10  # more would save almost nothing
ARMS = 1_000
HYPOTHESES = 1_000
NULLS = 1_000  # null scenarios in one call
KNOTS = 1_000  # of a spline hazard
SIZES = 100_000  # sample sizes in one call
GRID_POINTS = 100_000
LIST_LENGTH = 100_000  # of any other list, such as breaks, strata or visits
