"""Recognizing the random effects of a hierarchical model, and integrating them out."""
