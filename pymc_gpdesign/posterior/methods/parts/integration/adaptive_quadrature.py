"""Adaptive integration of a one-dimensional density by Boole's rule, region by region.

The regions are where the target lies below, between and above its bounds. A table of nodes (x, log
density, target) is sorted by x. Every five consecutive nodes, sharing their ends, are an equally
spaced panel. Panels end where the target crosses a bound, and each is halved until its error is
small against its own region, so a tail of 1e-40 is as accurate as the bulk.
"""

import numpy as np

from pymc_gpdesign.common.jit import compiled
from pymc_gpdesign.posterior.compiler import call_evaluate

X, LOGP, TARGET = 0, 1, 2
BOOLE_WEIGHTS = np.array([7, 32, 12, 32, 7]) / 90
# Boole's rule less Simpson's on three nodes.
ERROR_WEIGHTS = BOOLE_WEIGHTS - np.array([1, 0, 4, 0, 1]) / 6
# A panel's error, as a share of its region's mass.
TOLERANCE = 2e-4
MAX_PASSES = 80
MAX_NODES = 20_000
# In units of the peak's width. The far ends look for a bound or a second mode.
FIRST_PANEL_ENDS = np.array([1.5, 3.0, 5.0, 8.0, 32.0, 128.0, 512.0])
# In the log density.
NEGLIGIBLE_DROP = 40.0
# The search for a peak gives up once its bracket is this wide.
MAX_BRACKET = 1e15

Node = tuple[float, float, float]


@compiled
def evaluate_node(evaluate: int, prepared: np.ndarray, x: float) -> Node:
    """Return the node at `x`. A log density that is NaN or infinite becomes minus infinity."""
    logp, target = call_evaluate(evaluate, np.full(1, x), prepared)
    return x, (logp if logp < np.inf else -np.inf), target


@compiled
def _set_node(nodes: np.ndarray, at: int, node: Node) -> None:
    nodes[at, X], nodes[at, LOGP], nodes[at, TARGET] = node


@compiled
def _get_node(nodes: np.ndarray, at: int) -> Node:
    return nodes[at, X], nodes[at, LOGP], nodes[at, TARGET]


@compiled
def _region(target: float, bounds: np.ndarray) -> int:
    """Return 0, 1 or 2 for a target below, between or above the bounds."""
    if target <= bounds[0] and bounds[0] > -np.inf:
        return 0
    return 2 if target >= bounds[1] and bounds[1] < np.inf else 1


@compiled
def _find_peak(evaluate: int, prepared: np.ndarray, start: float) -> tuple[Node, float]:
    """Return a node near the mode, and the width of the peak, which is NaN if there is no peak.

    A bracket of three nodes is moved uphill, and then widened or narrowed until the log density
    falls by at most 2 to either end, and by at least 0.1 to one.
    """
    step = 0.25
    left = evaluate_node(evaluate, prepared, start - step)
    best = evaluate_node(evaluate, prepared, start)
    right = evaluate_node(evaluate, prepared, start + step)
    for _ in range(400):
        fall_left, fall_right = best[LOGP] - left[LOGP], best[LOGP] - right[LOGP]
        span_left, span_right = best[X] - left[X], right[X] - best[X]
        if not span_left + span_right < MAX_BRACKET:
            break
        if best[LOGP] == left[LOGP] == right[LOGP] == -np.inf:  # outside the support
            left = evaluate_node(evaluate, prepared, left[X] - span_left / 2)
            right = evaluate_node(evaluate, prepared, right[X] + span_right / 2)
        elif right[LOGP] > max(best[LOGP], left[LOGP]):
            beyond = evaluate_node(evaluate, prepared, right[X] + 2 * span_right)
            left, best, right = best, right, beyond
        elif left[LOGP] > best[LOGP]:
            beyond = evaluate_node(evaluate, prepared, left[X] - 2 * span_left)
            left, best, right = beyond, left, best
        elif max(fall_left, fall_right) < 0.1:
            left = evaluate_node(evaluate, prepared, left[X] - span_left)
            right = evaluate_node(evaluate, prepared, right[X] + span_right)
        else:
            if max(fall_left, fall_right) <= 2:
                slope_change = (fall_left / span_left + fall_right / span_right) * 2
                return best, np.sqrt((span_left + span_right) / slope_change)
            narrow_left = fall_left > 2 and (fall_right <= 2 or span_left > span_right)
            steep_span = span_left if narrow_left else span_right
            if steep_span < 1e-13 * max(abs(best[X]), span_left + span_right):
                return best, span_left + span_right  # the mode is at the edge of the support
            offset = (-0.4 if narrow_left else 0.4) * steep_span
            middle = evaluate_node(evaluate, prepared, best[X] + offset)
            if middle[LOGP] > best[LOGP]:
                left, best, right = (left, middle, best) if narrow_left else (best, middle, right)
            elif narrow_left:
                left = middle
            else:
                right = middle
    return best, np.nan


@compiled
def _find_crossing(evaluate: int, prepared: np.ndarray, a: Node, b: Node, bound: float) -> Node:
    """Return the node between `a` and `b` at which the target equals `bound`.

    Steps of false position alternate with bisections.
    """
    span = abs(b[X] - a[X])
    for attempt in range(200):
        share = (bound - a[TARGET]) / (b[TARGET] - a[TARGET])
        if attempt % 2 or not 0 <= share <= 1:
            share = 0.5
        middle = evaluate_node(evaluate, prepared, a[X] + share * (b[X] - a[X]))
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
    """Return the nodes of panels laid outwards from the peak.

    There are none unless the density falls off on both sides.
    """
    ends = np.empty((400, 3))  # filled from the middle
    first = last = 200
    _set_node(ends, first, peak)
    for sign in (-1, 1):
        at, inner, distance = 200, peak, 0.0
        for k in range(60):
            distance = FIRST_PANEL_ENDS[k] * width if k < FIRST_PANEL_ENDS.size else 4 * distance
            outer = evaluate_node(evaluate, prepared, peak[X] + sign * distance)
            for side in range(2):  # in the order in which the target meets the bounds
                bound = bounds[side if outer[TARGET] > inner[TARGET] else 1 - side]
                if min(inner[TARGET], outer[TARGET]) < bound < max(inner[TARGET], outer[TARGET]):
                    at += sign
                    _set_node(ends, at, _find_crossing(evaluate, prepared, inner, outer, bound))
            at += sign
            _set_node(ends, at, outer)
            inner = outer
            if k >= FIRST_PANEL_ENDS.size - 1 and outer[LOGP] < peak[LOGP] - NEGLIGIBLE_DROP:
                break
        else:
            return np.empty((0, 3))
        first, last = min(first, at), max(last, at)
    nodes = np.empty((4 * (last - first) + 1, 3))
    for i in range(len(nodes)):
        end = first + i // 4
        if i % 4:
            x = ends[end, X] + (ends[end + 1, X] - ends[end, X]) * (i % 4) / 4
            _set_node(nodes, i, evaluate_node(evaluate, prepared, x))
        else:
            _set_node(nodes, i, _get_node(ends, end))
    return nodes


@compiled
def _integrate_panels(
    nodes: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each panel's share of the mass, each region's log share, and which panels to halve."""
    count = len(nodes) // 4
    regions = np.empty(count, np.int64)
    # Densities are relative to the highest in their region, so that a far tail does not underflow.
    max_logp = np.full(3, -np.inf)
    for panel in range(count):
        region = regions[panel] = _region(nodes[4 * panel + 2, TARGET], bounds)
        for i in range(4 * panel, 4 * panel + 5):
            max_logp[region] = max(max_logp[region], nodes[i, LOGP])
    mass, error, region_mass = np.zeros(count), np.zeros(count), np.zeros(3)
    for panel in range(count):
        region, at = regions[panel], 4 * panel
        width = nodes[at + 4, X] - nodes[at, X]
        for k in range(5):
            relative_logp = nodes[at + k, LOGP] - max_logp[region]
            area = width * np.exp(relative_logp) if relative_logp > -NEGLIGIBLE_DROP else 0.0
            mass[panel] += BOOLE_WEIGHTS[k] * area
            error[panel] += ERROR_WEIGHTS[k] * area
        for k in (1, 3):
            if _region(nodes[at + k, TARGET], bounds) != region:  # the panel straddles a bound
                error[panel] = mass[panel]
        region_mass[region] += mass[panel]

    halve = np.zeros(count, np.bool_)
    for panel in range(count):
        halve[panel] = abs(error[panel]) > TOLERANCE * region_mass[regions[panel]]
    for i in range(1, len(nodes) - 1):
        before, logp, after = nodes[i - 1, LOGP], nodes[i, LOGP], nodes[i + 1, LOGP]
        unresolved = 4 + 1e-9 * abs(logp) < logp - min(before, after) < np.inf
        if logp > max(before, after) and unresolved:  # a bump may hide a higher peak
            halve[(i - 1) // 4] = halve[i // 4] = True

    highest = max(max_logp[0], max_logp[1], max_logp[2])
    total = 0.0
    for region in range(3):
        total += region_mass[region] * np.exp(max_logp[region] - highest)
    for panel in range(count):
        mass[panel] *= np.exp(max_logp[regions[panel]] - highest) / total
        if nodes[4 * panel + 4, X] - nodes[4 * panel, X] < 1e-13 * abs(nodes[4 * panel, X]):
            halve[panel] = False  # as narrow as rounding allows
    log_mass = region_mass  # overwritten, to save an allocation
    for region in range(3):
        log_mass[region] = np.log(region_mass[region] / total) + max_logp[region] - highest
    return mass, log_mass, halve


@compiled
def integrate(
    evaluate: int, prepared: np.ndarray, start: float, bounds: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]:
    """Integrate the density, looking for its peak from `start`.

    Returns whether that converged, the nodes, each panel's mass and each region's log mass.
    """
    peak, width = _find_peak(evaluate, prepared, start)
    nodes = np.empty((0, 3))
    if width > 0:
        nodes = _first_panels(evaluate, prepared, peak, width, bounds)
    for _ in range(MAX_PASSES):
        if not 0 < len(nodes) < MAX_NODES:
            break
        mass, log_mass, halve = _integrate_panels(nodes, bounds)
        added = 0
        for panel in range(halve.size):
            added += 4 * halve[panel]
        if not added:
            return True, nodes, mass, log_mass
        finer = np.empty((len(nodes) + added, 3))
        at = 0
        for i in range(len(nodes)):
            _set_node(finer, at, _get_node(nodes, i))
            at += 1
            if i + 1 < len(nodes) and halve[i // 4]:
                midpoint = (nodes[i, X] + nodes[i + 1, X]) / 2
                _set_node(finer, at, evaluate_node(evaluate, prepared, midpoint))
                at += 1
        nodes = finer
    return False, nodes, np.empty(0), np.empty(0)


@compiled
def parameter_quantile(nodes: np.ndarray, mass: np.ndarray, level: float) -> float:
    """Return the x below which lies the share `level` of the mass."""
    panel = 0
    while panel < mass.size - 1 and level >= mass[panel]:
        level -= mass[panel]
        panel += 1
    at = 4 * panel
    max_logp = -np.inf
    for k in range(5):
        max_logp = max(max_logp, nodes[at + k, LOGP])
    if not (mass[panel] > 0 and max_logp > -np.inf):
        return nodes[at, X]
    # Forward differences d give the quartic through the five densities, whose integral is Boole's.
    d = np.empty(5)
    for k in range(5):
        d[k] = np.exp(nodes[at + k, LOGP] - max_logp)
    for order in range(1, 5):
        for k in range(4, order - 1, -1):
            d[k] -= d[k - 1]
    # The coefficients of its integral up to s, which runs from 0 to 4 across the panel.
    c1 = d[0]
    c2 = (d[1] - d[2] / 2 + d[3] / 3 - d[4] / 4) / 2
    c3 = (d[2] / 2 - d[3] / 2 + 11 * d[4] / 24) / 3
    c4 = (d[3] / 6 - d[4] / 4) / 4
    c5 = d[4] / 120
    wanted_integral = level / mass[panel] * 4 * (c1 + 4 * (c2 + 4 * (c3 + 4 * (c4 + 4 * c5))))
    low, high = 0.0, 4.0
    for _ in range(30):
        s = (low + high) / 2
        if s * (c1 + s * (c2 + s * (c3 + s * (c4 + s * c5)))) < wanted_integral:
            low = s
        else:
            high = s
    return nodes[at, X] + (nodes[at + 4, X] - nodes[at, X]) * low / 4
