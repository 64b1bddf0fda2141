"""Lines, points and intervals that look alike on every backend of arviz-plots.

A visual's data have one variable per panel, over (part, ..., point). The parts are x, y and the
ends of an interval. Dimensions that no panel or aesthetic takes are drawn as one broken line.
"""

import html
import re
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

PART, POINT = "__part__", "__point__"
# arviz-plots turns these aliases into each backend's own names.
DASHED, DOTTED = "C1", "C2"
CIRCLE, TRIANGLE, DIAMOND = "C0", "C2", "C4"
FOREGROUND, GREY, BACKGROUND = "B1", "gray", "B0"


def marks(x: Any, y: xr.Dataset, along: str | None = None, error: Any = 0.0) -> xr.Dataset:
    """Return x, y and the ends of y's intervals, packed as the methods of `Pen` take them.

    Lines run `along` a dimension, and intervals span y - error to y + error.
    """
    packed = {}
    for name, values in y.items():
        x_values, half_width = (v[name] if isinstance(v, xr.Dataset) else v for v in (x, error))
        parts = xr.broadcast(
            xr.DataArray(x_values), values, values - half_width, values + half_width
        )
        bare = [part.reset_coords(drop=True).astype(float) for part in parts]
        joined = xr.concat(bare, PART, join="exact").where(parts[1].notnull())
        if along is None:
            joined = joined.expand_dims(POINT)
        else:
            joined = joined.drop_vars(along, errors="ignore").rename({along: POINT})
        packed[name] = joined
    return xr.Dataset(packed)


def _traces(data: xr.DataArray) -> list[np.ndarray]:
    """Return each line of the data over (part, point), without its missing points."""
    values = data.transpose(PART, ..., POINT).values
    stacked = values.reshape(data.sizes[PART], -1, data.sizes[POINT]).swapaxes(0, 1)
    traces = [trace[:, ~np.isnan(trace[:2]).any(axis=0)] for trace in stacked]
    return [trace for trace in traces if trace.size] or traces[:1]


def _joined_with_gaps(traces: list[np.ndarray]) -> np.ndarray:
    """Return the traces as one, with NaN between them so that the line breaks there."""
    gap = np.full((len(traces[0]), 1), np.nan)
    return np.hstack([piece for trace in traces for piece in (gap, trace)][1:])


class Pen:
    """The drawing functions for one backend of arviz-plots.

    Each method that takes `data` and a `target` draws one visual's data on one panel.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.backend = import_module(f"arviz_plots.backend.{name}")

    def literal(self, label: Any) -> str:
        """Return a label as text that the backend will not read as mathematics or markup."""
        text = f"{label:.6g}" if isinstance(label, float) else str(label)
        if self.name == "matplotlib":
            return text.replace("$", r"\$")
        if self.name == "plotly":
            return html.escape(text, quote=False).replace("$", "&#36;")
        if self.name == "bokeh":  # it has no escape, but a zero-width space breaks a delimiter
            return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u200b", text)
        return text

    def line(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        x, y, *_ = _joined_with_gaps(_traces(data))
        return self._stroke(x, y, target, style)

    def points(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        x, y, *_ = np.hstack(_traces(data))
        return self.backend.scatter(x, y, target, **self.dot_style(style))

    def interval(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        centres, _, low, high = np.hstack(_traces(data))
        # One line draws them all: each interval is two points and a gap.
        gap = np.full_like(centres, np.nan)
        x = np.column_stack([centres, centres, gap]).ravel()[:-1]
        y = np.column_stack([low, high, gap]).ravel()[:-1]
        return self._stroke(x, y, target, _without(style, "linestyle"))

    def band(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        style = _without(style, "linestyle", "marker")
        for x, _, low, high in _traces(data):
            if len(x) == 1:  # an area with no width would not show
                artist = self._stroke([*x, *x], [*low, *high], target, _without(style, "alpha"))
            else:
                artist = self.backend.fill_between_y(x, low, high, target, **style)
        return artist

    def hline(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        for y in np.unique(np.hstack(_traces(data))[1]):
            if self.name == "bokeh":  # its ranges follow glyphs alone
                target.hspan(y=[y], line_alpha=0)
            artist = self.backend.hline(float(y), target, **style)
        return artist

    def vline(self, data: xr.DataArray, target: Any, **style: Any) -> Any:
        for x in np.unique(np.hstack(_traces(data))[1]):
            artist = self.backend.vline(float(x), target, **style)
        return artist

    def dot_style(self, style: dict[str, Any]) -> dict[str, Any]:
        """Return the backend's style for a point.

        Backends measure `size` differently, so the plots ask for a `diameter`.
        """
        diameter = style.get("diameter", 6)
        size = 1.3 * diameter if self.name == "bokeh" else diameter**2
        defaults = {} if "s" in style else {"size": size}
        if self.name != "matplotlib" and "facecolor" in style:  # the edge would hardly show
            defaults["width"] = 1.5
        return defaults | _without(style, "diameter", "linestyle")

    def _stroke(self, x: Any, y: Any, target: Any, style: dict[str, Any]) -> Any:
        defaults = {"width": 2} if self.name == "bokeh" and "line_width" not in style else {}
        return self.backend.line(x, y, target, **defaults | style)


def _without(style: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in style.items() if name not in names}
