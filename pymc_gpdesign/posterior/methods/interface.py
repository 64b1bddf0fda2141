"""What every method is asked, and what it answers."""

from collections.abc import Callable, Sequence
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


@dataclass(frozen=True)
class Sampling:
    draws: int = 1000
    tune: int = 400
    chains: int = 2
    target_accept: float = 0.8


@dataclass(frozen=True)
class Request:
    """`starts` marks a refit: a guess for each data set, of which only PP is wanted."""

    seeds: np.ndarray
    levels: tuple[float, ...] = ()
    starts: np.ndarray | None = None
    sampling: Sampling = Sampling()

    def rows(self, rows: slice | list[int]) -> "Request":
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
    """

    log_mass: np.ndarray
    quantiles: np.ndarray
    sd: np.ndarray
    sampler: Callable[[int], Sampler]
    reason: np.ndarray  # the Failure, should the fit have failed
    extras: dict[str, np.ndarray] = field(default_factory=dict)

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


class Method(NamedTuple):
    """`vet` takes one data set, and raises UnsuitableMethodError if the method cannot serve."""

    fit: Callable[[Problem, Batch, Layout, Request], Fit]
    vet: Callable[[Problem, Data, Layout], object] = lambda problem, data, layout: None


def merge_fits(parts: Sequence[tuple[Sequence[int], Fit]]) -> Fit:
    """One fit, in the order of the positions that come with each part."""
    if len(parts) == 1:
        return parts[0][1]
    fits = [fit for _, fit in parts]
    order = np.argsort(np.concatenate([positions for positions, _ in parts]))
    sources = [(fit, row) for fit in fits for row in range(len(fit.sd))]

    def sampler(row: int) -> Sampler:
        fit, own_row = sources[order[row]]
        return fit.sampler(own_row)

    return Fit(
        np.concatenate([fit.log_mass for fit in fits])[order],
        np.concatenate([fit.quantiles for fit in fits])[order],
        np.concatenate([fit.sd for fit in fits])[order],
        sampler,
        np.concatenate([fit.reason for fit in fits])[order],
        {key: np.concatenate([fit.extras[key] for fit in fits])[order] for key in fits[0].extras},
    )
