"""The table from which the third-order method interpolates the target's distribution function.

Each row, or node, is a value of the target, given by its z on the line of `target_line`. It holds
z, the probit of the probability below that value, and the correction: the probit less r, the signed
root of twice the fall in log density. Nodes are sorted by z.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.methods.parts.linear_algebra import copy_into

# The correction is 0/0 at the mode. So within CENTRAL_Z of it, it is interpolated between two
# anchors, the nodes at plus and minus ANCHOR_Z.
CENTRAL_Z, ANCHOR_Z = 0.5, 1.96
# Beyond FAR_PROBIT only the order of the data sets matters, so the probit may be extrapolated. No
# node is added past one that has reached MAX_PROBIT.
FAR_PROBIT, MAX_PROBIT = 4.0, 8.0
# A quantile is interpolated once a node's probit is this near it.
MAX_PROBIT_GAP = 0.35
# Nodes any closer in z would let their own errors tilt the parabolas through them.
MIN_SPACING = 0.15
# As NumPy integers: numba would compile a function again for each literal that it is given.
Z, PROBIT, CORRECTION = np.arange(3)


@compiled
def interpolate(nodes: np.ndarray, known: int, wanted: int, value: float) -> float:
    """Return the `wanted` column where the `known` column has this `value`.

    The result lies on the parabola through the three nearest nodes, in Lagrange's form.
    """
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
def with_node(nodes: np.ndarray, z: float, signed_root: float, correction: float) -> np.ndarray:
    """Return the table with one more node, in order of z."""
    out, at = np.empty((len(nodes) + 1, 3)), 0
    for i in range(len(nodes)):
        is_before = nodes[i, Z] < z
        at += is_before
        copy_into(out[i + 1 - is_before], nodes[i])
    out[at, Z], out[at, PROBIT], out[at, CORRECTION] = z, signed_root + correction, correction
    return out


@compiled
def with_central_nodes(anchors: np.ndarray) -> np.ndarray:
    """Return the two anchors with three nodes between them, at and beside the mode.

    There r is taken as a cubic in z, and the correction as linear in r.
    """
    low_correction, high_correction = anchors[0, CORRECTION], anchors[1, CORRECTION]
    low_root = anchors[0, PROBIT] - low_correction
    high_root = anchors[1, PROBIT] - high_correction
    quadratic = (high_root + low_root) / (2 * ANCHOR_Z**2)
    cubic = ((high_root - low_root) / 2 - ANCHOR_Z) / ANCHOR_Z**3
    nodes = anchors
    for k in range(-1, 2):
        z = k * CENTRAL_Z
        root = z + quadratic * z**2 + cubic * z**3
        change = (high_correction - low_correction) * (root - low_root) / (high_root - low_root)
        nodes = with_node(nodes, z, root, low_correction + change)
    return nodes


@compiled
def next_node_z(nodes: np.ndarray, bound_zs: np.ndarray, quantile_probits: np.ndarray) -> float:
    """Return the z of the next node that is needed, or 0 if the table is complete.

    The anchors come first, then the nodes near the quantiles, and then those at the bounds.
    """
    count = len(nodes)
    has_central_bound = min(abs(bound_zs[0]), abs(bound_zs[1])) <= CENTRAL_Z
    if count < 2 and (quantile_probits.size or has_central_bound):
        return ANCHOR_Z if count else -ANCHOR_Z
    for probit in quantile_probits:
        i = 0
        while i + 2 < count and nodes[i + 1, PROBIT] < probit:
            i += 1
        low, high = nodes[i], nodes[i + 1]
        z = low[Z] + (high[Z] - low[Z]) * (probit - low[PROBIT]) / (high[PROBIT] - low[PROBIT])
        gap = min(abs(probit - low[PROBIT]), abs(probit - high[PROBIT]))
        if gap > MAX_PROBIT_GAP and abs(z) > CENTRAL_Z:
            return min(max(z, 3 * nodes[0, Z]), 3 * nodes[count - 1, Z])
    for z in bound_zs:
        covered = not CENTRAL_Z < abs(z) < np.inf
        outer_z, outer_probit = 0.0, 0.0  # absolute, of the farthest node on the bound's side
        for i in range(count):
            covered |= abs(nodes[i, Z] - z) < (MIN_SPACING if count > 2 else 1e-3)
            if nodes[i, Z] * np.sign(z) > outer_z:
                outer_z, outer_probit = abs(nodes[i, Z]), abs(nodes[i, PROBIT])
        if not covered and (abs(z) < outer_z or outer_probit < MAX_PROBIT):
            # A far bound is approached in steps, since each constrained mode starts the next.
            return np.sign(z) * min(abs(z), max(outer_z + 5, 3 * outer_z))
    return 0.0


@compiled
def probit_at(nodes: np.ndarray, z: float) -> float:
    """Return the probit of the probability below `z`.

    It is NaN if the table ends before `z`, unless it ends far enough out to be extrapolated.
    """
    if np.isinf(z):
        return z
    if nodes[0, Z] - MIN_SPACING <= z <= nodes[len(nodes) - 1, Z] + MIN_SPACING and len(nodes) > 2:
        return interpolate(nodes, Z, PROBIT, z)
    nearest = nodes[0]
    for i in range(len(nodes)):
        if abs(nodes[i, Z] - z) < abs(nearest[Z] - z):
            nearest = nodes[i]
    if abs(nearest[Z] - z) < 1e-3 or nearest[PROBIT] * np.sign(z) > FAR_PROBIT:
        return nearest[PROBIT] + (z - nearest[Z]) * abs(nearest[PROBIT] / nearest[Z])
    return np.nan
