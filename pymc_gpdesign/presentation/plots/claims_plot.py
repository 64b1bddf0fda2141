"""Claims and drops, by hypothesis, against the sample size."""

from typing import Any

from pymc_gpdesign import defaults
from pymc_gpdesign.presentation.plots.parts.by_size import plot_by_size
from pymc_gpdesign.presentation.plots.parts.canvas import Visuals

LABELS = {"claimed": "Claimed", "dropped": "Dropped"}


def plot_claims(
    result: Any,
    *,
    ci_prob: float = defaults.CI_PROB,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the probability that each hypothesis is claimed and, if any ever is, dropped.

    Parameters
    ----------
    result : SampleSize, xarray.Dataset or dict
        As in `plot_power`, for a design with `hypotheses`.
    ci_prob : float
        The coverage of the Monte Carlo intervals.
    visuals : dict, optional
        Keyword arguments, or False, for: band, line, simulated, confirmed, confirmed_interval,
        recommended, title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> hypotheses = {
    ...     "positive": gpd.Hypothesis("mu", lower=0),
    ...     "large": gpd.Hypothesis("mu", lower=0.1),
    ... }
    >>> two_claims = gpd.Design(model, hypotheses=hypotheses)
    >>> trials = gpd.simulate(
    ...     two_claims, alternative, n=[50, 150], reps=500, random_seed=1, progressbar=False
    ... )
    >>> curve = gpd.operating_characteristics(trials, gpd.Rules(success=0.975, require="each"))
    >>> gpd.plot_claims(curve).savefig("claims.png")
    """
    return plot_by_size(
        result,
        LABELS,
        needs="hypotheses",
        ci_prob=ci_prob,
        plot_collection=plot_collection,
        backend=backend,
        visuals=visuals,
        pc_kwargs=pc_kwargs,
    )
