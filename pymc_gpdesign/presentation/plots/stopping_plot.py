"""Cumulative stopping probabilities, against the sample size or the analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import one_of, whole_number
from pymc_gpdesign.presentation.plots.parts import curves
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.estimates import VISUALS, Estimates, draw_targets
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.sizing.precision import critical_z

LABELS = {"success": "Stopped for success", "futility": "Stopped for futility"}
AXES = ("n", "analysis", "sample_size")
MOST_BANDS = 4


def plot_stopping(
    result: Any,
    *,
    against: str = "n",
    n: int | None = None,
    simulated: Any = None,
    target: float | Mapping[str, float] | None = None,
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = defaults.CI_PROB,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the probability of having stopped for success, and for futility, by each analysis.

    Parameters
    ----------
    result, simulated, target, ci_prob
        As in `plot_power`.
    against : {"n", "analysis", "sample_size"}
        The x axis. "n" and "sample_size" give a line per analysis, against the size of the first
        analysis or its own. "analysis" gives one line, at one n.
    n : int, optional
        For ``against="analysis"``; by default the recommended size, or a Dataset's only one.
    var_names : {"success", "futility"} or a list of them, optional
        The panels. By default futility is left out if no trial stops for it.
    visuals : dict, optional
        Those of `plot_power`, without recommended. The band is off unless asked for against n,
        and where over four analyses share a panel.
    plot_collection, backend, **pc_kwargs
        As in ArviZ. ``cols=["analysis"]`` gives each analysis a panel.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> gpd.plot_stopping(result, against="analysis").savefig("stopping.png")
    """
    styles, z = check_visuals(visuals, VISUALS), critical_z(ci_prob)
    items = curves.labelled(result)
    simulated_items, confirmed = curves.match_labels(simulated, items), None
    if one_of("against", against, AXES) == "analysis":
        sizes = {label: _size_to_show(item, n) for label, item in items.items()}
        curve, direct = (
            _at_sizes(items, sizes, "The curve"),
            _at_sizes(simulated_items, sizes, "simulated"),
        )
        recommended = {
            label: item
            for label, item in items.items()
            if curves.is_result(item) and item.n == sizes[label]
        }
        confirmations = {
            label: item.confirmed
            for label, item in recommended.items()
            if item.confirmed is not None
        }
        confirmed = _at_sizes(confirmations, sizes, "The confirmation")
    elif n is not None:
        raise ValueError("n picks one size, for against='analysis'. Add that, or leave n out.")
    else:
        curve, direct = (
            curves.gather(group, _stopping_curve) for group in (items, simulated_items)
        )
    assert curve is not None

    if var_names is None:
        var_names = list(LABELS) if (curve["futility"] > 0).any() else "success"
    names = curves.checked_var_names(var_names, list(LABELS))
    targets = curves.targets_by_panel(target, names)
    if against == "analysis":
        x = along = "analysis"
        xlabel = f"Analysis (n = {', '.join(map(str, dict.fromkeys(sizes.values())))})"
        curve = curve.drop_vars("simulated", errors="ignore")
    elif against == "sample_size":
        x, along, xlabel = "sample_size", "n", curves.analysis_size_label(curves.counted_in(curve))
    else:
        along, xlabel = curves.size_axis(curve, "success")
        x = along
    estimates = Estimates(curve, confirmed, direct, names, x, along)

    if plot_collection is None:
        plot_collection = new_collection(estimates.frame, estimates.series, backend, pc_kwargs)
    overlaid = against == "sample_size" and "analysis" not in (pc_kwargs.get("cols") or [])
    if against == "n" or (overlaid and curve.sizes["analysis"] > MOST_BANDS):
        styles.setdefault("band", False)
    canvas = Canvas(plot_collection, estimates.frame, styles)
    estimates.draw(canvas, z)
    draw_targets(canvas, xr.Dataset(targets))
    if against == "analysis":
        canvas.number_analyses(int(curve["analysis"].max()))
    # With several hypotheses, the claim that counts as success need not stop the trial.
    labels = LABELS | ({"success": "Success so far"} if "hypothesis" in curve.dims else {})
    return canvas.finish({name: labels[name] for name in names}, xlabel)


def _stopping_curve(item: Any) -> xr.Dataset:
    """Return an item's curve, after checking that it has the stopping probabilities."""
    curve = curves.curve_of(item)
    if "analysis" not in curve.dims or any(name not in curve for name in (*LABELS, "sample_size")):
        raise ValueError(
            "plot_stopping needs `success`, `futility` and `sample_size` over `analysis`, as "
            "operating_characteristics returns them. To keep one analysis, use sel(analysis=[1])."
        )
    return curve


def _size_to_show(item: Any, n: int | None) -> int:
    if n is not None:
        return whole_number("n", n, most=limits.SUBJECTS)
    if curves.is_result(item):
        return item.n
    sizes = curves.curve_of(item)["n"].values
    if len(sizes) > 1:
        raise ValueError(f"against='analysis' shows one size. Choose it, as in n={sizes[-1]}.")
    return int(sizes[0])


def _at_sizes(
    items: dict[str | None, Any], sizes: dict[str | None, int], what: str
) -> xr.Dataset | None:
    """Return the items' curves as one Dataset, each at its size. `what` names them in errors."""

    def read(pair: tuple[Any, int]) -> xr.Dataset:
        curve, n = _stopping_curve(pair[0]), pair[1]
        if n not in curve.indexes["n"]:
            nearest = curve["n"].sel(n=n, method="nearest").item()
            raise ValueError(
                f"{what} has no n={n}; its nearest is {nearest}. Choose a size that it has, or "
                f"call operating_characteristics at n={n}."
            )
        return curve.sel(n=n, drop=True)

    return curves.gather({label: (item, sizes[label]) for label, item in items.items()}, read)
