"""Cumulative stopping probabilities against the sample size."""

from typing import Any

import numpy as np

from pymc_gpdesign.presentation.canvas import Canvas, Visuals, curve_of, size_label

LABELS = {"success": "Stopped for success", "futility": "Stopped for futility"}


def plot_stopping(
    result: Any,
    *,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the probability of having stopped by each analysis, against n.

    The arguments are those of `plot_power`. The visuals are line, simulated, xlabel, ylabel and
    legend.

    Examples
    --------
    >>> plot_stopping(result).savefig("stopping.png")
    """
    from matplotlib import colormaps, colors

    curve = curve_of(result)
    labels = {
        name: label for name, label in LABELS.items() if name == "success" or curve[name].any()
    }
    data = curve[list(labels)]
    if plot_collection is None:  # analyses are ordered, and outnumber the usual cycle of colours
        shades = colormaps["viridis"](np.linspace(0.85, 0, curve.sizes["analysis"]))
        pc_kwargs.setdefault("color", [colors.to_hex(shade) for shade in shades])
    canvas = Canvas(
        data, "analysis", ("line", "simulated"), visuals, plot_collection, backend, pc_kwargs
    )
    canvas.draw("line", canvas.line, data)
    if curve["simulated"].any():
        canvas.draw("simulated", canvas.points, data.isel(n=curve["simulated"].values))
    return canvas.finish(labels, size_label(curve))
