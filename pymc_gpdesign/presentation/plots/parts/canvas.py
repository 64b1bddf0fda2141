"""What the plots share: a PlotCollection, and one mapped call per visual."""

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
from pymc_gpdesign.presentation.plots.parts.marks import INK, Pen

Visuals = Mapping[str, Mapping[str, Any] | bool] | None
LABELLING = ("title", "xlabel", "ylabel", "legend")
# Options that only PlotCollection.add_legend understands.
ARVIZ_LEGEND = {"aes", "labeller", "text_only"}
MOST_TICKS = 16


def check_visuals(visuals: Visuals, names: Sequence[str]) -> dict[str, Any]:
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
    def __init__(self, collection: Any, data: xr.Dataset, visuals: dict[str, Any]) -> None:
        if not hasattr(collection, "facet_dims"):
            raise TypeError(
                "plot_collection must be a PlotCollection, such as an earlier plot returned, not "
                f"a {type(collection).__name__}."
            )
        _require_room(collection, data)
        self.collection, self.pen, self._visuals = collection, Pen(collection.backend), visuals
        self._facets = {dim: data[dim].values for dim in data.dims if dim in collection.facet_dims}
        self._panels = xr.Dataset(dict.fromkeys(data.data_vars, 0))
        self._keys: list[Entry] = []
        self.series, self._series_title = series_entries(collection, self.pen)

    def draw(
        self, name: str, visual: Callable, data: xr.Dataset, key: str = "", **defaults: Any
    ) -> None:
        """Map a visual over panels and series. A `key` explains it in the legend."""
        if (style := self._style(name, defaults)) is None:
            return
        used: list[dict[str, Any]] = []
        coloured = self._dims("color")

        def traced(values: xr.DataArray, target: Any, **own: Any) -> Any:
            if self.pen.name == "plotly":
                group = {dim: values[dim].values for dim in coloured if dim in values.coords}
                own = {"legendgroup": group_of(group)} | own
            used.append(own)
            return visual(values, target, **own)

        unmapped = {aes for aes in self.collection.aes_set if self._dims(aes) - set(data.dims)}
        self.collection.map(traced, name, data=self._spread(data), ignore_aes=unmapped, **style)
        if key and used:
            # Where colours tell series apart, a symbol stands for them all.
            shown = used[0] | {"color": INK} | style if self.series else used[0]
            group = None if self.series else used[0].get("legendgroup")
            self._keys.append(Entry(key, {"color": INK} | shown, visual == self.pen.points, group))

    def each_panel(self, action: Callable[[str, Any], Any]) -> None:
        """Call `action` with each panel's variable and target."""
        self.collection.map(
            lambda values, target: action(values.name, target),
            "axes",
            data=self._spread(self._panels),
            ignore_aes="all",
            store_artist=False,
        )

    def number_analyses(self, count: int) -> None:
        """Put whole numbers on an x axis of analyses."""
        ticks = list(range(1, count + 1, -(-count // MOST_TICKS)))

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
        backend, literal = self.pen.backend, self.pen.literal

        def xlabel(panel: xr.DataArray) -> str:
            return literal(xlabels if isinstance(xlabels, str) else xlabels[str(panel.name)])

        def ylabel(panel: xr.DataArray) -> str:
            column = self.collection.get_viz("col_index", panel.name, self._place(panel))
            inner = len(ylabels) == 1 and column > 0
            return "" if inner else ylabels[str(panel.name)]

        def title(panel: xr.DataArray) -> str:
            return describe(self._place(panel), self.pen) or literal(
                (titles or {}).get(str(panel.name), "")
            )

        self._label("xlabel", backend.xlabel, xlabel)
        self._label("ylabel", backend.ylabel, ylabel)
        if self._facets or titles or self._visuals.get("title"):
            self._label("title", backend.title, title)
        if (options := self._style("legend", {})) is not None and self.pen.name != "none":
            self._legend(options)
        return self.collection

    def _label(self, name: str, write: Callable, default: Callable) -> None:
        def visual(panel: xr.DataArray, target: Any, text: str | None = None, **style: Any) -> Any:
            return write(default(panel) if text is None else text, target, **style)

        if (style := self._style(name, {})) is not None:
            panels = self._spread(self._panels)
            self.collection.map(visual, name, data=panels, ignore_aes="all", **style)

    def _legend(self, options: dict[str, Any]) -> None:
        dims = sorted(self._dims("color"))
        entries, title = self.series, self._series_title
        if ARVIZ_LEGEND & set(options):
            self.collection.add_legend(dims, **options)
        elif (entries or len(self._keys) > 1) and "legend" not in self.collection.viz.children:
            legend = add_legend(
                self.collection, self.pen, entries + self._keys, {"title": title} | options
            )
            holder = np.empty((), object)
            holder[()] = legend
            self.collection.viz["legend"] = xr.Dataset({", ".join(dims) or "key": ((), holder)})

    def _style(self, name: str, defaults: dict[str, Any]) -> dict[str, Any] | None:
        style = self._visuals.get(name, True)
        return None if style is False else defaults | ({} if style is True else dict(style))

    def _dims(self, aesthetic: str) -> set[str]:
        mapped = aesthetic in self.collection.aes_set
        return set(self.collection.aes[aesthetic].dims) if mapped else set()

    def _place(self, panel: xr.DataArray) -> dict[Any, Any]:
        return {dim: panel[dim].values[()] for dim in self._facets}

    def _spread(self, data: xr.Dataset) -> xr.Dataset:
        """Repeat the data in the panels of any dimension that they lack."""
        for dim, values in self._facets.items():
            if dim not in data.dims:
                data = data.expand_dims({dim: values})
        return data


def _require_room(collection: Any, data: xr.Dataset) -> None:
    """A collection from an earlier plot has panels and colours for that plot's data alone."""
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
