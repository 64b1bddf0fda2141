"""Adaptive integration of a one-dimensional log density, region by region.

A table of nodes (x, log density, target) is sorted by x. Every five consecutive nodes, sharing
their ends, are an equally spaced panel. Panels end where the target crosses a bound, and each is
halved until its error is small against its own region, so a tail of 1e-40 is as exact as the bulk.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate

X, LOGP, TARGET = 0, 1, 2
BOOLE = np.array([7, 32, 12, 32, 7]) / 90
# Boole's rule less Simpson's on three nodes.
BOOLE_ERROR = BOOLE - np.array([1, 0, 4, 0, 1]) / 6
TOLERANCE = 2e-4
MOST_PASSES = 80
MOST_NODES = 20_000
# Panel ends, in units of the peak's width. The far ones look for a bound or a second mode.
REACH = np.array([1.5, 3.0, 5.0, 8.0, 32.0, 128.0, 512.0])
NEGLIGIBLE_DROP = 40.0
FARTHEST = 1e15

Node = tuple[float, float, float]


@compiled
def probe(evaluate: int, prepared: np.ndarray, x: float) -> Node:
    logp, target = call_evaluate(evaluate, np.full(1, x), prepared)
    return x, (logp if logp < np.inf else -np.inf), target


@compiled
def _store(nodes: np.ndarray, at: int, node: Node) -> None:
    nodes[at, X], nodes[at, LOGP], nodes[at, TARGET] = node


@compiled
def _node(nodes: np.ndarray, at: int) -> Node:
    return nodes[at, X], nodes[at, LOGP], nodes[at, TARGET]


@compiled
def _region(target: float, bounds: np.ndarray) -> int:
    if target <= bounds[0] and bounds[0] > -np.inf:
        return 0
    return 2 if target >= bounds[1] and bounds[1] < np.inf else 1


@compiled
def _find_peak(evaluate: int, prepared: np.ndarray, start: float) -> tuple[Node, float]:
    """A point near the mode and the width of the peak, which is NaN if there is no peak."""
    step = 0.25
    left = probe(evaluate, prepared, start - step)
    best = probe(evaluate, prepared, start)
    right = probe(evaluate, prepared, start + step)
    for _ in range(400):
        fall_left, fall_right = best[LOGP] - left[LOGP], best[LOGP] - right[LOGP]
        span_left, span_right = best[X] - left[X], right[X] - best[X]
        if not span_left + span_right < FARTHEST:
            break
        if best[LOGP] == left[LOGP] == right[LOGP] == -np.inf:
            left = probe(evaluate, prepared, left[X] - span_left / 2)
            right = probe(evaluate, prepared, right[X] + span_right / 2)
        elif right[LOGP] > max(best[LOGP], left[LOGP]):
            left, best, right = best, right, probe(evaluate, prepared, right[X] + 2 * span_right)
        elif left[LOGP] > best[LOGP]:
            left, best, right = probe(evaluate, prepared, left[X] - 2 * span_left), left, best
        elif max(fall_left, fall_right) < 0.1:
            left = probe(evaluate, prepared, left[X] - span_left)
            right = probe(evaluate, prepared, right[X] + span_right)
        else:
            on_left = fall_left > 2 and (fall_right <= 2 or span_left > span_right)
            steep = span_left if on_left else span_right
            if max(fall_left, fall_right) <= 2:
                curvature = (fall_left / span_left + fall_right / span_right) * 2
                return best, np.sqrt((span_left + span_right) / curvature)
            if steep < 1e-13 * max(abs(best[X]), span_left + span_right):
                return best, span_left + span_right  # a cliff: the edge of the support
            middle = probe(evaluate, prepared, best[X] + (-0.4 if on_left else 0.4) * steep)
            if middle[LOGP] > best[LOGP]:
                left, best, right = (left, middle, best) if on_left else (best, middle, right)
            elif on_left:
                left = middle
            else:
                right = middle
    return best, np.nan


@compiled
def _crossing(evaluate: int, prepared: np.ndarray, a: Node, b: Node, bound: float) -> Node:
    """The point between two nodes where the target equals the bound."""
    span = abs(b[X] - a[X])
    for attempt in range(200):
        share = (bound - a[TARGET]) / (b[TARGET] - a[TARGET])
        if attempt % 2 or not 0 <= share <= 1:
            share = 0.5
        middle = probe(evaluate, prepared, a[X] + share * (b[X] - a[X]))
        gap = middle[TARGET] - bound
        on_bound = abs(gap) <= 4e-16 * abs(bound) or (attempt == 0 and abs(gap) < 1e-14 * span)
        if (on_bound and a[TARGET] != bound != b[TARGET]) or abs(b[X] - a[X]) < 1e-12 * span:
            break
        if (middle[TARGET] > bound) == (a[TARGET] > bound):
            a = middle
        else:
            b = middle
    return middle


@compiled
def _first_panels(
    evaluate: int, prepared: np.ndarray, peak: Node, width: float, bounds: np.ndarray
) -> np.ndarray:
    """Panels outward from the peak; none if the density does not fall off on both sides."""
    ends = np.empty((400, 3))
    first = last = 200
    _store(ends, first, peak)
    for sign in (-1, 1):
        at, inner, distance = 200, peak, 0.0
        for k in range(60):
            distance = REACH[k] * width if k < REACH.size else 4 * distance
            outer = probe(evaluate, prepared, peak[X] + sign * distance)
            for side in range(2):
                bound = bounds[side if outer[TARGET] > inner[TARGET] else 1 - side]
                if min(inner[TARGET], outer[TARGET]) < bound < max(inner[TARGET], outer[TARGET]):
                    at += sign
                    _store(ends, at, _crossing(evaluate, prepared, inner, outer, bound))
            at += sign
            _store(ends, at, outer)
            inner = outer
            if k >= REACH.size - 1 and outer[LOGP] < peak[LOGP] - NEGLIGIBLE_DROP:
                break
        else:
            return np.empty((0, 3))
        first, last = min(first, at), max(last, at)
    nodes = np.empty((4 * (last - first) + 1, 3))
    for i in range(len(nodes)):
        end = first + i // 4
        if i % 4:
            x = ends[end, X] + (ends[end + 1, X] - ends[end, X]) * (i % 4) / 4
            _store(nodes, i, probe(evaluate, prepared, x))
        else:
            _store(nodes, i, _node(ends, end))
    return nodes


@compiled
def _assess(nodes: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each panel's share of the mass, each region's log share, and which panels to halve."""
    count = len(nodes) // 4
    regions = np.empty(count, np.int64)
    top = np.full(3, -np.inf)
    for panel in range(count):
        region = regions[panel] = _region(nodes[4 * panel + 2, TARGET], bounds)
        for i in range(4 * panel, 4 * panel + 5):
            top[region] = max(top[region], nodes[i, LOGP])
    mass, error, totals = np.zeros(count), np.zeros(count), np.zeros(3)
    for panel in range(count):
        region, at = regions[panel], 4 * panel
        width = nodes[at + 4, X] - nodes[at, X]
        for k in range(5):
            drop = nodes[at + k, LOGP] - top[region]
            height = width * np.exp(drop) if drop > -NEGLIGIBLE_DROP else 0.0
            mass[panel] += BOOLE[k] * height
            error[panel] += BOOLE_ERROR[k] * height
        for k in (1, 3):
            if _region(nodes[at + k, TARGET], bounds) != region:
                error[panel] = mass[panel]
        totals[region] += mass[panel]
    halve = np.zeros(count, np.bool_)
    for panel in range(count):
        halve[panel] = abs(error[panel]) > TOLERANCE * totals[regions[panel]]
    for i in range(1, len(nodes) - 1):
        before, here, after = nodes[i - 1, LOGP], nodes[i, LOGP], nodes[i + 1, LOGP]
        unresolved = 4 + 1e-9 * abs(here) < here - min(before, after) < np.inf
        if here > max(before, after) and unresolved:  # a bump may hide a higher peak
            halve[(i - 1) // 4] = halve[i // 4] = True
    highest = max(top[0], top[1], top[2])
    whole = 0.0
    for region in range(3):
        whole += totals[region] * np.exp(top[region] - highest)
    for panel in range(count):
        mass[panel] *= np.exp(top[regions[panel]] - highest) / whole
        if nodes[4 * panel + 4, X] - nodes[4 * panel, X] < 1e-13 * abs(nodes[4 * panel, X]):
            halve[panel] = False
    for region in range(3):
        totals[region] = np.log(totals[region] / whole) + top[region] - highest
    return mass, totals, halve


@compiled
def integrate(
    evaluate: int, prepared: np.ndarray, start: float, bounds: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    """Whether it converged, the nodes, each panel's mass and each region's log mass."""
    peak, width = _find_peak(evaluate, prepared, start)
    nodes = np.empty((0, 3))
    if width > 0:
        nodes = _first_panels(evaluate, prepared, peak, width, bounds)
    for _ in range(MOST_PASSES):
        if not 0 < len(nodes) < MOST_NODES:
            break
        mass, log_mass, halve = _assess(nodes, bounds)
        added = 0
        for panel in range(halve.size):
            added += 4 * halve[panel]
        if not added:
            return True, nodes, mass, log_mass
        finer = np.empty((len(nodes) + added, 3))
        at = 0
        for i in range(len(nodes)):
            _store(finer, at, _node(nodes, i))
            at += 1
            if i + 1 < len(nodes) and halve[i // 4]:
                _store(finer, at, probe(evaluate, prepared, (nodes[i, X] + nodes[i + 1, X]) / 2))
                at += 1
        nodes = finer
    return False, nodes, np.empty(0), np.empty(0)


@compiled
def invert(nodes: np.ndarray, mass: np.ndarray, level: float) -> float:
    """The x below which lies this share of the mass."""
    panel = 0
    while panel < mass.size - 1 and level >= mass[panel]:
        level -= mass[panel]
        panel += 1
    at = 4 * panel
    top = -np.inf
    for k in range(5):
        top = max(top, nodes[at + k, LOGP])
    if not (mass[panel] > 0 and top > -np.inf):
        return nodes[at, X]
    # Forward differences give the quartic through the five heights, whose integral is Boole's.
    d = np.empty(5)
    for k in range(5):
        d[k] = np.exp(nodes[at + k, LOGP] - top)
    for order in range(1, 5):
        for k in range(4, order - 1, -1):
            d[k] -= d[k - 1]
    c2 = (d[1] - d[2] / 2 + d[3] / 3 - d[4] / 4) / 2
    c3 = (d[2] / 2 - d[3] / 2 + 11 * d[4] / 24) / 3
    c4 = (d[3] / 6 - d[4] / 4) / 4
    c5 = d[4] / 120
    wanted = level / mass[panel] * 4 * (d[0] + 4 * (c2 + 4 * (c3 + 4 * (c4 + 4 * c5))))
    low, high = 0.0, 4.0
    for _ in range(30):
        s = (low + high) / 2
        if s * (d[0] + s * (c2 + s * (c3 + s * (c4 + s * c5)))) < wanted:
            low = s
        else:
            high = s
    return nodes[at, X] + (nodes[at + 4, X] - nodes[at, X]) * low / 4
