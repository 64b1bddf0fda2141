"""Closing the arms that are unlikely to be best, which changes the probabilities of the rest."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logit

from pymc_gpdesign.posterior.methods import Fit, merge_fits
from pymc_gpdesign.trial.hypotheses.family import Family
from pymc_gpdesign.trial.hypotheses.hypothesis import BEST
from pymc_gpdesign.trial.timeline.snapshot import Snapshot


def without_laggards(
    family: Family,
    snapshots: Sequence[Snapshot],
    fit: Fit,
    floors: np.ndarray,
    refit: Callable[[np.ndarray], Fit],
) -> Fit:
    """Until no more close. The snapshots lose those arms, which keep the PP that closed them."""
    tied = family.tied & family.of_kind(BEST) & ~np.isnan(floors)
    while tied.any():
        is_open = np.array([snapshot.open for snapshot in snapshots])
        closing = is_open & ((fit.logit_pp < logit(floors)) @ tied.T)
        closing &= fit.extras["best"] < fit.extras["best"].max(axis=1, keepdims=True)
        if not (rows := np.flatnonzero(closing.any(axis=1))).size:
            break
        is_open &= ~closing
        for i in rows.tolist():
            snapshots[i].open = tuple(is_open[i].tolist())
        again, closed = refit(rows), ~is_open[rows] @ tied
        kept = closed & ~again.failed[:, None]
        again.log_mass[kept] = fit.log_mass[rows][kept]
        fit = merge_fits([(np.arange(len(snapshots)), fit), (rows, again)])
    return fit
