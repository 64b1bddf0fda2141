"""The search for the sample size."""
