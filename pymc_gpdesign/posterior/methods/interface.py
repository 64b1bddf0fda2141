"""The interface of the methods: the `FitRequest` that each takes, and the `Fit` that it returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.tails import logit_of_logs, logit_to_probit
from pymc_gpdesign.posterior.methods.parts.integration.copula import joint_log_mass
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem, Questions

# Takes a generator and a count; returns that many unconstrained points, one per row.
Sampler = Callable[[np.random.Generator, int], np.ndarray]
# For each draw of NUTS, on an easy posterior.
LEAPFROG_STEPS = 8


class Failure(IntEnum):
    """The reasons for which a fit can fail. Files store these numbers."""

    NONE = 0
    NO_MODE = 1
    IRREGULAR_TARGET = 2
    NO_INTEGRAL = 3
    SAMPLER = 4
    NO_LEARNING_RATE = 5
    WEIGHTS = 6
    NO_START = 7


@dataclass(frozen=True)
class Sampling:
    """The settings of MCMC, which mean what they do in `pm.sample`."""

    draws: int = 1000
    tune: int = 400
    chains: int = 2
    target_accept: float = 0.8

    @property
    def cost(self) -> int:
        """The evaluations of the gradient that a run takes on an easy posterior."""
        return self.chains * (self.tune + self.draws) * LEAPFROG_STEPS


@dataclass(frozen=True)
class FitRequest:
    """What a method is asked to compute for a batch of data sets, and how.

    Attributes
    ----------
    seeds : ndarray of int
        A random seed for each data set.
    levels : tuple of float
        The levels of the quantiles that are wanted besides the median.
    starts : ndarray or None
        A starting point for each data set. Giving them marks a refit, of which only PP is wanted.
    strict : bool
        Whether another method can take over, so that an approximation should fail wherever its
        diagnostics cast doubt on it.
    precision : float
        The Monte Carlo error that importance sampling may leave in the probit of PP.
    fallback_cost : float
        What MCMC would cost, in evaluations of the gradient, if it can take over. A method gives up
        early where it would spend much of that and still fail.
    """

    seeds: np.ndarray
    levels: tuple[float, ...] = ()
    starts: np.ndarray | None = None
    sampling: Sampling = Sampling()
    strict: bool = False
    precision: float = 0.06
    fallback_cost: float = np.inf

    def rows(self, rows: slice | list[int] | np.ndarray) -> "FitRequest":
        """Return the request for some of the data sets."""
        starts = None if self.starts is None else self.starts[rows]
        return replace(self, seeds=self.seeds[rows], starts=starts)

    def start_points(self, default: np.ndarray) -> np.ndarray:
        """Return a new array with each data set's starting point, which is else `default`."""
        # A predictive function may add groups, for whose effects the starts have no place.
        if self.starts is None or self.starts.shape[1] != len(default):
            return np.tile(default, (len(self.seeds), 1))
        return np.array(self.starts, order="C")


@dataclass(frozen=True)
class Fit:
    """The posterior summaries of a batch of data sets.

    The summaries have an axis for the data sets and then one for the questions. Those
    of a failed fit are NaN.

    Attributes
    ----------
    log_mass : ndarray
        The log posterior probability below, inside and above the hypothesis, on the last axis.
    quantiles : ndarray
        The target's median, and then its quantiles at the request's levels, on the last axis.
    sd : ndarray
        The target's posterior standard deviation.
    sampler : callable
        Gives the `Sampler` of the data set at a position, or None if its method has no draws.
    reason : ndarray of int
        Each data set's `Failure`, which has a meaning only where the fit has failed.
    extras : dict of ndarray
        Further values for each data set, such as the method's diagnostics and the learning rate.
    point : callable
        Gives a point of the posterior at a position, if its method has one but no draws, or None.
    """

    log_mass: np.ndarray
    quantiles: np.ndarray
    sd: np.ndarray
    sampler: Callable[[int], Sampler | None]
    reason: np.ndarray
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    point: Callable[[int], np.ndarray | None] = lambda row: None

    @classmethod
    def of(
        cls,
        questions: Questions,
        log_mass: np.ndarray,
        table: np.ndarray,
        sampler: Callable[[int], Sampler | None],
        reason: np.ndarray,
        extras: dict[str, np.ndarray] | None = None,
    ) -> "Fit":
        """Return a fit from arrays over (data set, question, value).

        `table` has the sd, then the quantiles. A NaN in `log_mass` fails the whole data set.
        """
        failed = np.isnan(log_mass).any(axis=(1, 2))
        log_mass[failed] = table[failed] = np.nan
        return cls(log_mass, table[..., 1:], table[..., 0], sampler, reason, extras or {})

    @classmethod
    def with_copula(
        cls,
        questions: Questions,
        log_mass: np.ndarray,
        table: np.ndarray,
        correlations: np.ndarray,
        sampler: Callable[[int], Sampler | None],
        reason: np.ndarray,
    ) -> "Fit":
        """Return a fit as `of` does, but from arrays for the contrasts alone.

        The joint events' probabilities come from a Gaussian copula with these `correlations`.
        """
        if questions.events:
            tails, inside = log_mass[..., [0, 2]], log_mass[..., 1:2]
            with np.errstate(invalid="ignore"):
                complements = np.logaddexp(inside, log_mass[..., [2, 0]])
            # The sign turns the upper tail into the probability below the upper bound.
            probits = logit_to_probit(logit_of_logs(tails, complements)) * [1, -1]
            joint = [joint_log_mass(event, probits, correlations) for event in questions.events]
            log_mass = np.hstack([log_mass, np.stack(joint, axis=1)])
            table = np.pad(table, [(0, 0), (0, len(joint)), (0, 0)], constant_values=np.nan)
        return cls.of(questions, log_mass, table, sampler, reason)

    @classmethod
    def failed_fit(cls, questions: Questions, reason: Failure, quantiles: int) -> "Fit":
        """Return the failed fit of one data set, with room for this number of `quantiles`."""
        shape = (1, len(questions.series_bounds))
        log_mass, table = (np.full((*shape, width), np.nan) for width in (3, 1 + quantiles))
        return cls.of(questions, log_mass, table, no_draws, np.array([reason]))

    def draws(self, row: int, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` draws of the unconstrained parameters, for the data set at `row`."""
        if (sampler := self.sampler(row)) is None:
            raise RuntimeError("No method could draw from this posterior. Use method='mcmc'.")
        return sampler(rng, count)

    def typical_point(self, row: int, rng: np.random.Generator) -> np.ndarray:
        """Return unconstrained parameters in the bulk of the posterior at `row`, at little cost."""
        point = self.point(row)
        return self.draws(row, rng, 1)[0] if point is None else point

    @property
    def estimate(self) -> np.ndarray:
        """The target's posterior median."""
        return self.quantiles[..., 0]

    @property
    def failed(self) -> np.ndarray:
        """Whether each data set's fit has failed."""
        return np.isnan(self.log_mass).any(axis=tuple(range(1, self.log_mass.ndim)))

    @property
    def failure(self) -> np.ndarray:
        """Each data set's `Failure`, which is NONE where the fit has succeeded."""
        return (self.failed * self.reason).astype(np.int8)

    @property
    def logit_pp(self) -> np.ndarray:
        """The logit of the hypothesis's posterior probability."""
        return self.logit(1)

    def logit(self, region: int) -> np.ndarray:
        """Return the logit of the probability below (0), inside (1) or above (2) the hypothesis."""
        mass = self.log_mass
        with np.errstate(invalid="ignore"):
            complement = np.logaddexp(mass[..., region - 1], mass[..., region - 2])
        return logit_of_logs(mass[..., region], complement)


def no_draws(row: int) -> None:
    """Stand in for `Fit.sampler` where a method has no draws."""
    return None


class Method(NamedTuple):
    """A way to compute posteriors.

    Attributes
    ----------
    fit : callable
        Fits a batch of data sets that share one layout.
    check_suitable : callable
        Takes one data set, and raises UnsuitableMethodError if the method cannot serve.
    approximate : bool
        Whether the method has an error that it cannot state, and so is compared with others.
    needs_checked_data : bool
        Whether each data set must be checked first, because the method does not run the package's
        kernels, which check their own indices.
    follows : tuple of Failure
        The failures of an earlier method after which this one is worth trying.
    """

    fit: Callable[[Problem, Batch, Layout, FitRequest], Fit]
    check_suitable: Callable[[Problem, Data, Layout], object] = lambda problem, data, layout: None
    approximate: bool = False
    needs_checked_data: bool = False
    follows: tuple[Failure, ...] = tuple(Failure)


def merge_fits(parts: Sequence[tuple[Sequence[int] | np.ndarray, Fit]]) -> Fit:
    """Merge fits into one, in the order of the positions that come with each part.

    Of several parts with one position, the last counts. Extras that a part lacks are NaN.
    """
    if len(parts) == 1:
        return parts[0][1]
    fits = [fit for _, fit in parts]
    positions = np.concatenate([positions for positions, _ in parts])
    _, last_from_end = np.unique(positions[::-1], return_index=True)
    order = len(positions) - 1 - last_from_end  # of each position, in the parts laid end to end
    part_starts = np.cumsum([0, *(len(fit.sd) for fit in fits)])

    def located(row: int) -> tuple[Fit, int]:
        part = np.searchsorted(part_starts, order[row], side="right") - 1
        return fits[part], order[row] - part_starts[part]

    def sampler(row: int) -> Sampler | None:
        fit, row = located(row)
        return fit.sampler(row)

    def point(row: int) -> np.ndarray | None:
        fit, row = located(row)
        return fit.point(row)

    def merged(arrays: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(arrays))[order]

    def extra(fit: Fit, name: str) -> np.ndarray:
        return fit.extras[name] if name in fit.extras else np.full(len(fit.sd), np.nan)

    names = dict.fromkeys(name for fit in fits for name in fit.extras)
    extras = {name: merged(extra(fit, name) for fit in fits) for name in names}
    return Fit(
        merged(fit.log_mass for fit in fits),
        merged(fit.quantiles for fit in fits),
        merged(fit.sd for fit in fits),
        sampler,
        merged(fit.reason for fit in fits),
        extras,
        point,
    )


def blank_correlations(questions: Questions, count: int) -> np.ndarray:
    """Return NaNs over (data set, contrast, contrast), or none unless a joint event needs them."""
    size = len(questions.bounds) * bool(questions.events)
    return np.full((count, size, size), np.nan)
