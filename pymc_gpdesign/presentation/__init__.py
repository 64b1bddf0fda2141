"""Layer 5: summaries, plots and the report."""
