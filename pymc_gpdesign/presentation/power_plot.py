"""Power, and the type I error rate, against the sample size."""

from typing import Any

import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.checks import probability
from pymc_gpdesign.presentation.canvas import Canvas, Visuals, curve_of, size_label

LABELS = {"power": "Power", "type_i_error": "Type I error rate"}
VISUALS = ("band", "line", "simulated", "confirmed", "confirmed_interval", "target", "recommended")


def plot_power(
    result: Any,
    *,
    ci_prob: float = 0.95,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot power against n, and for a result also the type I error rate and the recommendation.

    Parameters
    ----------
    result : SampleSize or xarray.Dataset
        From `find_sample_size` or `operating_characteristics`.
    ci_prob : float
        The coverage of the Monte Carlo intervals.
    visuals : dict, optional
        Keyword arguments, or False, for: band, line, simulated, confirmed, confirmed_interval,
        target, recommended, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> plot_power(result, visuals={"band": False}).savefig("power.png")
    """
    curve, confirmed = curve_of(result), getattr(result, "confirmed", None)
    z = ndtri((1 + probability("ci_prob", ci_prob)) / 2)
    labels = {name: label for name, label in LABELS.items() if name in curve}

    def values(data: xr.Dataset, source: str) -> xr.Dataset:
        return data[list(labels)].expand_dims(source=[source])

    def limits(data: xr.Dataset, name: str, n: xr.DataArray) -> list:
        at = data.sel(n=n)
        return [(at[name] + sign * z * at[f"{name}_se"]).clip(0, 1).values for sign in (-1, 1)]

    estimated = values(curve, "estimated")
    sources = ["estimated"] + ["confirmed"] * (confirmed is not None)
    canvas = Canvas(
        estimated.reindex(source=sources),
        "source",
        VISUALS,
        visuals,
        plot_collection,
        backend,
        pc_kwargs,
    )
    draw = canvas.backend

    def band(da: xr.DataArray, target: Any, **style: Any) -> Any:
        return draw.fill_between_y(
            da["n"].values, *limits(curve, str(da.name), da["n"]), target, **style
        )

    canvas.draw("band", band, estimated, alpha=0.2)
    canvas.draw("line", canvas.line, estimated)
    if curve["simulated"].any():
        canvas.draw(
            "simulated", canvas.points, estimated[["power"]].isel(n=curve["simulated"].values)
        )
    if confirmed is not None:
        fresh = confirmed.expand_dims("n")

        def interval(da: xr.DataArray, target: Any, **style: Any) -> Any:
            ends = [limit.item() for limit in limits(fresh, str(da.name), da["n"])]
            return draw.line([result.n] * 2, ends, target, **style)

        canvas.draw("confirmed_interval", interval, values(fresh, "confirmed"), width=2)
        canvas.draw("confirmed", canvas.points, values(fresh, "confirmed"))
    if not isinstance(result, xr.Dataset):
        _mark_goals(canvas, curve, result.n)
    return canvas.finish(labels, size_label(curve))


def _mark_goals(canvas: Canvas, curve: xr.Dataset, n: int) -> None:
    goals = xr.Dataset({"power": curve.attrs["target_power"], "type_i_error": curve.attrs["alpha"]})
    style = {"color": "gray", "width": 1}
    for name, rule, where in (
        ("target", canvas.backend.hline, goals),
        ("recommended", canvas.backend.vline, xr.full_like(goals, n)),
    ):
        canvas.draw(
            name, lambda da, target, rule=rule, **kw: rule(da.item(), target, **kw), where, **style
        )
