"""Checks of results, read from their Datasets. They give the warnings and `diagnose`'s rows."""
