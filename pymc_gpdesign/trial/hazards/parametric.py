"""Parametric baseline hazards.

Given its numbers, each is a fixed baseline. Without them it is a predictive that takes them, draw
by draw, from the joint posterior of a model of that family.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, positive
from pymc_gpdesign.trial.hazards.baseline import Baseline, Hazard
from pymc_gpdesign.trial.hazards.covariate_patterns import CovariatePatterns

TABLE_SIZE = 4096


@dataclass(frozen=True)
class Exponential(Hazard):
    """A constant hazard. `Exponential()` is the predictive of an exponential model.

    Examples
    --------
    A median time to the event of 12:

    >>> hazard = gpd.survival.Exponential(np.log(2) / 12)
    """

    rate: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            rate = positive("rate (leave it out to take it from the model)", self.rate)
            object.__setattr__(self, "rate", rate)

    def _fixed(self, follow_up: float) -> Baseline | None:
        return None if self.rate is None else Baseline.weibull(self.rate, np.ones(1))

    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        return subjects.strata_of_shape([subjects.horizon / 2])

    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Baseline, np.ndarray]:
        baseline = Baseline.weibull(1.0, np.ones(1))
        return _verified(self, subjects, baseline, subjects.hazards(subjects.horizon / 2))


@dataclass(frozen=True)
class Weibull(Hazard):
    """The cumulative hazard ``rate * t**shape``. `Weibull()` is a Weibull model's predictive.

    Examples
    --------
    A hazard that rises with time:

    >>> hazard = gpd.survival.Weibull(rate=0.08, shape=2.25)
    """

    rate: float | None = None
    shape: float | None = None

    def __post_init__(self) -> None:
        if self.rate is not None or self.shape is not None:
            for name in ("rate", "shape"):
                object.__setattr__(self, name, positive(name, getattr(self, name)))

    def _fixed(self, follow_up: float) -> Baseline | None:
        return None if self.rate is None else Baseline.weibull(self.rate, np.array(self.shape))

    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        return subjects.strata_of_shape([subjects.horizon / 4, subjects.horizon / 2])

    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Baseline, np.ndarray]:
        time, reference = subjects.horizon / 4, [subjects.reference]
        early, late = subjects.hazards(time), subjects.hazards(2 * time)
        shape = 1 + np.log2(late[:, reference] / early[:, reference])
        risk = early / (shape * time ** (shape - 1))
        return _verified(self, subjects, Baseline.weibull(1.0, shape[:, 0]), risk)


@dataclass(frozen=True)
class Piecewise(Hazard):
    """A hazard that is constant between `breaks`, with one more rate than breaks.

    With its rates it also serves as an `accrual_rate` or an `effect_over_time`.
    `Piecewise(breaks)` is the predictive of a piecewise exponential model with these breaks.

    Examples
    --------
    A rate of 5 until time 3, of 10 until time 6, and then of 15:

    >>> accrual_rate = gpd.survival.Piecewise([3, 6], [5, 10, 15])
    """

    breaks: Sequence[float]
    rates: Sequence[float] | None = None

    def __post_init__(self) -> None:
        breaks = limited_length("breaks", self.breaks, limits.LIST_LENGTH)
        object.__setattr__(self, "breaks", increasing_times("breaks", breaks, zero=False))
        if self.rates is not None:
            given = limited_length("rates", self.rates, limits.LIST_LENGTH)
            rates = tuple(positive("each rate", rate, zero=True) for rate in given)
            object.__setattr__(self, "rates", rates)
            if len(rates) != len(self.breaks) + 1:
                raise ValueError(
                    f"{len(self.breaks)} breaks need {len(self.breaks) + 1} rates, not "
                    f"{len(rates)}. Leave 0 and the end of follow-up out of the breaks."
                )

    def _grid(self) -> np.ndarray:
        return np.array([0, *self.breaks, 2 * self.breaks[-1] if self.breaks else 1], float)

    def _fixed(self, follow_up: float) -> Baseline | None:
        return None if self.rates is None else self._cumulative_rate

    @functools.cached_property
    def _cumulative_rate(self) -> Baseline:
        return Baseline.from_rates(self._grid(), np.array(self.rates))

    def _text(self) -> str:
        *earlier, last = self.rates or ()
        spans = [f"{rate:g} until {end:g}" for rate, end in zip(earlier, self.breaks, strict=True)]
        return ", ".join([*spans, f"{'then ' * bool(spans)}{last:g}"])

    def _pieces(self, subjects: CovariatePatterns) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the middles of the pieces, as far as subjects are followed."""
        grid = self._grid()
        if subjects.follow_up < np.inf:
            grid = np.append(grid[grid < subjects.follow_up], subjects.follow_up)
        return grid, (grid[:-1] + grid[1:]) / 2

    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        return subjects.strata_of_shape(self._pieces(subjects)[1].tolist())

    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Baseline, np.ndarray]:
        (grid, middles), reference = self._pieces(subjects), subjects.reference
        hazards = [subjects.hazards(time) for time in middles.tolist()]
        rates = np.column_stack(
            [hazard[:, reference] / hazards[0][:, reference] for hazard in hazards]
        )
        return _verified(self, subjects, Baseline.from_rates(grid, rates), hazards[0])


def increasing_times(name: str, times: Sequence[float], *, zero: bool) -> tuple[float, ...]:
    """Return the user's times as a tuple, after checking that they increase."""
    checked = tuple(positive(f"each of {name}", time, zero=zero) for time in np.atleast_1d(times))
    if (np.diff(checked) <= 0).any():
        raise ValueError(f"{name} must increase, not run {checked}.")
    return checked


def table_grid(follow_up: float) -> np.ndarray:
    """Return times up to `follow_up`, finest near 0, where a falling hazard changes fastest."""
    return follow_up * np.linspace(0, 1, TABLE_SIZE) ** 3


def _endless_grid(cumulative_hazard: Callable) -> np.ndarray:
    """Return times that are even on the log scale, and span almost all the events."""
    times = np.geomspace(1e-9, 1e9, 181)
    with np.errstate(all="ignore"):
        values = np.resize(np.asarray(cumulative_hazard(times.copy()), float), times.shape)
    first = max(int(np.argmax(values > 1e-6)) - 1, 0)
    last = int(np.argmax(np.append(values[:-1] > 30, True)))
    return np.append(0, np.geomspace(times[first], times[max(last, first + 1)], TABLE_SIZE // 2))


def tabulated(cumulative_hazard: Callable, follow_up: float) -> Baseline:
    """Return the baseline of a user's cumulative hazard function, after checking it."""
    grid = table_grid(follow_up) if follow_up < np.inf else _endless_grid(cumulative_hazard)
    values = np.asarray(cumulative_hazard(grid.copy()), float)
    valid = values.shape == grid.shape and np.isfinite(values).all() and abs(values[0]) < 1e-12
    if not (valid and np.diff(values).min() >= -1e-12):
        raise ValueError(
            "A function given as `hazard` is the cumulative hazard: it takes an array of times, "
            "is 0 at time 0, stays finite and never falls."
        )
    return Baseline(grid, np.maximum.accumulate(values - values[0])[None], np.ones(1))


def _verified(
    family: Hazard, subjects: CovariatePatterns, baseline: Baseline, risk: np.ndarray
) -> tuple[Baseline, np.ndarray]:
    """Return the baseline and relative hazards, if they reproduce the model's own hazards."""
    times, hazards, is_likelihood = subjects.model_hazards()
    implied = baseline.hazard(0, times) * risk[0, subjects.pattern]
    if not (is_likelihood and np.allclose(implied, hazards, rtol=1e-6, atol=0)):
        raise ValueError(
            f"The model's loss is not omega times the negative log likelihood of a "
            f"{type(family).__name__} proportional hazards model in each subject's own covariates. "
            "Use the model's own family as the predictive, or survival.Breslow(), or a function."
        )
    return baseline, risk
