"""Each unit's share in the gradient of a loss, from the compiled loss on parts of the data.

If the loss is a sum over units, that is the gradient on the unit alone. If not, as for Cox's loss
or a sum over pairs, it is the change on leaving the unit out. Nothing is refitted.
"""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate, call_prepare
from pymc_gpdesign.posterior.methods.parts.newton import copy_into, dot, shifted, solve

HIGHEST_LEVERAGE = 0.9


class Packing(NamedTuple):
    """A kernel's addresses and, for each array that it reads, the rank and the group or -1."""

    prepare: int
    evaluate: int
    ranks: np.ndarray
    groups: np.ndarray


@compiled
def _part(packing: Packing, row: np.ndarray, unit: np.ndarray, alone: bool) -> np.ndarray:
    """The prepared data of only this unit, or of all the others."""
    out = np.empty(row.size)
    read = written = 0
    for j in range(packing.ranks.size):
        rank, length = packing.ranks[j], 1
        for axis in range(rank):
            out[written + axis] = row[read + axis]
            length *= int(row[read + axis])
        values = row[read + rank : read + rank + length]
        before, after = values, values[:0]
        if packing.groups[j] >= 0:
            rows = int(row[read])
            count = (unit[2] - unit[1]) * (packing.groups[j] == unit[0])
            start = unit[1] * length // max(rows, 1) if count else 0
            end = start + count * length // max(rows, 1)
            before, after = (values[start:end], after) if alone else (values[:start], values[end:])
            out[written] = count if alone else rows - count
        read += rank + length
        written += rank
        copy_into(out[written:], before)
        copy_into(out[written + before.size :], after)
        written += before.size + after.size
    return call_prepare(packing.prepare, out[:written])


@compiled
def _is_additive(
    packing: Packing, row: np.ndarray, units: np.ndarray, x: np.ndarray, step: np.ndarray
) -> bool:
    nearby = shifted(x, 1.0, step)
    whole = dot(
        step, call_evaluate(packing.evaluate, nearby, call_prepare(packing.prepare, row))[1:]
    )
    # Without any rows a mean is undefined, and a maximum raises.
    additive = units[0, 0] == units[-1, 0]
    for u in (0, len(units) // 2, len(units) - 1):
        parts = 0.0
        for alone in (True, False):
            if additive:
                parts += dot(
                    step,
                    call_evaluate(packing.evaluate, nearby, _part(packing, row, units[u], alone))[
                        1:
                    ],
                )
        additive = additive and abs(parts - whole) < 1e-9 * abs(whole)
    return additive


@compiled
def meat(
    packing: Packing,
    row: np.ndarray,
    units: np.ndarray,
    x: np.ndarray,
    step: np.ndarray,
    factor: np.ndarray,
) -> np.ndarray:
    """The sum of the outer products of the scores. `step` leads about one sd from `x`.

    With the Cholesky `factor` of the curvature, each score is raised for its unit's leverage, as in
    the HC3 estimator. Without one, it is empty.
    """
    p, evaluate = x.size, packing.evaluate
    whole = call_evaluate(evaluate, x, call_prepare(packing.prepare, row))[1 : p + 1]
    out = np.zeros((p, p))
    for alone in (_is_additive(packing, row, units, x, step), False):
        total, squares = -dot(step, whole), 0.0
        copy_into(out.ravel(), np.zeros(p * p))
        for u in range(len(units)):
            part = _part(packing, row, units[u], alone)
            own = call_evaluate(evaluate, x, part)[1 : p + 1]
            score, weight = own if alone else shifted(whole, -1.0, own), 1.0
            total, squares = total + dot(step, score), squares + dot(step, score) ** 2
            if factor.size:
                move = solve(factor, score)
                there = call_evaluate(evaluate, shifted(x, 0.01, move), part)[1 : p + 1]
                share = (dot(move, own) - dot(move, there)) / (0.01 * dot(move, score))
                leverage = share if alone else 1 - share
                weight = (1 - min(leverage, HIGHEST_LEVERAGE)) ** -2 if leverage > 0 else 1.0
            for j in range(p):
                for k in range(p):
                    out[j, k] += weight * score[j] * score[k]
        if not alone or (squares > 0 and total**2 < 1e-8 * squares):
            break
    return out
