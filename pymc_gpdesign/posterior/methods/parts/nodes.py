"""A table of the probit of the target's distribution function, at some z on Laplace's line."""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.newton import (
    copy_into,
)

# The correction is 0/0 at the mode. Within CENTRE of it, it is interpolated between the ANCHORs.
CENTRE, ANCHOR = 0.5, 1.96
# Beyond this r only the order of the data sets matters, and r is extrapolated.
FARTHEST, FAR = 8.0, 4.0
# A quantile is interpolated once a node's probit is this near it.
NEAR = 0.35
# Nodes any closer would let their own errors tilt the parabolas through them.
APART = 0.15
# As NumPy integers: numba would compile a function again for each literal that it is given.
Z, PROBIT, CORRECTION = np.arange(3)


@compiled
def interpolated(nodes: np.ndarray, known: int, wanted: int, value: float) -> float:
    """By the parabola through the three nodes whose `known` column is nearest to `value`."""
    first = 0
    while first + 3 < len(nodes) and value - nodes[first, known] > nodes[first + 3, known] - value:
        first += 1
    total = 0.0
    for i in range(first, first + 3):
        term = nodes[i, wanted]
        for j in range(first, first + 3):
            if j != i:
                term *= (value - nodes[j, known]) / (nodes[i, known] - nodes[j, known])
        total += term
    return total


@compiled
def inserted(nodes: np.ndarray, z: float, root: float, correction: float) -> np.ndarray:
    """In order of z."""
    out, at = np.empty((len(nodes) + 1, 3)), 0
    for i in range(len(nodes)):
        before = nodes[i, Z] < z
        at += before
        copy_into(out[i + 1 - before], nodes[i])
    out[at, Z], out[at, PROBIT], out[at, CORRECTION] = z, root + correction, correction
    return out


@compiled
def with_centre(anchors: np.ndarray) -> np.ndarray:
    """Three more nodes, taking r as a cubic in z and its correction as a line in r."""
    low, high = anchors[0, CORRECTION], anchors[1, CORRECTION]
    below, above = anchors[0, PROBIT] - low, anchors[1, PROBIT] - high
    square, cube = (above + below) / (2 * ANCHOR**2), ((above - below) / 2 - ANCHOR) / ANCHOR**3
    nodes = anchors
    for k in range(-1, 2):
        z = k * CENTRE
        root = z + square * z**2 + cube * z**3
        nodes = inserted(nodes, z, root, low + (high - low) * (root - below) / (above - below))
    return nodes


@compiled
def wanted_node(nodes: np.ndarray, bounds: np.ndarray, scores: np.ndarray) -> float:
    """The z of the next node that is needed, or 0: the anchors, then quantiles, then bounds."""
    count = len(nodes)
    if count < 2 and (scores.size or min(abs(bounds[0]), abs(bounds[1])) <= CENTRE):
        return ANCHOR if count else -ANCHOR
    for score in scores:
        i = 0
        while i + 2 < count and nodes[i + 1, PROBIT] < score:
            i += 1
        low, high = nodes[i], nodes[i + 1]
        z = low[Z] + (high[Z] - low[Z]) * (score - low[PROBIT]) / (high[PROBIT] - low[PROBIT])
        if min(abs(score - low[PROBIT]), abs(score - high[PROBIT])) > NEAR and abs(z) > CENTRE:
            return min(max(z, 3 * nodes[0, Z]), 3 * nodes[count - 1, Z])
    for z in bounds:
        done, reached, probit = not CENTRE < abs(z) < np.inf, 0.0, 0.0
        for i in range(count):
            done |= abs(nodes[i, Z] - z) < (APART if count > 2 else 1e-3)
            if nodes[i, Z] * np.sign(z) > reached:
                reached, probit = abs(nodes[i, Z]), abs(nodes[i, PROBIT])
        if not done and (abs(z) < reached or probit < FARTHEST):
            return np.sign(z) * min(abs(z), max(reached + 5, 3 * reached))
    return 0.0


@compiled
def probit_at(nodes: np.ndarray, z: float) -> float:
    """Of the probability below `z`. NaN if the nodes end before it, and not far out."""
    if np.isinf(z):
        return z
    if nodes[0, Z] - APART <= z <= nodes[len(nodes) - 1, Z] + APART and len(nodes) > 2:
        return interpolated(nodes, Z, PROBIT, z)
    nearest = nodes[0]
    for i in range(len(nodes)):
        if abs(nodes[i, Z] - z) < abs(nearest[Z] - z):
            nearest = nodes[i]
    if abs(nearest[Z] - z) < 1e-3 or nearest[PROBIT] * np.sign(z) > FAR:
        return nearest[PROBIT] + (z - nearest[Z]) * abs(nearest[PROBIT] / nearest[Z])
    return np.nan
