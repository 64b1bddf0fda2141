"""Finding groups of parameters that are independent given the rest, as random effects are.

The shapes of the free variables suggest groups, and the gradient on each data set confirms them.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from pymc_gpdesign.posterior.compiler import Kernel, evaluate_points, prepared_row
from pymc_gpdesign.posterior.model import Shapes, split_flat

MIN_GROUPS = 4
MAX_EFFECTS_PER_GROUP = 4


@functools.lru_cache(maxsize=64)
def candidate_groups(shapes: Shapes) -> list[np.ndarray]:
    """Return the ways in which variables of these shapes might form groups, the largest first.

    Each is a table of positions in the flat vector of parameters, over (group, effect). The groups
    are a variable's elements, its slices along one axis, or the slices of all the variables that
    have an axis of that length, as random intercepts and slopes do.
    """
    size = sum(map(math.prod, shapes))
    by_group_count, tables = defaultdict(list), []
    for positions in split_flat(np.arange(size), shapes):
        tables.append(positions.reshape(-1, 1))
        for count in set(positions.shape) - {0}:
            group_axis_first = np.moveaxis(positions, positions.shape.index(count), 0)
            by_group_count[count].append(group_axis_first.reshape(count, -1))
    for variables in by_group_count.values():
        tables += [*variables, np.hstack(variables)]
    distinct = {
        (table.shape, table.tobytes()): np.ascontiguousarray(table)
        for table in tables
        if len(table) >= MIN_GROUPS
        and table.shape[1] <= MAX_EFFECTS_PER_GROUP
        and table.size < size
    }
    return sorted(distinct.values(), key=lambda table: (-table.size, table.shape[1]))


def check_independence(
    kernel: Kernel, rows: np.ndarray, start: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each data set whether the groups are independent, and the effects in its target.

    Any two groups differ in some bit of their numbers. So for each bit, the groups that have it
    are moved, and the gradient of the others must stay as it was.
    """
    bits = np.arange((len(groups) - 1).bit_length())
    has_bit = (np.arange(len(groups)) >> bits[:, None] & 1).astype(bool)
    # Over (point, group). The first point moves no group, and the last those without the first bit.
    moved = np.vstack([np.zeros_like(has_bit[0]), has_bit, ~has_bit[0]])
    jitter = np.cos(np.arange(1.0, start.size + 1) ** 2)
    points = np.tile(start + 0.1 * jitter, (len(moved), 1))
    points[:, groups] += moved[:, :, None] * (0.3 + 0.2 * jitter[groups])

    independent = np.zeros(len(rows), bool)
    in_target = np.zeros((len(rows), groups.size), bool)
    for i, row in enumerate(rows):
        outputs = evaluate_points(kernel.evaluate, prepared_row(kernel.prepare, row), points)
        gradients = outputs[:, 1 + groups]
        target_gradients = outputs[:, start.size + 2 + groups.ravel()]
        with np.errstate(invalid="ignore"):
            unchanged = np.abs(gradients - gradients[0]) <= 1e-10 * np.abs(gradients[0])
        independent[i] = unchanged[~moved].all()
        in_target[i] = target_gradients.any(axis=0)
    return independent, in_target
