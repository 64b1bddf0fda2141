"""What every method is asked, and what it answers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.tails import logit_of_logs
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem

# Takes a generator and a count; returns that many unconstrained points, one per row.
Sampler = Callable[[np.random.Generator, int], np.ndarray]


class Failure(IntEnum):
    """Why a fit failed. Files store these numbers."""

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
    draws: int = 1000
    tune: int = 400
    chains: int = 2
    target_accept: float = 0.8


@dataclass(frozen=True)
class Request:
    """`starts` marks a refit: a guess for each data set, of which only PP is wanted.

    If `strict`, another method stands ready, so an approximation fails where it doubts itself.
    `precision` is the Monte Carlo error that importance sampling may leave in the probit of PP.
    """

    seeds: np.ndarray
    levels: tuple[float, ...] = ()
    starts: np.ndarray | None = None
    sampling: Sampling = Sampling()
    strict: bool = False
    precision: float = 0.06

    def rows(self, rows: slice | list[int] | np.ndarray) -> "Request":
        starts = None if self.starts is None else self.starts[rows]
        return replace(self, seeds=self.seeds[rows], starts=starts)

    def start_points(self, default: np.ndarray) -> np.ndarray:
        if self.starts is None:
            return np.tile(default, (len(self.seeds), 1))
        return np.array(self.starts, order="C")


@dataclass(frozen=True)
class Fit:
    """One entry per data set. A failed fit has NaN throughout.

    `log_mass` is the log posterior probability below, inside and above the hypothesis.
    `quantiles` are the target's: its median, then those at the request's levels.
    `sampler` gives None for a data set whose method has no draws.
    """

    log_mass: np.ndarray
    quantiles: np.ndarray
    sd: np.ndarray
    sampler: Callable[[int], Sampler | None]
    reason: np.ndarray  # the Failure, should the fit have failed
    extras: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def failure_of(cls, reason: Failure, quantiles: int) -> "Fit":
        """For one data set."""
        blanks = np.full((1, 3), np.nan), np.full((1, quantiles), np.nan), np.full(1, np.nan)
        return cls(*blanks, no_draws, np.array([reason]))

    def draws(self, row: int, rng: np.random.Generator, count: int) -> np.ndarray:
        if (sampler := self.sampler(row)) is None:
            raise RuntimeError("No method could draw from this posterior. Use method='mcmc'.")
        return sampler(rng, count)

    @property
    def estimate(self) -> np.ndarray:
        return self.quantiles[:, 0]

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.log_mass).any(axis=1)

    @property
    def failure(self) -> np.ndarray:
        return (self.failed * self.reason).astype(np.int8)

    @property
    def logit_pp(self) -> np.ndarray:
        return self.logit(1)

    def logit(self, region: int) -> np.ndarray:
        mass = self.log_mass
        with np.errstate(invalid="ignore"):
            rest = np.logaddexp(mass[:, region - 1], mass[:, region - 2])
        return logit_of_logs(mass[:, region], rest)


def no_draws(row: int) -> None:
    return None


class Method(NamedTuple):
    """`vet` takes one data set, and raises UnsuitableMethodError if the method cannot serve.

    An `approximate` method has an error that it cannot state, so it is compared with others. An
    `unguarded` one does not run the package's kernels, so each data set is checked before it.
    """

    fit: Callable[[Problem, Batch, Layout, Request], Fit]
    vet: Callable[[Problem, Data, Layout], object] = lambda problem, data, layout: None
    approximate: bool = False
    unguarded: bool = False


def merge_fits(parts: Sequence[tuple[Sequence[int] | np.ndarray, Fit]]) -> Fit:
    """One fit, in the order of the positions that come with each part.

    Of several parts with one position, the last counts. Extras that a part lacks are NaN.
    """
    if len(parts) == 1:
        return parts[0][1]
    fits = [fit for _, fit in parts]
    positions = np.concatenate([positions for positions, _ in parts])
    order = len(positions) - 1 - np.unique(positions[::-1], return_index=True)[1]
    firsts = np.cumsum([0, *(len(fit.sd) for fit in fits)])

    def sampler(row: int) -> Sampler | None:
        part = np.searchsorted(firsts, order[row], side="right") - 1
        return fits[part].sampler(order[row] - firsts[part])

    def merged(arrays: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(arrays))[order]

    extras = {
        key: merged(f.extras[key] if key in f.extras else np.full(len(f.sd), np.nan) for f in fits)
        for key in dict.fromkeys(key for fit in fits for key in fit.extras)
    }
    return Fit(
        merged(fit.log_mass for fit in fits),
        merged(fit.quantiles for fit in fits),
        merged(fit.sd for fit in fits),
        sampler,
        merged(fit.reason for fit in fits),
        extras,
    )
