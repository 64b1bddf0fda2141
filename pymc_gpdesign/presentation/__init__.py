"""Layer 5: plots and summaries."""
