"""Adaptive importance sampling, which needs no warm-up and no smooth density.

The first draws cover each mode. Each later round adds components to the proposal: for the modes
again, for the target's tails, for each bound beyond them, and where weights are largest. It ends
once PP has the wanted precision and no weight stands out, and fails if that takes too many draws.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtri_exp

from pymc_gpdesign.common.interruption import stop_if_abandoned
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, Method, Request, merge_fits
from pymc_gpdesign.posterior.methods.parts.density import Density
from pymc_gpdesign.posterior.methods.parts.mixture import Component, Mixture
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_values, surfaces
from pymc_gpdesign.posterior.methods.parts.weighted import TAIL, Weighted
from pymc_gpdesign.posterior.model import Batch, Layout, Problem

MOST_PARAMETERS = 48
MOST_ROUNDS = 14
# Per component, for up to 4 parameters: the first draws, and the most at the default precision.
FIRST_DRAWS, MOST_DRAWS = 32, 512
WIDE = 3.0  # times the standard deviations
# Each component's draws are cut into this many runs, whose scatter gives the Monte Carlo error.
RUNS = 8
FEWEST_EFFECTIVE = 100
# While a parameter's spread grows faster than this a round, as it does for ever in an improper
# posterior, the draws have not reached the end of it.
LARGEST_GROWTH = 1.25
# One draw's weight may be this many typical ones, and one more for each parameter.
LARGEST_WEIGHT = 3
NEGLIGIBLE_SHARE, LARGEST_SHARE = 0.002, 0.05
# Beyond this probit no threshold lies, and the precision that is asked for falls off.
DECIDING = 3.0


def fit_importance(problem: Problem, batch: Batch, layout: Layout, request: Request) -> Fit:
    starts, parts = request.start_points(layout.start), []
    for surface in surfaces(problem, batch, layout, starts, most_kept=0):
        values = None if surface.effects else logp_values(problem, batch, layout)
        for row, position in enumerate(surface.positions.tolist()):
            stop_if_abandoned()
            density = functools.partial(Density, surface, row, values, batch[position])
            run = functools.partial(_sample, problem, density)
            parts.append(([position], _fit(run, int(request.seeds[position]), request)))
    return merge_fits(parts)


IMPORTANCE = Method(fit_importance)


class _Sample(NamedTuple):
    points: np.ndarray  # of all the model's parameters
    draws: Weighted
    log_mass: np.ndarray
    probit_se: float


def _fit(run: Callable[..., _Sample | None], seed: int, request: Request) -> Fit:
    levels, precision = [0.5, *request.levels], request.precision
    if (sample := run(seed, precision, 0)) is None:
        return Fit.failure_of(Failure.WEIGHTS, len(levels))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        # The same run again, carried further, so that no fit has to keep its draws.
        longer = cast(_Sample, run(seed, precision, count) or run(seed, precision, 0))
        return longer.points[longer.draws.resampled(rng, count)]

    return Fit(
        sample.log_mass[None],
        sample.draws.quantiles(levels)[None],
        np.array([sample.draws.sd]),
        lambda row: draw,
        np.array([Failure.WEIGHTS]),
        {"probit_se": np.array([sample.probit_se]), "weights_ess": np.array([sample.draws.ess])},
    )


@np.errstate(all="ignore")
def _sample(
    problem: Problem, density_of: Callable[[], Density], seed: int, precision: float, least_ess: int
) -> _Sample | None:
    density, rng = density_of(), np.random.default_rng(seed)
    if density.size > MOST_PARAMETERS or not (cores := density.rough_components()):
        return None
    each = FIRST_DRAWS << ((density.size - 1) // 4).bit_length()
    most = each * MOST_DRAWS // FIRST_DRAWS * max(1, (0.03 / precision) ** 2)
    mixture, components = Mixture(density.size, rng), [*cores * 3, cores[0].widened(WIDE)]
    values, runs, found = np.empty((0, 2 + density.parameters)), np.empty(0, int), None
    extent = np.zeros(density.size)
    for round in range(MOST_ROUNDS):
        values = np.concatenate([values, density.at(mixture.extend(components, each), rng)])
        first = runs[-1] + 1 if round else 0
        runs = np.concatenate([runs, first + np.arange(len(components) * each) * RUNS // each])
        log_weights = values[:, 0] - np.log(mixture.density)
        draws = Weighted(values[:, 1], np.exp(log_weights - log_weights.max()))
        if np.isnan(draws.ess):
            break
        log_mass, rarer = draws.regions(problem.lower, problem.upper)
        short = 2.0 if round else 4.0
        before, offsets = extent, mixture.points - draws.weights @ mixture.points
        extent = draws.weights @ np.abs(offsets)
        if (extent > LARGEST_GROWTH * before).any():
            found = None
        elif draws.ess >= FEWEST_EFFECTIVE:
            probit = ndtri_exp(min(log_mass[1], np.logaddexp(log_mass[0], log_mass[2])))
            se = draws.probit_se(rarer, probit, runs, RUNS)
            error = se / max(1, 1 - probit - DECIDING) ** 2
            tail = Weighted(draws.target, draws.weights * rarer)
            judged = [draws] if probit < -DECIDING - 1 else [draws, tail]
            # Even weights and a fine precision are worth trying for, but not worth failing for.
            if error <= max(precision, Request.precision) and all(
                own.weights.max() <= LARGEST_SHARE for own in judged
            ):
                found = _Sample(values[:, 2:], draws, log_mass, se)
                even = all(_is_even(own, density.size) for own in judged)
                if even and error <= precision and draws.ess >= least_ess:
                    break
            short = max((error / precision) ** 2, least_ess / draws.ess if found else 0, 1.5)
        if len(values) > 16 * max(most, least_ess):
            break
        cores, components = _adapted(problem, cores, mixture.points, log_weights, draws, rarer)
        if draws.ess > len(values) / 16 or round > 3:
            # Each round at most quadruples the draws, so that the proposal keeps learning.
            wanted = min(short - 1, 3) * len(values) / len(components)
            while each < min(wanted, max(most, least_ess)):
                each *= 2
    return found


def _is_even(draws: Weighted, size: int) -> bool:
    """A weight that stands out is the tip of a region that the proposal has barely reached."""
    return draws.weights.max() <= max((LARGEST_WEIGHT + size) / draws.ess, NEGLIGIBLE_SHARE)


def _adapted(
    problem: Problem,
    cores: list[Component],
    points: np.ndarray,
    log_weights: np.ndarray,
    draws: Weighted,
    rarer: np.ndarray,
) -> tuple[list[Component], list[Component]]:
    """The modes' components refitted, and all those to draw from next."""
    # While few weights count, flatter ones move the proposal part of the way.
    power = 1.0
    while draws.ess < 4 * points.shape[1] + 8 and power > 1e-9:
        power /= 2
        draws = Weighted(draws.target, np.exp(power * (log_weights - log_weights.max())))
    weights, target = draws.weights, draws.target
    by_mode = weights[None]
    if len(cores) > 1:
        nearness = np.array([core.density(points) for core in cores]) + 1e-300
        by_mode = weights * nearness / nearness.sum(axis=0)
    cores = [core.refitted(points, own) for core, own in zip(cores, by_mode, strict=True)]
    heaviest = by_mode.sum(axis=1).argmax()
    main, own = cores[heaviest], by_mode[heaviest]
    components = [*cores * 2, main.widened(WIDE)]

    low, median, high = draws.quantiles([TAIL, 0.5, 1 - TAIL]).tolist()
    bounds = [
        b for b in (problem.lower, problem.upper) if math.isfinite(b) and not low <= b <= high
    ]
    # Where a tail has few draws, a regression on the target says where it is.
    centred = np.clip(target - median, 3 * (low - median), 3 * (high - median))
    slope = (own * centred) @ (points - main.mean) / max(own @ centred**2, 1e-300)
    for cut in (low, high, *bounds):
        beyond = weights * (target <= cut if cut < median else target >= cut)
        components.append(
            Component(main.mean + (cut - median) * slope, main.factor).refitted(points, beyond)
        )

    for candidates in (weights, weights * rarer):
        patch = Component(points[candidates.argmax()], main.factor)
        components.append(patch.refitted(points, weights * patch.density(points) ** 2, moves=False))
    return cores, components
