"""Finished repetitions on disk, and the run that they belong to."""
