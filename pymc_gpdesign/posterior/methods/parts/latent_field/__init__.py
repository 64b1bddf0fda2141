"""Integrating out a latent field: its sparse curvature, and the hyperparameters that govern it."""
