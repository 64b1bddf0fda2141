"""Checks on a trial's own data that the methods work, and of how close approximations come."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_gpdesign.posterior.methods import (
    EXACT,
    Comparison,
    Fit,
    FitRequest,
    Fitter,
    check_method,
    compare_with_reference,
    is_approximate,
    may_approximate,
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


def check_methods(
    analyst: Analyst, snapshots: Sequence[Snapshot], kinds: Sequence[str], rng: np.random.Generator
) -> None:
    """Raise an error now if a method or the predictive cannot serve snapshots like these."""
    check_method(
        analyst.fitter, [s.data for s in snapshots], rng.integers(SEED_LIMIT, size=len(snapshots))
    )
    if kinds:
        completed, request = _completed(analyst, snapshots, kinds, rng, COMPLETED_PILOTS)
        check_method(analyst.predictor.fitter, completed, request.seeds)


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
    return (
        compare_with_reference(analyst.predictor.fitter, completed, request) if completed else None
    )


def real_fit(
    analyst: Analyst, snapshot: Snapshot, request: FitRequest, thresholds: Thresholds, t: int
) -> tuple[Fit, Fit]:
    """Return the fit of a real data set, and the most exact one, which may be the same."""
    chosen, sampling = analyst.fitter, analyst.fitter.sampling
    if analyst.problem.graph.continuous:  # else PyMC's step methods would take minutes
        sampling = replace(
            sampling, chains=max(sampling.chains, 4), draws=max(sampling.draws, 4000)
        )
    exact = replace(chosen, method=EXACT, sampling=sampling)

    def fit_by(fitter: Fitter, precision: float, seen: Snapshot) -> Fit:
        precise = replace(request, precision=precision)
        return analyst.fit_dropping_arms([seen], precise, thresholds, t, fitter)

    # A fit closes arms in its snapshot, and one that only serves as a check must decide nothing.
    unchanged = replace(snapshot)
    fit = fit_by(exact if chosen.method == EXACT else chosen, REAL_PRECISION, snapshot)
    if not is_approximate(chosen, fit)[0]:
        return fit, fit
    return fit, fit_by(exact, REFERENCE_PRECISION, unchanged)


def _completed(
    analyst: Analyst,
    snapshots: Sequence[Snapshot],
    kinds: Sequence[str],
    rng: np.random.Generator,
    count: int,
) -> tuple[list[Data], FitRequest]:
    """Return about `count` of the smallest data sets that are refitted, and a request for them."""
    completed, starts = [], []
    for snapshot in snapshots:
        fit = analyst.fit([snapshot], FitRequest(rng.integers(SEED_LIMIT, size=1)))
        if fit.failed[0] or not all(analyst.predictor.rows_for("ip", snapshot)):
            continue
        is_ip = "ip" in kinds and snapshot.pending.any()
        points = fit.draws(0, rng, -(-count // min(len(snapshots), MOST_COMPLETED)))
        completed += analyst.predictor.completed(snapshot, points, "ip" if is_ip else "fp", rng)
        starts += [points.mean(axis=0)] * len(points)
        if len(completed) >= count:
            break
    return completed, FitRequest(
        rng.integers(SEED_LIMIT, size=len(completed)), (), np.array(starts)
    )
