"""One analysis of simulated or real data: its posterior and predictive probabilities."""
