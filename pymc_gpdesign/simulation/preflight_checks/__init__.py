"""Checks of a model with its data, before a run. They raise errors."""
