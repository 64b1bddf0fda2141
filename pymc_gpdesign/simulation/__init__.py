"""Runs the repetitions of a simulation, with their seeds, workers and checkpoints."""
