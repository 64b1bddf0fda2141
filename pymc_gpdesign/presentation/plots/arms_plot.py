"""Subjects by arm, against the sample size."""

from typing import Any

from pymc_gpdesign import defaults
from pymc_gpdesign.presentation.plots.parts.by_size import plot_by_size
from pymc_gpdesign.presentation.plots.parts.canvas import Visuals

LABELS = {"expected_arm_n": "Mean subjects"}


def plot_arms(
    result: Any,
    *,
    ci_prob: float = defaults.CI_PROB,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the mean number of subjects that each arm gets.

    Parameters
    ----------
    result : SampleSize, xarray.Dataset or dict
        As in `plot_power`, for a design with `arms`.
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
    >>> plot_arms(result).savefig("arms.png")
    """
    options = {"plot_collection": plot_collection, "backend": backend, "visuals": visuals}
    return plot_by_size(result, LABELS, "arms", ci_prob, pc_kwargs, **options)
