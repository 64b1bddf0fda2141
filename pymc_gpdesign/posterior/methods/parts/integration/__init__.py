"""Probabilities of regions of the targets, by quadrature or by approximations at the mode."""
