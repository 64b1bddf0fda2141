"""Shows results as tables, a summary, plots and a report."""
