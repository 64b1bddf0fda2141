"""Drawing on a PlotCollection of arviz-plots, with one mapped call for each visual."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.presentation.plots.parts.legend import (
    Entry,
    add_legend,
    describe,
    group_of,
    series_entries,
)
from pymc_gpdesign.presentation.plots.parts.marks import FOREGROUND, Pen

Visuals = Mapping[str, Mapping[str, Any] | bool] | None
LABELLING = ("title", "xlabel", "ylabel", "legend")
# Options that only PlotCollection.add_legend understands.
ARVIZ_LEGEND = {"aes", "labeller", "text_only"}
MOST_TICKS = 16


def check_visuals(visuals: Visuals, names: Sequence[str]) -> dict[str, Any]:
    """Return the user's `visuals` as a new dict, after checking it against a plot's `names`."""
    known = [*names, *LABELLING]
    visuals = {} if visuals is None else visuals
    if not isinstance(visuals, Mapping) or not all(
        isinstance(style, Mapping | bool) for style in visuals.values()
    ):
        raise TypeError(
            "visuals maps each name to True, False or a dict of keyword arguments, as in "
            f"{{{names[0]!r}: {{'color': 'red'}}}}, not {visuals!r}."
        )
    if unknown := [name for name in visuals if name not in known]:
        raise ValueError(f"There is no visual {listed(unknown)}. Choose from {listed(known)}.")
    return dict(visuals)


class Canvas:
    """A PlotCollection that a plot draws on, with the user's styles and the legend so far.

    Attributes
    ----------
    pen : Pen
        The drawing functions of the collection's backend.
    series : list of Entry
        The legend's entries for the colours and line styles that tell curves apart.
    """

    def __init__(self, collection: Any, data: xr.Dataset, visuals: dict[str, Any]) -> None:
        if not hasattr(collection, "facet_dims"):
            raise TypeError(
                "plot_collection must be a PlotCollection, such as an earlier plot returned, not "
                f"a {type(collection).__name__}."
            )
        _check_collection_fits(collection, data)
        self.collection, self.pen, self._visuals = collection, Pen(collection.backend), visuals
        self._facets = {dim: data[dim].values for dim in data.dims if dim in collection.facet_dims}
        self._panels = xr.Dataset(dict.fromkeys(data.data_vars, 0))
        self._symbol_entries: list[Entry] = []
        self.series, self._series_title = series_entries(collection, self.pen)

    def draw(
        self, name: str, visual: Callable, data: xr.Dataset, key: str = "", **defaults: Any
    ) -> None:
        """Draw a visual in every panel and for every series, unless the user has switched it off.

        The user's style for `name` overrides the `defaults`. A `key` is its label in the legend.
        """
        if (style := self._style(name, defaults)) is None:
            return
        styles_drawn: list[dict[str, Any]] = []
        coloured = self._dims_mapped_to("color")

        def draw_and_record(values: xr.DataArray, target: Any, **options: Any) -> Any:
            if self.pen.name == "plotly":
                group = {dim: values[dim].values for dim in coloured if dim in values.coords}
                options = {"legendgroup": group_of(group)} | options
            styles_drawn.append(options)
            return visual(values, target, **options)

        unmapped = {
            aes for aes in self.collection.aes_set if self._dims_mapped_to(aes) - set(data.dims)
        }
        self.collection.map(
            draw_and_record, name, data=self._in_every_panel(data), ignore_aes=unmapped, **style
        )
        if key and styles_drawn:
            # Where colours tell series apart, a symbol stands for them all.
            key_style = (
                styles_drawn[0] | {"color": FOREGROUND} | style if self.series else styles_drawn[0]
            )
            group = None if self.series else styles_drawn[0].get("legendgroup")
            self._symbol_entries.append(
                Entry(key, {"color": FOREGROUND} | key_style, visual == self.pen.points, group)
            )

    def each_panel(self, action: Callable[[str, Any], Any]) -> None:
        """Call `action` with each panel's variable and target."""
        self.collection.map(
            lambda values, target: action(values.name, target),
            "axes",
            data=self._in_every_panel(self._panels),
            ignore_aes="all",
            store_artist=False,
        )

    def number_analyses(self, count: int) -> None:
        """Put whole numbers on an x axis of analyses."""
        ticks = list(range(1, count + 1, math.ceil(count / MOST_TICKS)))

        def number(_: str, target: Any) -> None:
            self.pen.backend.xticks(ticks, [str(tick) for tick in ticks], target, rotation=0)
            self.pen.backend.xlim((0.4, count + 0.6), target)

        self.each_panel(number)

    def finish(
        self,
        ylabels: Mapping[str, str],
        xlabels: str | Mapping[str, str],
        titles: Mapping[str, str] | None = None,
    ) -> Any:
        """Add the labels, which are by panel's variable, and the legend. Return the collection."""
        backend, literal = self.pen.backend, self.pen.literal

        def xlabel(panel: xr.DataArray) -> str:
            return literal(xlabels if isinstance(xlabels, str) else xlabels[str(panel.name)])

        def ylabel(panel: xr.DataArray) -> str:
            column = self.collection.get_viz("col_index", panel.name, self._facet_coords(panel))
            repeats_label = len(ylabels) == 1 and column > 0
            return "" if repeats_label else ylabels[str(panel.name)]

        def title(panel: xr.DataArray) -> str:
            return describe(self._facet_coords(panel), self.pen) or literal(
                (titles or {}).get(str(panel.name), "")
            )

        self._write_labels("xlabel", backend.xlabel, xlabel)
        self._write_labels("ylabel", backend.ylabel, ylabel)
        if self._facets or titles or self._visuals.get("title"):
            self._write_labels("title", backend.title, title)
        if (options := self._style("legend", {})) is not None and self.pen.name != "none":
            self._draw_legend(options)
        return self.collection

    def _write_labels(self, name: str, write: Callable, default: Callable) -> None:
        """Write one kind of label on each panel: the user's text, or else ``default(panel)``."""

        def visual(panel: xr.DataArray, target: Any, text: str | None = None, **style: Any) -> Any:
            return write(default(panel) if text is None else text, target, **style)

        if (style := self._style(name, {})) is not None:
            panels = self._in_every_panel(self._panels)
            self.collection.map(visual, name, data=panels, ignore_aes="all", **style)

    def _draw_legend(self, options: dict[str, Any]) -> None:
        dims = sorted(self._dims_mapped_to("color"))
        entries, title = self.series, self._series_title
        if ARVIZ_LEGEND & set(options):
            self.collection.add_legend(dims, **options)
        elif (
            entries or len(self._symbol_entries) > 1
        ) and "legend" not in self.collection.viz.children:
            legend = add_legend(
                self.collection,
                self.pen,
                entries + self._symbol_entries,
                {"title": title} | options,
            )
            holder = np.empty((), object)
            holder[()] = legend
            self.collection.viz["legend"] = xr.Dataset({", ".join(dims) or "key": ((), holder)})

    def _style(self, name: str, defaults: dict[str, Any]) -> dict[str, Any] | None:
        """Return the keyword arguments of a visual, or None if the user has switched it off."""
        style = self._visuals.get(name, True)
        return None if style is False else defaults | ({} if style is True else dict(style))

    def _dims_mapped_to(self, aesthetic: str) -> set[str]:
        mapped = aesthetic in self.collection.aes_set
        return set(self.collection.aes[aesthetic].dims) if mapped else set()

    def _facet_coords(self, panel: xr.DataArray) -> dict[Any, Any]:
        return {dim: panel[dim].values[()] for dim in self._facets}

    def _in_every_panel(self, data: xr.Dataset) -> xr.Dataset:
        """Repeat the data in the panels of any dimension that they lack."""
        for dim, values in self._facets.items():
            if dim not in data.dims:
                data = data.expand_dims({dim: values})
        return data


def _check_collection_fits(collection: Any, data: xr.Dataset) -> None:
    """Raise an error if the collection has no panel or colour for some of the data.

    A collection from an earlier plot has them for that plot's data alone.
    """
    lacking: list[Any] = []
    if "plot" in collection.viz.children:
        lacking += [name for name in data.data_vars if name not in collection.viz["plot"]]
    for dim in collection.update_aes()[1] & set(data.dims):
        known = collection.data[dim].values.tolist()
        lacking += [value for value in data[dim].values.tolist() if value not in known]
    if lacking:
        raise ValueError(
            f"plot_collection has no panel or colour for {listed(lacking)}. Leave it out; to "
            "overlay curves, give a dict of them to one call."
        )
