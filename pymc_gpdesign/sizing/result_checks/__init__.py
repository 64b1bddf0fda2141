"""Checks of results, read from their Datasets. They give warnings, and `diagnose`'s rows."""
