"""Adaptive importance sampling, which needs no warm-up and no smooth density.

The first draws cover each mode. Each later round adds components to the proposal: for the modes
again, for the target's tails, for each bound beyond them, and where weights are largest. It ends
once PP has the wanted precision and no weight stands out, and fails if that takes too many draws.

References
----------
Cornuet, Marin, Mira and Robert (2012), "Adaptive multiple importance sampling".
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtri_exp

from pymc_gpdesign.common.interruption import raise_if_cancelled
from pymc_gpdesign.posterior.methods.interface import Failure, Fit, FitRequest, Method, merge_fits
from pymc_gpdesign.posterior.methods.parts.log_density import (
    densities_for_batch,
    logp_kernel,
    targets_at,
)
from pymc_gpdesign.posterior.methods.parts.sampling.adaptation import (
    WIDENING,
    OpenQuestion,
    adapt_proposal,
)
from pymc_gpdesign.posterior.methods.parts.sampling.importance_density import ImportanceDensity
from pymc_gpdesign.posterior.methods.parts.sampling.proposal import Mixture
from pymc_gpdesign.posterior.methods.parts.sampling.weighted_draws import WeightedDraws
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem, Questions

MAX_PARAMETERS = 48
MAX_ROUNDS = 14
# Per component, for up to 4 parameters: the first draws, and the most at the default precision.
FIRST_DRAWS, MAX_DRAWS = 32, 512
# Each component's draws are cut into this many blocks, whose scatter gives the Monte Carlo error.
BLOCKS = 8
MIN_ESS = 100
# While a parameter's spread grows faster than this a round, as it does for ever in an improper
# posterior, the draws have not reached the end of it.
MAX_SPREAD_GROWTH = 1.25
# A weight stands out if it is more than this many typical ones, and one more for each parameter.
MAX_WEIGHT_RATIO = 3
# As shares of the total: a weight that never stands out, and one that makes a sample unusable.
NEGLIGIBLE_WEIGHT, MAX_WEIGHT = 0.002, 0.05
# Beyond this probit no threshold lies, and the precision that is asked for falls off.
MAX_THRESHOLD_PROBIT = 3.0
# As shares of what MCMC would cost: what may be spent without a usable sample, and what may be
# spent if that is forecast to give one.
TRIAL_SHARE, FORECAST_SHARE = 0.25, 0.6
# The effective sample size that the forecast takes a usable sample to need.
USUAL_ESS = 400
# Fitting and evaluating the proposal costs about one gradient a draw for this many parameters.
PARAMETERS_PER_GRADIENT = 16


def fit_importance(problem: Problem, batch: Batch, layout: Layout, request: FitRequest) -> Fit:
    """Fit each data set of the batch by adaptive importance sampling."""
    starts, fits = request.start_points(layout.start), []
    for log_density in densities_for_batch(problem, batch, layout, starts, max_kept_effects=0):
        kernel = None if log_density.effect_count else logp_kernel(problem, batch, layout)
        for row, position in enumerate(log_density.positions.tolist()):
            raise_if_cancelled()
            data, seed = batch[position], int(request.seeds[position])
            new_density = functools.partial(ImportanceDensity, log_density, row, kernel, data)
            targets_of = functools.partial(_targets_of, problem, layout, data)
            run = functools.partial(
                _run_sampler, problem.questions, new_density, targets_of, request.fallback_cost
            )
            fits.append(([position], _fit_data_set(problem.questions, run, seed, request)))
    return merge_fits(fits)


IMPORTANCE = Method(fit_importance)


class _Sample(NamedTuple):
    """The weighted sample from one data set's posterior.

    Attributes
    ----------
    points : ndarray
        All the model's parameters, with a row for each draw.
    draws : list of WeightedDraws
        Each question's draws.
    log_mass : ndarray
        Each question's log probabilities below, between and above its bounds.
    probit_se : float
        The largest Monte Carlo error in the probit of a question's PP.
    """

    points: np.ndarray
    draws: list[WeightedDraws]
    log_mass: np.ndarray
    probit_se: float


def _targets_of(problem: Problem, layout: Layout, data: Data, values: np.ndarray) -> np.ndarray:
    """Return the targets over (draw, target), from the result of `ImportanceDensity.at`."""
    if len(problem.graph.targets) == 1:
        return values[:, 1:2]
    targets = targets_at(problem.graph, layout, values[:, 2:], data)
    return np.nan_to_num(targets, posinf=0, neginf=0)


def _fit_data_set(
    questions: Questions, run: Callable[..., _Sample | None], seed: int, request: FitRequest
) -> Fit:
    """Return one data set's fit. `run` takes the last three arguments of `_run_sampler`."""
    levels, precision = [0.5, *request.levels], request.precision
    if (sample := run(seed, precision, 0)) is None:
        return Fit.failed_fit(questions, Failure.WEIGHTS, len(levels))

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        # The same run again, carried further, so that no fit has to keep its draws.
        longer = cast(_Sample, run(seed, precision, count) or run(seed, precision, 0))
        return longer.points[longer.draws[0].resample(rng, count)]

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


class _Accuracy(NamedTuple):
    """How well the draws so far estimate one question's probability.

    Attributes
    ----------
    se : float
        The Monte Carlo error of its probit.
    discounted_se : float
        The same, scaled down where the probit is beyond any threshold.
    checked : list of WeightedDraws
        The sets of draws among which no weight may stand out.
    """

    se: float
    discounted_se: float
    checked: list[WeightedDraws]

    @classmethod
    def of(
        cls, draws: WeightedDraws, log_mass: np.ndarray, rarer_side: np.ndarray, blocks: np.ndarray
    ) -> "_Accuracy":
        """Return the accuracy from the results of `draws.regions`, and each draw's block."""
        below, inside, above = log_mass
        probit = ndtri_exp(min(inside, np.logaddexp(below, above)))  # of the rarer side
        if probit == -np.inf:  # there is no bound, or nothing can lie beyond it
            return cls(0.0, 0.0, [draws])
        se = draws.probit_se(rarer_side, probit, blocks, BLOCKS)
        tail = WeightedDraws(draws.target, draws.weights * rarer_side)
        checked = [draws] if probit < -MAX_THRESHOLD_PROBIT - 1 else [draws, tail]
        discount = max(1, 1 - probit - MAX_THRESHOLD_PROBIT) ** 2
        return cls(se, se / discount, checked)

    def is_usable(self, precision: float) -> bool:
        """Return whether the estimate would do, were no more draws allowed."""
        return self.discounted_se <= max(precision, FitRequest.precision) and all(
            draws.weights.max() <= MAX_WEIGHT for draws in self.checked
        )

    def is_final(self, precision: float, dimensions: int) -> bool:
        """Return whether the question needs no more draws."""
        return self.discounted_se <= precision and all(
            _has_even_weights(draws, dimensions) for draws in self.checked
        )


def _has_even_weights(draws: WeightedDraws, dimensions: int) -> bool:
    """Return whether no weight stands out, as one does in a region that is barely reached."""
    limit = max((MAX_WEIGHT_RATIO + dimensions) / draws.ess, NEGLIGIBLE_WEIGHT)
    return draws.weights.max() <= limit


@np.errstate(all="ignore")
def _run_sampler(
    questions: Questions,
    new_density: Callable[[], ImportanceDensity],
    targets_of: Callable[[np.ndarray], np.ndarray],
    fallback_cost: float,
    seed: int,
    precision: float,
    min_ess: int,
) -> _Sample | None:
    """Draw and adapt in rounds, and return the last usable sample, or None if there is none.

    The rounds aim at a Monte Carlo error of `precision` in each probit, and an effective sample
    size of `min_ess`. The density is built anew, since a marginal density keeps a state and the
    same seed must give the same run.
    """
    density, rng, bounds = new_density(), np.random.default_rng(seed), questions.series_bounds
    # It doubles above 4 parameters, above 8, and so on.
    per_component = FIRST_DRAWS << ((density.size - 1) // 4).bit_length()
    # The number of draws that would cost as much as MCMC.
    fallback_draws = fallback_cost / (density.cost + density.size / PARAMETERS_PER_GRADIENT)
    if density.size > MAX_PARAMETERS or 4 * per_component > TRIAL_SHARE * fallback_draws:
        return None
    if not (at_modes := density.components_at_modes()):
        return None
    max_per_component = max(
        per_component * MAX_DRAWS // FIRST_DRAWS * max(1, (0.03 / precision) ** 2), min_ess
    )
    mixture = Mixture(density.size, rng)
    components = [*at_modes * 3, at_modes[0].widened(WIDENING)]
    values, targets = np.empty((0, 2 + density.parameter_count)), list[np.ndarray]()
    blocks, spread, sample = np.empty(0, int), np.zeros(density.size), None
    for round_number in range(MAX_ROUNDS):
        new_values = density.at(mixture.extend(components, per_component), rng)
        values = np.concatenate([values, new_values])
        targets.append(targets_of(new_values))
        first_block = blocks[-1] + 1 if round_number else 0
        new_blocks = first_block + np.arange(len(new_values)) * BLOCKS // per_component
        blocks = np.concatenate([blocks, new_blocks])

        log_weights = values[:, 0] - np.log(mixture.density)
        weights = np.exp(log_weights - log_weights.max())
        series = questions.series(np.concatenate(targets))
        draws = [WeightedDraws(target, weights) for target in series]
        if np.isnan(ess := draws[0].ess):
            break
        regions = [each.regions(*limits) for each, limits in zip(draws, bounds, strict=True)]
        log_masses, rarer_sides = zip(*regions, strict=True)

        # The factor by which the number of draws should grow, and the questions that need more.
        growth, unfinished = 2.0 if round_number else 4.0, list(range(len(draws)))
        forecast = len(values) * USUAL_ESS / ess
        deviations = mixture.points - draws[0].weights @ mixture.points
        previous_spread, spread = spread, draws[0].weights @ np.abs(deviations)
        if (spread > MAX_SPREAD_GROWTH * previous_spread).any():
            sample = None
        elif ess >= MIN_ESS:
            accuracies = [
                _Accuracy.of(draws[k], log_masses[k], rarer_sides[k], blocks)
                for k in range(len(draws))
            ]
            unfinished = [
                k for k in unfinished if not accuracies[k].is_final(precision, density.size)
            ]
            # Even weights and a fine precision are worth trying for, but not worth failing for.
            if all(accuracy.is_usable(precision) for accuracy in accuracies):
                probit_se = max(accuracy.se for accuracy in accuracies)
                sample = _Sample(values[:, 2:], draws, np.array(log_masses), probit_se)
                if not unfinished and ess >= min_ess:
                    break
            error = max(accuracy.discounted_se for accuracy in accuracies)
            growth = max((error / precision) ** 2, min_ess / ess if sample else 0, 1.5)
            forecast = len(values) * max((error / FitRequest.precision) ** 2, 1.5)
        if len(values) > 16 * max_per_component * math.sqrt(len(draws)):
            break

        open_questions = [
            OpenQuestion(draws[k].target, bounds[k], rarer_sides[k]) for k in unfinished or [0]
        ]
        at_modes, components = adapt_proposal(at_modes, mixture.points, log_weights, open_questions)
        if ess > len(values) / 16 or round_number > 3:
            # Each round at most quadruples the draws, so that the proposal keeps adapting.
            wanted = min(growth - 1, 3) * len(values) / len(components)
            while per_component < min(wanted, max_per_component):
                per_component *= 2
        total = len(values) + per_component * len(components)
        is_costly = max(total, forecast) > FORECAST_SHARE * fallback_draws
        if sample is None and total > TRIAL_SHARE * fallback_draws and is_costly:
            break
    return sample
