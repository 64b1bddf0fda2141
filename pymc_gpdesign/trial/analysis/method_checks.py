"""Checks on a trial's own data that the methods work, and of how close approximations come."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_gpdesign.posterior.methods import (
    EXACT,
    Comparison,
    Fit,
    Fitter,
    Request,
    approximated,
    compare,
    error_against_mcmc,
    may_approximate,
    vet,
)
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.analysis.analyst import Analyst
from pymc_gpdesign.trial.analysis.predictor import SEED_LIMIT
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.rules import Thresholds

COMPLETED_PILOTS = 8
MOST_COMPLETED = 4
# In the probit of PP: for a real data set, and for the reference that its approximation is held to.
REAL_PRECISION, REFERENCE_PRECISION = 0.005, 0.02


def vet_methods(
    analyst: Analyst, snapshots: Sequence[Snapshot], kinds: Sequence[str], rng: np.random.Generator
) -> None:
    """Raise an error now if a method or the predictive cannot serve snapshots like these."""
    vet(analyst.fitter, [s.data for s in snapshots], rng.integers(SEED_LIMIT, size=len(snapshots)))
    if kinds:
        completed, request = _completed(analyst, snapshots, kinds, rng, COMPLETED_PILOTS)
        vet(analyst.predictor.fitter, completed, request.seeds)


def compare_posteriors(
    analyst: Analyst, snapshots: Sequence[Snapshot], rng: np.random.Generator
) -> Comparison | None:
    if not may_approximate(analyst.fitter.method):
        return None
    request = Request(rng.integers(SEED_LIMIT, size=len(snapshots)))
    return compare(analyst.fitter, [s.data for s in snapshots], request)


def compare_refits(
    analyst: Analyst,
    snapshots: Sequence[Snapshot],
    kinds: Sequence[str],
    rng: np.random.Generator,
    count: int,
) -> Comparison | None:
    """Return how far about `count` approximate refits are from exact ones, if there are any."""
    if not (kinds and may_approximate(analyst.predictor.fitter.method)):
        return None
    completed, request = _completed(analyst, snapshots, kinds, rng, count)
    return compare(analyst.predictor.fitter, completed, request) if completed else None


def real_fit(
    analyst: Analyst, snapshot: Snapshot, request: Request, thresholds: Thresholds, t: int
) -> tuple[Fit, Fit]:
    """Return the fit of a real data set, and the most exact one, which may be the same."""
    chosen, sampling = analyst.fitter, analyst.fitter.sampling
    if analyst.problem.graph.continuous:  # else PyMC's step methods would take minutes
        sampling = replace(
            sampling, chains=max(sampling.chains, 4), draws=max(sampling.draws, 4000)
        )
    exact = replace(chosen, method=EXACT, sampling=sampling)

    def fit_by(fitter: Fitter, precision: float) -> Fit:
        precise = replace(request, precision=precision)
        return analyst.fit_dropping_arms([snapshot], precise, thresholds, t, fitter)

    fit = fit_by(exact if chosen.method == EXACT else chosen, REAL_PRECISION)
    return fit, fit_by(exact, REFERENCE_PRECISION) if approximated(chosen, fit)[0] else fit


def compare_with_mcmc(
    analyst: Analyst, snapshots: Sequence[Snapshot], rng: np.random.Generator
) -> float:
    seeds = rng.integers(SEED_LIMIT, size=len(snapshots))
    return error_against_mcmc(analyst.fitter, [s.data for s in snapshots], seeds)


def _completed(
    analyst: Analyst,
    snapshots: Sequence[Snapshot],
    kinds: Sequence[str],
    rng: np.random.Generator,
    count: int,
) -> tuple[list[Data], Request]:
    """Return about `count` of the smallest data sets that are refitted, and a request for them."""
    completed, starts = [], []
    for snapshot in snapshots:
        fit = analyst.fit([snapshot], Request(rng.integers(SEED_LIMIT, size=1)))
        if fit.failed[0] or not all(analyst.predictor.rows_for("ip", snapshot)):
            continue
        is_ip = "ip" in kinds and snapshot.pending.any()
        points = fit.draws(0, rng, -(-count // min(len(snapshots), MOST_COMPLETED)))
        completed += analyst.predictor.completed(snapshot, points, "ip" if is_ip else "fp", rng)
        starts += [points.mean(axis=0)] * len(points)
        if len(completed) >= count:
            break
    return completed, Request(rng.integers(SEED_LIMIT, size=len(completed)), (), np.array(starts))
