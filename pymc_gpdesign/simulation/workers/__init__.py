"""Spreading repetitions over cores, and showing how long they take."""
