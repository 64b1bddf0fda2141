"""What the plots share: one panel per variable, and one mapped call per visual."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

import xarray as xr

from pymc_gpdesign.checks import listed

Visuals = Mapping[str, Mapping[str, Any] | bool] | None


def curve_of(result: Any) -> xr.Dataset:
    curve = getattr(result, "curve", result)
    if not (isinstance(curve, xr.Dataset) and "power" in curve and "n" in curve.coords):
        raise TypeError("Plot the result of find_sample_size or of operating_characteristics.")
    return curve.sortby("n") if "n" in curve.dims else curve.expand_dims("n")


class Canvas:
    def __init__(
        self,
        data: xr.Dataset,
        colour_by: str,
        names: Sequence[str],
        visuals: Visuals,
        plot_collection: Any,
        backend: str | None,
        pc_kwargs: dict[str, Any],
    ) -> None:
        # arviz_plots is slow to import, and workers never plot.
        from arviz_base import rcParams
        from arviz_plots import PlotCollection

        self._visuals, self._colour_by = dict(visuals or {}), colour_by
        known = [*names, "xlabel", "ylabel", "legend"]
        if unknown := [name for name in self._visuals if name not in known]:
            raise ValueError(f"There is no visual {listed(unknown)}. Choose from {listed(known)}.")
        if plot_collection is None:
            backend = backend or rcParams["plot.backend"]
            figure = {"figsize": (1.6 + 4.6 * len(data.data_vars), 4), "figsize_units": "inches"}
            figure |= {"layout": "constrained"} if backend == "matplotlib" else {}
            options = {"cols": ["__variable__"], "aes": {"color": [colour_by]}} | pc_kwargs
            options["figure_kwargs"] = figure | pc_kwargs.get("figure_kwargs", {})
            plot_collection = PlotCollection.wrap(data, backend=backend, **options)
        self.collection = plot_collection
        self.backend = import_module(f"arviz_plots.backend.{plot_collection.backend}")

    def draw(self, name: str, visual: Callable, data: xr.Dataset, **defaults: Any) -> None:
        style = self._visuals.get(name, True)
        if style is not False:
            style = defaults | ({} if style is True else dict(style))
            fixed = set() if self._colour_by in data.dims else "all"
            self.collection.map(visual, name, data=data, ignore_aes=fixed, **style)

    def line(self, values: xr.DataArray, target: Any, **style: Any) -> Any:
        return self.backend.line(values["n"].values, values.values, target, **style)

    def points(self, values: xr.DataArray, target: Any, **style: Any) -> Any:
        return self.backend.scatter(values["n"].values, values.values, target, **style)

    def finish(self, labels: Mapping[str, str], xlabel: str) -> Any:
        def label(axis: Callable) -> Callable:
            return lambda values, target, text, **style: axis(
                text or labels[values.name], target, **style
            )

        panels = xr.Dataset(dict.fromkeys(labels, 0))
        self.draw("xlabel", label(self.backend.xlabel), panels, text=xlabel)
        self.draw("ylabel", label(self.backend.ylabel), panels, text=None)
        style = self._visuals.get("legend", True)
        if style is not False and self.collection.backend != "none":
            placed = (
                {"loc": "outside right upper"} if self.collection.backend == "matplotlib" else {}
            )
            self.collection.add_legend(
                self._colour_by, **placed | ({} if style is True else dict(style))
            )
        return self.collection


def size_label(curve: xr.Dataset) -> str:
    return "Sample size" if curve.sizes["analysis"] == 1 else "Sample size at the first analysis"
