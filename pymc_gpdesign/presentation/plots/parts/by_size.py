"""The plot of curves against n, one for each hypothesis or arm."""

from typing import Any

import xarray as xr

from pymc_gpdesign.presentation.plots.parts import curves
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.estimates import VISUALS, Estimates, draw_recommended
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.sizing.precision import critical_z


def plot_by_size(
    result: Any,
    labels: dict[str, str],
    *,
    needs: str,
    ci_prob: float,
    plot_collection: Any,
    backend: str | None,
    visuals: Visuals,
    pc_kwargs: dict[str, Any],
) -> Any:
    """Plot the variables that `labels` names against n, in a panel each.

    The first always has a panel, and the others unless they are 0 throughout. `needs` is the
    argument of `Design` without which there is no such variable.
    """
    styles, items = check_visuals(visuals, (*VISUALS, "recommended")), curves.labelled(result)
    curve, (first, *others) = curves.gather(items, curves.curve_of), labels
    if curve is None or first not in curve:
        raise ValueError(
            f"This plot is for a design with `{needs}`. For one without, use plot_power."
        )
    names = [first, *(name for name in others if (curve[name] > 0).any())]
    along, xlabel = curves.size_axis(curve, first)
    confirmed = curves.gather(items, curves.confirmation_of)
    estimates = Estimates(curve, confirmed, direct=None, names=names, x=along, along=along)
    if plot_collection is None:
        plot_collection = new_collection(estimates.frame, estimates.series, backend, pc_kwargs)
    canvas = Canvas(plot_collection, estimates.frame, styles)
    estimates.draw(canvas, critical_z(ci_prob))
    if curves.is_result(result):
        draw_recommended(canvas, xr.Dataset(dict.fromkeys(names, result.n)))
    return canvas.finish({name: labels[name] for name in names}, xlabel)
