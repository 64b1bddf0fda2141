"""The order in which latent values are eliminated, and the few moves that give their curvature.

The curvature is kept as an envelope: each row from its first nonzero entry to the diagonal. A
Cholesky factor stays within it. Values that share a colour are moved at once, and every entry can
still be read from the change in the gradient.

References
----------
George and Liu (1981), "Computer Solution of Large Sparse Positive Definite Systems", for envelopes.
Gebremedhin, Manne and Pothen (2005), "What color is your Jacobian? Graph coloring for computing
derivatives", for the colours.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled


class Structure(NamedTuple):
    """The layout of one data set's curvature. Values are numbered in their order of elimination.

    Attributes
    ----------
    positions : ndarray
        Each value's position in the model's vector of parameters.
    first, origin : ndarray
        Row i holds the columns from `first[i]` to i, and column j of it is at `origin[i] + j`.
    colour : ndarray
        Each value's colour.
    entries, colour_starts : ndarray
        The (row, column) of each nonzero entry, sorted by the row's colour, and where each colour
        starts among them.
    """

    positions: np.ndarray
    first: np.ndarray
    origin: np.ndarray
    colour: np.ndarray
    entries: np.ndarray
    colour_starts: np.ndarray


@compiled
def structure_of(latent: np.ndarray, pairs: np.ndarray) -> Structure:
    """Return the structure of the latent values at these positions, of which `pairs` interact."""
    count = latent.size
    degrees = np.zeros(count, np.int64)
    for value in pairs.ravel():
        degrees[value] += 1
    # Values with few neighbours go first, and each one's descendants come just before it.
    rank = _inverse(_sorted_by(degrees)[0])
    postorder = _postorder(*_lower_triangle(pairs, rank))
    for value in range(count):
        rank[value] = postorder[rank[value]]
    entries, row_starts = _lower_triangle(pairs, rank)

    positions, first, origin = np.empty_like(latent), np.arange(count), np.zeros(count, np.int64)
    for k in range(len(entries)):
        first[entries[k, 0]] = min(first[entries[k, 0]], entries[k, 1])
    for i in range(count):
        positions[rank[i]] = latent[i]
        origin[i] = origin[i - 1] + i - first[i] if i else 0
    colour = _colours(entries, row_starts)
    entry_colours = np.empty(len(entries), np.int64)
    for k in range(len(entries)):
        entry_colours[k] = colour[entries[k, 0]]
    by_colour, colour_starts = _sorted_by(entry_colours)
    return Structure(positions, first, origin, colour, _rows(entries, by_colour), colour_starts)


@compiled
def _sorted_by(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable order of small whole numbers, and where each number starts in it."""
    largest = 0
    for key in keys:
        largest = max(largest, key)
    starts = np.zeros(largest + 2, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(largest + 1):
        starts[key + 1] += starts[key]
    order, filled = np.empty(keys.size, np.int64), starts.copy()
    for k in range(keys.size):
        order[filled[keys[k]]] = k
        filled[keys[k]] += 1
    return order, starts


@compiled
def _inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty_like(order)
    for k in range(order.size):
        rank[order[k]] = k
    return rank


@compiled
def _rows(table: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `table[order]` for two columns, which numba would take long to compile."""
    ordered = np.empty_like(table)
    for k in range(order.size):
        ordered[k, 0], ordered[k, 1] = table[order[k], 0], table[order[k], 1]
    return ordered


@compiled
def _lower_triangle(pairs: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the entries on and below the diagonal, row by row, and where each row starts."""
    entries = np.empty((len(pairs) + rank.size, 2), np.int64)
    for k in range(len(pairs)):
        a, b = rank[pairs[k, 0]], rank[pairs[k, 1]]
        entries[k, 0], entries[k, 1] = max(a, b), min(a, b)
    for i in range(rank.size):
        entries[len(pairs) + i, 0] = entries[len(pairs) + i, 1] = i
    order, row_starts = _sorted_by(entries[:, 0].copy())
    return _rows(entries, order), row_starts


@compiled
def _postorder(entries: np.ndarray, row_starts: np.ndarray) -> np.ndarray:
    """Return each value's place when every subtree of the elimination tree is kept together."""
    count = row_starts.size - 1
    # The number `count` stands for a root above all the trees.
    parent, ancestor = np.full(count, count), np.full(count, count)
    for k in range(len(entries)):
        row, value = entries[k, 0], entries[k, 1]
        while value < row:
            above, ancestor[value] = ancestor[value], row
            if above == count:
                parent[value] = row
            value = above
    sizes = np.ones(count + 1, np.int64)
    for value in range(count):
        sizes[parent[value]] += sizes[value]
    place, free_below = np.empty(count, np.int64), np.full(count + 1, count)
    for value in range(count - 1, -1, -1):
        place[value] = free_below[value] = free_below[parent[value]] - 1
        free_below[parent[value]] -= sizes[value]
    return place


@compiled
def _colours(entries: np.ndarray, row_starts: np.ndarray) -> np.ndarray:
    """Return colours under which entry (i, j) is the change in gradient j when i's colour moves.

    So no other neighbour of j may have that colour. The values are coloured from the last.
    """
    count = row_starts.size - 1
    by_column, column_starts = _sorted_by(entries[:, 1].copy())
    colour, taken_by = np.full(count, -1), np.full(count, -1)
    for value in range(count - 1, -1, -1):
        earlier = entries[row_starts[value] : row_starts[value + 1], 1]
        later = by_column[column_starts[value] : column_starts[value + 1]]
        for k in range(earlier.size + later.size):
            j = earlier[k] if k < earlier.size else entries[later[k - earlier.size], 0]
            for entry in by_column[column_starts[j] : column_starts[j + 1]]:
                if colour[entries[entry, 0]] >= 0:
                    taken_by[colour[entries[entry, 0]]] = value
        colour[value] = 0
        while taken_by[colour[value]] == value:
            colour[value] += 1
    return colour
