"""One legend for the colours, line styles and symbols of a plot."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from pymc_gpdesign.presentation.plots.parts.marks import CIRCLE, FOREGROUND, Pen

# The symbols explain this dimension, so its colours need no entries of their own.
SOURCE = "source"
ROW_PIXELS = 21


class Entry(NamedTuple):
    """One row of a legend: its label, and the style of its line or point."""

    label: str
    style: dict[str, Any]
    is_point: bool = False
    group: str | None = None  # in plotly, a click on the entry hides this group


def group_of(selection: dict[str, Any]) -> str:
    """Return the name of plotly's legend group for the series at these coordinates."""
    return repr([(dim, np.asarray(value).item()) for dim, value in sorted(selection.items())])


def series_entries(collection: Any, pen: Pen) -> tuple[list[Entry], str | None]:
    """Return an entry for each colour and line style, and the title that they share."""
    mapped: dict[tuple[str, ...], list[str]] = {}
    for aesthetic in ("color", "linestyle"):
        if aesthetic in collection.aes_set and "mapping" in collection.aes[aesthetic]:
            mapped.setdefault(collection.aes[aesthetic]["mapping"].dims, []).append(aesthetic)
    mapped = {group: names for group, names in mapped.items() if group not in ((), (SOURCE,))}
    if ("analysis",) in mapped and collection.data["analysis"].values.tolist() == [1]:
        del mapped["analysis",]
    dims = [dim for group in mapped for dim in group]
    entries = []
    for group, aesthetics in mapped.items():
        mapping = collection.aes[aesthetics[0]]["mapping"]
        for index in np.ndindex(mapping.shape):
            coords = {dim: mapping[dim].values[i] for dim, i in zip(group, index, strict=True)}
            label = pen.literal(coords[dims[0]]) if len(dims) == 1 else describe(coords, pen)
            style = {"color": FOREGROUND} | collection.get_aes_kwargs(aesthetics, "mapping", coords)
            entries.append(Entry(label, style, group=group_of(coords)))
    return entries, pen.literal(dims[0]) if len(dims) == 1 else None


def describe(selection: dict[str, Any], pen: Pen) -> str:
    """Return coordinates as a label: a string as it is, and a number with its dimension."""
    return ", ".join(
        ("" if isinstance(value, str) else f"{pen.literal(dim)} = ") + pen.literal(value)
        for dim, value in selection.items()
    )


def add_legend(collection: Any, pen: Pen, entries: list[Entry], options: dict[str, Any]) -> Any:
    """Add a legend with these entries to the figure, and return it.

    arviz-plots lists lines alone, so each backend's legend is adjusted for the points.
    """
    backend_legend = {
        "matplotlib": _matplotlib_legend,
        "plotly": _plotly_legend,
        "bokeh": _bokeh_legend,
    }[pen.name]

    def build(styles: list[dict], labels: list[str], **defaults: Any) -> Any:
        return pen.backend.legend(
            collection, styles, labels, update_visuals=False, **defaults | options
        )

    with warnings.catch_warnings():
        # arviz-plots finds a panel by a deprecated method of xarray.
        warnings.filterwarnings("ignore", "Dataset.to_array")
        return backend_legend(collection, pen, entries, build)


def _line_style(entry: Entry) -> dict[str, Any]:
    return {name: entry.style[name] for name in ("color", "linestyle") if name in entry.style}


def _point_style(entry: Entry) -> dict[str, Any]:
    names = ("color", "facecolor", "marker", "diameter")
    return {"marker": CIRCLE} | {name: entry.style[name] for name in names if name in entry.style}


def _matplotlib_legend(collection: Any, pen: Pen, entries: list[Entry], build: Any) -> Any:
    styles = [_line_style(entry) for entry in entries]
    for entry, style in zip(entries, styles, strict=True):
        if entry.is_point:
            style |= {"linestyle": "none", "marker": _point_style(entry)["marker"]}
            style |= {"markerfacecolor": "none"} if "facecolor" in entry.style else {}
    height = collection.viz["figure"].item().get_figheight() * 100
    legend = build(
        styles,
        ["entry"] * len(entries),  # before 3.10, it drops a label that starts with _
        loc="outside right upper",
        labelspacing=0.3,
        ncols=_column_count(entries, height),
    )
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set_text(entry.label)
    return legend


def _plotly_legend(collection: Any, pen: Pen, entries: list[Entry], build: Any) -> Any:
    figure = collection.viz["figure"].item()
    target = collection.iget_target(0, 0)
    for entry in entries:
        in_legend = {"name": entry.label, "legendgroup": entry.group, "showlegend": True}
        if entry.is_point:
            style = pen.dot_style(_point_style(entry))
            pen.backend.scatter([None], [None], target, **style, **in_legend)
        else:
            pen.backend.line([None], [None], target, **_line_style(entry), **in_legend)
    figure.update_layout(legend={"tracegroupgap": 0, "traceorder": "normal"})
    if figure.layout.height:  # a legend that does not fit would scroll
        figure.layout.height = max(figure.layout.height, 140 + ROW_PIXELS * min(len(entries), 24))
    return build([], [])


def _bokeh_legend(collection: Any, pen: Pen, entries: list[Entry], build: Any) -> Any:
    target = collection.iget_target(0, -1)
    columns = _column_count(entries, target.height - 40)
    labels = [entry.label for entry in entries]
    styles = [_line_style(entry) | {"width": 2} for entry in entries]
    legend = build(styles, labels, margin=0, spacing=0, ncols=columns, location="top_left")
    for item, entry in zip(legend.items, entries, strict=True):
        if entry.is_point and legend in target.right:
            style = pen.dot_style(_point_style(entry))
            item.renderers = [pen.backend.scatter([np.nan], [np.nan], target, **style)]
    # The legend takes its room from every panel in its column.
    figure = collection.viz["figure"].item()
    panels = figure.children if hasattr(figure, "toolbar_location") else [(target, 0, 0)]
    for panel, _, column in panels:
        if column == max(cell[2] for cell in panels):
            panel.width += columns * (50 + 6 * max(map(len, labels)))
    return legend


def _column_count(entries: list[Entry], height: float) -> int:
    return math.ceil(len(entries) / max(height // ROW_PIXELS - 1, 4))
