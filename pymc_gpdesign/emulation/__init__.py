"""Predicting most trials' posterior summaries, and fitting only a sample of them exactly."""
