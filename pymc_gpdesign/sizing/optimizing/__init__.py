"""Choosing the looks and thresholds that cost least."""
