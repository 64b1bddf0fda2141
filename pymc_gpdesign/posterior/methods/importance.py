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
from pymc_gpdesign.posterior.methods.parts.surfaces import logp_values, surfaces, targets_at
from pymc_gpdesign.posterior.methods.parts.weighted import TAIL, Weighted
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem, Questions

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
            targets = functools.partial(_targets, problem, layout, batch[position])
            run = functools.partial(_sample, problem.questions, density, targets)
            seed = int(request.seeds[position])
            parts.append(([position], _fit(problem.questions, run, seed, request)))
    return merge_fits(parts)


IMPORTANCE = Method(fit_importance)


class _Sample(NamedTuple):
    points: np.ndarray  # of all the model's parameters
    draws: list[Weighted]  # for each question
    log_mass: np.ndarray
    probit_se: float


def _targets(problem: Problem, layout: Layout, data: Data, values: np.ndarray) -> np.ndarray:
    """From the columns of `Density.at`, which has the target if there is only one."""
    if len(problem.graph.targets) == 1:
        return values[:, 1:2]
    return np.nan_to_num(targets_at(problem.graph, layout, values[:, 2:], data), posinf=0, neginf=0)


def _fit(
    questions: Questions, run: Callable[..., _Sample | None], seed: int, request: Request
) -> Fit:
    levels, precision = [0.5, *request.levels], request.precision
    if (sample := run(seed, precision, 0)) is None:
        return Fit.failure_of(questions, Failure.WEIGHTS, len(levels))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        # The same run again, carried further, so that no fit has to keep its draws.
        longer = cast(_Sample, run(seed, precision, count) or run(seed, precision, 0))
        return longer.points[longer.draws[0].resampled(rng, count)]

    table = np.array([[[draws.sd, *draws.quantiles(levels)] for draws in sample.draws]])
    extras = {"probit_se": sample.probit_se, "weights_ess": sample.draws[0].ess}
    return Fit.of(
        questions,
        sample.log_mass[None],
        table,
        lambda row: draw,
        np.array([Failure.WEIGHTS]),
        {name: np.array([value]) for name, value in extras.items()},
    )


class _Precision(NamedTuple):
    """Of one question's probability. `judged` are the draws whose weights must not stand out."""

    se: float
    error: float
    judged: list[Weighted]

    @classmethod
    def of(
        cls, draws: Weighted, log_mass: np.ndarray, rarer: np.ndarray, runs: np.ndarray
    ) -> "_Precision":
        probit = ndtri_exp(min(log_mass[1], np.logaddexp(log_mass[0], log_mass[2])))
        if probit == -np.inf:  # there is no bound, or nothing can lie beyond it
            return cls(0.0, 0.0, [draws])
        se = draws.probit_se(rarer, probit, runs, RUNS)
        tail = Weighted(draws.target, draws.weights * rarer)
        judged = [draws] if probit < -DECIDING - 1 else [draws, tail]
        return cls(se, se / max(1, 1 - probit - DECIDING) ** 2, judged)

    def is_usable(self, precision: float) -> bool:
        return self.error <= max(precision, Request.precision) and all(
            own.weights.max() <= LARGEST_SHARE for own in self.judged
        )

    def is_final(self, precision: float, size: int) -> bool:
        return self.error <= precision and all(_is_even(own, size) for own in self.judged)


@np.errstate(all="ignore")
def _sample(
    questions: Questions,
    density_of: Callable[[], Density],
    targets_of: Callable[[np.ndarray], np.ndarray],
    seed: int,
    precision: float,
    least_ess: int,
) -> _Sample | None:
    density, rng, bounds = density_of(), np.random.default_rng(seed), questions.series_bounds
    if density.size > MOST_PARAMETERS or not (cores := density.rough_components()):
        return None
    each = FIRST_DRAWS << ((density.size - 1) // 4).bit_length()
    most = each * MOST_DRAWS // FIRST_DRAWS * max(1, (0.03 / precision) ** 2)
    mixture, components = Mixture(density.size, rng), [*cores * 3, cores[0].widened(WIDE)]
    values, runs, found = np.empty((0, 2 + density.parameters)), np.empty(0, int), None
    extent, targets = np.zeros(density.size), list[np.ndarray]()
    for round in range(MOST_ROUNDS):
        new = density.at(mixture.extend(components, each), rng)
        values, targets = np.concatenate([values, new]), [*targets, targets_of(new)]
        first = runs[-1] + 1 if round else 0
        runs = np.concatenate([runs, first + np.arange(len(components) * each) * RUNS // each])
        log_weights = values[:, 0] - np.log(mixture.density)
        weights = np.exp(log_weights - log_weights.max())
        draws = [Weighted(own, weights) for own in questions.series(np.concatenate(targets))]
        if np.isnan(ess := draws[0].ess):
            break
        regions = [own.regions(*limits) for own, limits in zip(draws, bounds, strict=True)]
        short, open_ = 2.0 if round else 4.0, list(range(len(draws)))
        before, offsets = extent, mixture.points - draws[0].weights @ mixture.points
        extent = draws[0].weights @ np.abs(offsets)
        if (extent > LARGEST_GROWTH * before).any():
            found = None
        elif ess >= FEWEST_EFFECTIVE:
            judged = [_Precision.of(own, *regions[k], runs) for k, own in enumerate(draws)]
            open_ = [k for k in open_ if not judged[k].is_final(precision, density.size)]
            # Even weights and a fine precision are worth trying for, but not worth failing for.
            if all(own.is_usable(precision) for own in judged):
                log_mass = np.array([own for own, _ in regions])
                found = _Sample(values[:, 2:], draws, log_mass, max(own.se for own in judged))
                if not open_ and ess >= least_ess:
                    break
            error = max(own.error for own in judged)
            short = max((error / precision) ** 2, least_ess / ess if found else 0, 1.5)
        if len(values) > 16 * max(most, least_ess) * math.sqrt(len(draws)):
            break
        asked = [(draws[k].target, bounds[k], regions[k][1]) for k in open_ or [0]]
        cores, components = _adapted(cores, mixture.points, log_weights, asked)
        if ess > len(values) / 16 or round > 3:
            # Each round at most quadruples the draws, so that the proposal keeps learning.
            wanted = min(short - 1, 3) * len(values) / len(components)
            while each < min(wanted, max(most, least_ess)):
                each *= 2
    return found


def _is_even(draws: Weighted, size: int) -> bool:
    """A weight that stands out is the tip of a region that the proposal has barely reached."""
    return draws.weights.max() <= max((LARGEST_WEIGHT + size) / draws.ess, NEGLIGIBLE_SHARE)


def _adapted(
    cores: list[Component],
    points: np.ndarray,
    log_weights: np.ndarray,
    asked: list[tuple[np.ndarray, list[float], np.ndarray]],
) -> tuple[list[Component], list[Component]]:
    """The modes' components refitted, and all those to draw from next.

    Each question that is `asked` has its draws, its bounds, and which draws are on its rarer side.
    """
    # While few weights count, flatter ones move the proposal part of the way.
    power, shifted = 1.0, log_weights - log_weights.max()
    draws = Weighted(asked[0][0], np.exp(shifted))
    while draws.ess < 4 * points.shape[1] + 8 and power > 1e-9:
        power /= 2
        draws = Weighted(draws.target, np.exp(power * shifted))
    weights = draws.weights
    by_mode = weights[None]
    if len(cores) > 1:
        nearness = np.array([core.density(points) for core in cores]) + 1e-300
        by_mode = weights * nearness / nearness.sum(axis=0)
    cores = [core.refitted(points, own) for core, own in zip(cores, by_mode, strict=True)]
    heaviest = by_mode.sum(axis=1).argmax()
    main, own = cores[heaviest], by_mode[heaviest]
    components = [*cores * (1 + len(asked)), main.widened(WIDE)]
    for target, bounds, _ in asked:
        low, median, high = Weighted(target, weights).quantiles([TAIL, 0.5, 1 - TAIL]).tolist()
        # Where a tail has few draws, a regression on the target says where it is.
        centred = np.clip(target - median, 3 * (low - median), 3 * (high - median))
        slope = (own * centred) @ (points - main.mean) / max(own @ centred**2, 1e-300)
        for cut in (low, high, *(b for b in bounds if math.isfinite(b) and not low <= b <= high)):
            beyond = weights * (target <= cut if cut < median else target >= cut)
            moved = Component(main.mean + (cut - median) * slope, main.factor)
            components.append(moved.refitted(points, beyond))
    for candidates in (weights, *(weights * rarer for *_, rarer in asked)):
        patch = Component(points[candidates.argmax()], main.factor)
        components.append(patch.refitted(points, weights * patch.density(points) ** 2, moves=False))
    return cores, components
