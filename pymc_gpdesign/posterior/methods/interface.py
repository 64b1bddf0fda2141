"""What every method is asked, and what it answers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.tails import logit_of_logs, logit_to_probit
from pymc_gpdesign.posterior.methods.parts.joint import joint_log_mass
from pymc_gpdesign.posterior.model import Batch, Data, Layout, Problem, Questions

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
    """One entry per data set and, unless there is a single one, question. A failed fit is NaN.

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
    def of(
        cls,
        questions: Questions,
        log_mass: np.ndarray,
        table: np.ndarray,
        sampler: Callable[[int], Sampler | None],
        reason: np.ndarray,
        extras: dict[str, np.ndarray] | None = None,
    ) -> "Fit":
        """From arrays over (data set, question, value). `table` has the sd, then the quantiles."""
        failed = np.isnan(log_mass).any(axis=(1, 2))
        log_mass[failed] = table[failed] = np.nan
        if questions.single:
            log_mass, table = log_mass[:, 0], table[:, 0]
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
        """The same from arrays for the contrasts alone, whose correlations give the events."""
        if questions.events:
            with np.errstate(invalid="ignore"):
                rest = np.logaddexp(log_mass[..., 1:2], log_mass[..., [2, 0]])
            probits = logit_to_probit(logit_of_logs(log_mass[..., [0, 2]], rest)) * [1, -1]
            joint = [joint_log_mass(event, probits, correlations) for event in questions.events]
            log_mass = np.hstack([log_mass, np.stack(joint, axis=1)])
            table = np.pad(table, [(0, 0), (0, len(joint)), (0, 0)], constant_values=np.nan)
        return cls.of(questions, log_mass, table, sampler, reason)

    @classmethod
    def failure_of(cls, questions: Questions, reason: Failure, quantiles: int) -> "Fit":
        """For one data set."""
        shape = (1, len(questions.series_bounds))
        log_mass, table = (np.full((*shape, width), np.nan) for width in (3, 1 + quantiles))
        return cls.of(questions, log_mass, table, no_draws, np.array([reason]))

    def draws(self, row: int, rng: np.random.Generator, count: int) -> np.ndarray:
        if (sampler := self.sampler(row)) is None:
            raise RuntimeError("No method could draw from this posterior. Use method='mcmc'.")
        return sampler(rng, count)

    @property
    def estimate(self) -> np.ndarray:
        return self.quantiles[..., 0]

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.log_mass).any(axis=tuple(range(1, self.log_mass.ndim)))

    @property
    def failure(self) -> np.ndarray:
        return (self.failed * self.reason).astype(np.int8)

    @property
    def logit_pp(self) -> np.ndarray:
        return self.logit(1)

    def logit(self, region: int) -> np.ndarray:
        mass = self.log_mass
        with np.errstate(invalid="ignore"):
            rest = np.logaddexp(mass[..., region - 1], mass[..., region - 2])
        return logit_of_logs(mass[..., region], rest)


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


def blank_correlations(questions: Questions, count: int) -> np.ndarray:
    """Over (data set, contrast, contrast), and empty unless an event needs them."""
    size = len(questions.bounds) * bool(questions.events)
    return np.full((count, size, size), np.nan)
