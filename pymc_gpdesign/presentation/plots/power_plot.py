"""Power, and the type I error rate, against the sample size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.presentation.plots.parts import curves
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.estimates import (
    VISUALS,
    Estimates,
    draw_recommended,
    draw_targets,
)
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.sizing.precision import critical_z

LABELS = {"power": "Power", "type_i_error": "Type I error rate"}


def plot_power(
    result: Any,
    *,
    simulated: Any = None,
    target: float | Mapping[str, float] | None = None,
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = defaults.CI_PROB,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot power against n, and for a result also the type I error rate and the recommendation.

    Parameters
    ----------
    result : SampleSize, xarray.Dataset or dict
        From `find_sample_size` or `operating_characteristics`. A dict's labels become the
        dimension `design`. It and any further dimensions get a curve each. With a single n, the
        first numeric dimension goes on the x axis.
    simulated : xarray.Dataset or dict, optional
        Directly simulated operating characteristics, drawn as points with intervals. For a dict
        of curves, a dict with some or all of its labels.
    target : float or dict, optional
        A line across the first panel, or one per variable, as in ``{"power": 0.9}``. A result
        brings its own.
    var_names : {"power", "type_i_error"} or a list of them, optional
        The panels; by default all that the data have.
    ci_prob : float
        The coverage of the Monte Carlo intervals.
    visuals : dict, optional
        Keyword arguments, or False, for: band, line, simulated (the sizes behind the curve),
        direct and direct_interval (from `simulated`), confirmed, confirmed_interval, target,
        recommended, title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ. ``cols=["design"]`` gives each design a panel.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> gpd.plot_power(result, visuals={"band": False}).savefig("power.png")
    """
    styles, z = check_visuals(visuals, (*VISUALS, "recommended")), critical_z(ci_prob)
    items = curves.labelled(result)
    curve = curves.gather(items, curves.curve_of)
    assert curve is not None
    names = [name for name in LABELS if name in curve]
    names = names if var_names is None else curves.checked_var_names(var_names, names)
    given_targets = curves.targets_by_panel(target, names)
    along, xlabel = curves.size_axis(curve, "power")
    confirmed = curves.gather(items, curves.confirmation_of)
    direct = curves.gather(curves.match_labels(simulated, items), curves.curve_of)
    estimates = Estimates(curve, confirmed, direct, names, x=along, along=along)

    if plot_collection is None:
        plot_collection = new_collection(estimates.frame, estimates.series, backend, pc_kwargs)
    canvas = Canvas(plot_collection, estimates.frame, styles)
    estimates.draw(canvas, z)
    from_results = curves.gather(items, _targets_and_n)
    result_targets = (
        xr.Dataset() if from_results is None else from_results[names].reindex_like(curve)
    )
    draw_targets(canvas, *xr.broadcast(result_targets.assign(given_targets)))
    if from_results is not None:
        draw_recommended(canvas, xr.Dataset(dict.fromkeys(names, from_results["recommended"])))
    return canvas.finish({name: LABELS[name] for name in names}, xlabel)


def _targets_and_n(item: Any) -> xr.Dataset | None:
    """Return a result's targets and its recommended n, or None for anything but a result."""
    if not curves.is_result(item):
        return None
    settings = item.curve.attrs
    return xr.Dataset(
        {
            "power": settings.get("target_power", np.nan),
            "type_i_error": settings.get("alpha", np.nan),
            "recommended": item.n,
        }
    )
