"""Find parameters that are independent of each other given the rest, as random effects are.

The shapes of the free variables suggest groups, and the gradient on each data set confirms them.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from pymc_gpdesign.posterior.compiler import Kernel, evaluate_points, prepared_row
from pymc_gpdesign.posterior.model import Shapes, split_flat

FEWEST_GROUPS = 4
LARGEST_BLOCK = 4


@functools.lru_cache(maxsize=64)
def candidate_groups(shapes: Shapes) -> list[np.ndarray]:
    """Tables of positions in the flat vector over (group, member), the largest first."""
    size = sum(map(math.prod, shapes))
    by_count, tables = defaultdict(list), []
    for positions in split_flat(np.arange(size), shapes):
        tables.append(positions.reshape(-1, 1))
        for count in set(positions.shape) - {0}:
            own = np.moveaxis(positions, positions.shape.index(count), 0).reshape(count, -1)
            by_count[count].append(own)
    for parts in by_count.values():
        tables += [*parts, np.hstack(parts)]
    usable = {
        (table.shape, table.tobytes()): np.ascontiguousarray(table)
        for table in tables
        if len(table) >= FEWEST_GROUPS and table.shape[1] <= LARGEST_BLOCK and table.size < size
    }
    return sorted(usable.values(), key=lambda table: (-table.size, table.shape[1]))


def confirmed_groups(
    kernel: Kernel, rows: np.ndarray, start: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each data set, whether these groups are independent, and which the target reads.

    Any two groups differ in some bit of their numbers. So for each bit, the groups that have it
    are moved, and the gradient of the others must stay as it was.
    """
    irregular = np.cos(np.arange(1.0, start.size + 1) ** 2)
    bits = np.arange((len(table) - 1).bit_length())
    moved = (np.arange(len(table)) >> bits[:, None] & 1).astype(bool)
    moved = np.vstack([np.zeros_like(moved[0]), moved, ~moved[0]])
    points = np.tile(start + 0.1 * irregular, (len(moved), 1))
    points[:, table] += moved[:, :, None] * (0.3 + 0.2 * irregular[table])
    independent, read = np.zeros(len(rows), bool), np.zeros((len(rows), table.size), bool)
    for i, row in enumerate(rows):
        values = evaluate_points(kernel.evaluate, prepared_row(kernel.prepare, row), points)
        gradients, slopes = values[:, 1 + table], values[:, start.size + 2 + table.ravel()]
        with np.errstate(invalid="ignore"):
            still = np.abs(gradients - gradients[0]) <= 1e-10 * np.abs(gradients[0])
        independent[i], read[i] = still[~moved].all(), slopes.any(axis=0)
    return independent, read
