"""The large-sample conditions behind the lines, as the simulations show them."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign import defaults
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.curves import analysis_size_label
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.presentation.plots.parts.marks import (
    DASHED,
    DOTTED,
    FOREGROUND,
    GREY,
    PART,
    marks,
)
from pymc_gpdesign.presentation.plots.parts.trials import chosen_hypothesis, sims_of
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.precision import critical_z
from pymc_gpdesign.sizing.result_checks.conditions import VARIANCE_RATIO_LIMIT, conditions
from pymc_gpdesign.sizing.result_checks.drift import DRIFT_LIMIT

LABELS = {
    "residual_quantile": "Standardized estimate",
    "scaled_variance": "{counted} \N{MULTIPLICATION SIGN} posterior variance",
    "variance_ratio": "Sampling / posterior variance",
    "drift": "Drift, in posterior sds",
}
TITLES = {
    "residual_quantile": "Is the estimate normal?",
    "scaled_variance": "Is each line flat?",
    "variance_ratio": "Is the posterior's spread right?",
    "drift": "Does follow-up move the estimate?",
}
IDEALS = {"variance_ratio": 1.0, "drift": 0.0}
LIMITS = {
    "variance_ratio": [1 / VARIANCE_RATIO_LIMIT, VARIANCE_RATIO_LIMIT],
    "drift": [-DRIFT_LIMIT, DRIFT_LIMIT],
}
VISUALS = ("quantiles", "diagonal", "line", "points", "interval", "ideal", "limits")


def plot_diagnostics(
    result: Any,
    *,
    ci_prob: float = defaults.CI_PROB,
    hypothesis: str | None = None,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the conditions under which lines between sample sizes hold.

    The estimate should be normal, subjects times posterior variance flat, and the sampling
    variance near the posterior's. With pending outcomes a fourth panel shows how far follow-up
    moves the estimate, which should be near 0.

    Parameters
    ----------
    result : SampleSize or xarray.Dataset
        From `find_sample_size`, whose alternative is shown, or from `simulate`.
    ci_prob : float
        The coverage of the Monte Carlo intervals.
    hypothesis : str, optional
        Which of several to show; by default the first.
    visuals : dict, optional
        Keyword arguments, or False, for: quantiles and diagonal in the first panel; line, points,
        interval, ideal and limits in the others; title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> gpd.plot_diagnostics(result).savefig("diagnostics.png")
    """
    styles, z = check_visuals(visuals, VISUALS), critical_z(ci_prob)
    stored = StoredTrials(sims_of(result))
    choices = [h for h in range(len(stored.protocol.names)) if stored.protocol.estimand(h)]
    h, name_shown = chosen_hypothesis(stored, hypothesis, choices)
    measured = conditions(stored.alone(h).sims)
    names = [
        name for name in LABELS if name != "drift" or (name in measured and measured[name].count())
    ]
    if plot_collection is None:
        panel = (3.8, 3.8) if len(names) == 3 else None
        plot_collection = new_collection(measured[names], ["analysis"], backend, pc_kwargs, panel)
    canvas = Canvas(plot_collection, measured[names], styles)
    pen, (first, *others) = canvas.pen, names

    normal_quantiles = ndtri(measured["level"])
    canvas.draw(
        "quantiles", pen.line, marks(normal_quantiles, measured[[first]], "level"), width=1.2
    )
    ideal: dict[str, Any] = {"color": FOREGROUND, "width": 1, "linestyle": DOTTED}
    canvas.draw(
        "diagonal",
        pen.line,
        marks(normal_quantiles, xr.Dataset({first: normal_quantiles}), "level"),
        **ideal,
    )

    with_ideal = [name for name in others if name in IDEALS]
    errors = xr.Dataset({name: z * measured.get(f"{name}_se", 0.0) for name in others})
    values = marks(measured["sample_size"], measured[others], "n", errors)
    canvas.draw("interval", pen.interval, values[with_ideal], alpha=0.5, width=1)
    canvas.draw("line", pen.line, values)
    canvas.draw("points", pen.points, values, diameter=4.5)
    ideals = xr.Dataset({name: IDEALS[name] for name in with_ideal})
    canvas.draw("ideal", pen.hline, marks(0, ideals), key="ideal", **ideal)
    limits = marks(0, xr.Dataset({name: ("side", LIMITS[name]) for name in with_ideal}))
    canvas.draw("limits", pen.hline, limits, key="limit", color=GREY, width=1, linestyle=DASHED)

    def set_y_limits(name: str, target: Any) -> None:
        if name != first:
            # A variance starts from 0, so that noise in a flat line does not fill the panel.
            extent = np.append(values[name].isel({PART: slice(1, None)}), LIMITS.get(name, 0))
            low, high = np.nanmin(extent), np.nanmax(extent)
            margin = 0.07 * (high - low) or 1
            pen.backend.ylim((low - margin * (name in LIMITS), high + margin), target)

    canvas.each_panel(set_y_limits)
    xlabels = dict.fromkeys(others, analysis_size_label(stored.counted)) | {
        first: "Normal quantile"
    }
    counted = stored.information_counts.capitalize()
    ylabels = {name: LABELS[name].format(counted=counted) for name in names}
    ylabels[first] += pen.literal(f" ({name_shown})") * bool(name_shown)
    return canvas.finish(ylabels, xlabels, TITLES)
