"""The components that importance sampling adds to its proposal after each round."""

import math
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.posterior.methods.parts.sampling.proposal import Component
from pymc_gpdesign.posterior.methods.parts.sampling.weighted_draws import TAIL_MASS, WeightedDraws

# Each round has one defensive component, with this many times the main mode's standard deviations.
WIDENING = 3.0


class OpenQuestion(NamedTuple):
    """A question whose probability needs more draws.

    Attributes
    ----------
    target : ndarray
        Its target's value at each draw.
    bounds : list of float
        The lower and the upper bound of its hypothesis.
    rarer_side : ndarray of bool
        Marks the draws in the hypothesis or in its complement, whichever is less likely.
    """

    target: np.ndarray
    bounds: list[float]
    rarer_side: np.ndarray


def adapt_proposal(
    at_modes: list[Component],
    points: np.ndarray,
    log_weights: np.ndarray,
    questions: list[OpenQuestion],
) -> tuple[list[Component], list[Component]]:
    """Return the components at the modes, refitted, and all the components to draw from next."""
    weights = _tempered_weights(questions[0].target, log_weights, 4 * points.shape[1] + 8)
    weights_by_mode = weights[None]
    if len(at_modes) > 1:  # each point's weight is shared out among the modes
        densities = np.array([component.density(points) for component in at_modes]) + 1e-300
        weights_by_mode = weights * densities / densities.sum(axis=0)
    at_modes = [
        component.refitted(points, mode_weights)
        for component, mode_weights in zip(at_modes, weights_by_mode, strict=True)
    ]
    heaviest = weights_by_mode.sum(axis=1).argmax()
    main, main_weights = at_modes[heaviest], weights_by_mode[heaviest]

    components = [*at_modes * (1 + len(questions)), main.widened(WIDENING)]
    for question in questions:
        components += _tail_components(question, points, weights, main, main_weights)
    # Then one at the largest weight of all, and one at the largest on each rarer side.
    for candidates in (weights, *(weights * question.rarer_side for question in questions)):
        local = Component(points[candidates.argmax()], main.scale)
        local_weights = weights * local.density(points) ** 2
        components.append(local.refitted(points, local_weights, move_mean=False))
    return at_modes, components


def _tempered_weights(target: np.ndarray, log_weights: np.ndarray, min_ess: int) -> np.ndarray:
    """Return the weights, raised to a power small enough to give them this effective sample size.

    While few weights count, flatter ones move the proposal part of the way.
    """
    power, relative = 1.0, log_weights - log_weights.max()
    draws = WeightedDraws(target, np.exp(relative))
    while draws.ess < min_ess and power > 1e-9:
        power /= 2
        draws = WeightedDraws(target, np.exp(power * relative))
    return draws.weights


def _tail_components(
    question: OpenQuestion,
    points: np.ndarray,
    weights: np.ndarray,
    main: Component,
    main_weights: np.ndarray,
) -> list[Component]:
    """Return a component for each of the target's tails, and for each bound that lies in one."""
    target, levels = question.target, [TAIL_MASS, 0.5, 1 - TAIL_MASS]
    low, median, high = WeightedDraws(target, weights).quantiles(levels).tolist()
    # Where a tail has few draws, a regression of the parameters on the target says where it is.
    centred = np.clip(target - median, 3 * (low - median), 3 * (high - median))
    covariance = (main_weights * centred) @ (points - main.mean)
    slope = covariance / max(main_weights @ centred**2, 1e-300)
    far_bounds = [b for b in question.bounds if math.isfinite(b) and not low <= b <= high]
    components = []
    for cut in (low, high, *far_bounds):
        in_tail = target <= cut if cut < median else target >= cut
        predicted = Component(main.mean + (cut - median) * slope, main.scale)
        components.append(predicted.refitted(points, weights * in_tail))
    return components
