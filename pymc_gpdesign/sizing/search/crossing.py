"""Where a power curve crosses its target for the last time."""

from collections.abc import Callable

import numpy as np

GRID_RATIO = 1.06
SCANNED_GAP = 16
# Power must hold up to this multiple of the answer.
HEADROOM = 1.5


def stays_above_from(passes: Callable[[int], bool], low: int, high: int, limit: int) -> int | None:
    """Return the least n, from `low` on, above which `passes` always holds.

    The search looks as far as `high`, and further if that is too near the answer. It returns None
    if `passes` still fails at `limit`.
    """
    n, last_failure, first_pass = low, low - 1, None
    while n <= high or first_pass is None or n <= HEADROOM * first_pass:
        if not passes(n):
            last_failure, first_pass = n, None
            if n >= limit:
                return None
        elif first_pass is None:
            first_pass = n
        n = int(np.ceil(n * GRID_RATIO))
    while first_pass - last_failure > SCANNED_GAP:
        middle = (first_pass + last_failure) // 2
        last_failure, first_pass = (
            (last_failure, middle) if passes(middle) else (middle, first_pass)
        )
    # Rounding the looks makes power dip slightly, so the sizes near the crossing are all tried.
    nearby = range(first_pass + SCANNED_GAP // 2, last_failure, -1)
    return next((size for size in nearby if not passes(size)), last_failure) + 1
