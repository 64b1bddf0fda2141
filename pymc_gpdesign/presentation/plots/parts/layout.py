"""Panels and colours for a new PlotCollection."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import listed, one_of
from pymc_gpdesign.presentation.plots.parts.legend import SOURCE

BACKENDS = ("matplotlib", "plotly", "bokeh", "none")
VARIABLE = "__variable__"
ORDERED = ("analysis", "quantile")
COLOURS, LINE_STYLES = 10, 4
LEGEND_INCHES = 1.8


def new_collection(
    data: xr.Dataset,
    series: Sequence[str],
    backend: str | None,
    pc_kwargs: dict[str, Any],
    panel: tuple[float, float] | None = None,
) -> Any:
    """A panel per variable. The `series` take colour, then line style, then further panels."""
    # arviz_plots is slow to import, and workers never plot.
    from arviz_base import rcParams
    from arviz_plots import PlotCollection

    backend = one_of("backend", backend or rcParams["plot.backend"], BACKENDS)
    try:
        import_module(f"arviz_plots.backend.{backend}")
    except ModuleNotFoundError as error:
        raise ImportError(
            f"backend={backend!r} needs {error.name}. Run: pip install 'arviz-plots[{backend}]'"
        ) from error
    options = _roles(data, series, pc_kwargs.get("cols", [VARIABLE])) | pc_kwargs
    choices = [VARIABLE, *map(str, data.dims)]
    if unknown := [dim for dim in options["cols"] or [] if dim not in choices]:
        raise ValueError(f"cols has {listed(unknown)}. Give a list from {listed(choices)}.")
    coloured = (options["aes"] or {}).get("color") or []
    count = math.prod(data.sizes.get(dim, 1) for dim in coloured)
    if count > COLOURS or any(dim in ORDERED for dim in coloured):
        options.setdefault("color", _shades(count))
    options |= _grid(data, backend, options, panel)
    collection = PlotCollection.wrap(data, backend=backend, **options)
    if backend == "plotly":
        collection.viz["figure"].item().update_layout(margin={"t": 55, "b": 60, "l": 70, "r": 20})
    return collection


def _roles(data: xr.Dataset, series: Sequence[str], cols: Sequence[str] | None) -> dict[str, Any]:
    free = [dim for dim in series if dim not in (cols or [])]
    colour, *rest = [dim for dim in free if data.sizes[dim] > 1] or free or [SOURCE]
    aes = {"color": [colour]} if colour in data.dims else {}
    if rest and data.sizes[rest[0]] <= LINE_STYLES:
        aes["linestyle"] = [rest.pop(0)]
    return {"cols": [VARIABLE, *rest], "aes": aes}


def _shades(count: int) -> list[str]:
    from matplotlib import colormaps, colors

    shades = np.linspace(0.85, 0, count) if count > 1 else [0.3]
    return [colors.to_hex(colormaps["viridis"](shade)) for shade in shades]


def _grid(
    data: xr.Dataset, backend: str, options: dict[str, Any], panel: tuple[float, float] | None
) -> dict[str, Any]:
    cols = options["cols"] or []
    variables = len(data.data_vars) if VARIABLE in cols else 1
    facets = math.prod(data.sizes[dim] for dim in cols if dim != VARIABLE)
    count = variables * facets
    even = facets if variables > 1 and 1 < facets <= 4 else math.ceil(math.sqrt(count))
    wrap = options.get("col_wrap") or (count if count <= 3 else even)
    columns = min(wrap, count)
    rows = math.ceil(count / columns)
    width, height = panel or ((4.6, 4.2) if count <= 3 else (4.4, 3.4) if count == 4 else (3, 2.4))
    # bokeh's legend widens the figure itself.
    size = (width * columns + LEGEND_INCHES * (backend != "bokeh"), height * rows)
    given = options.get("figure_kwargs") or {}
    figure: dict[str, Any] = {"figsize": size, "figsize_units": "inches"}
    if backend == "matplotlib":
        figure["layout"] = "constrained"
    elif "figsize" not in given:
        figure = {"figsize": tuple(round(100 * side) for side in size), "figsize_units": "dots"}
    if backend == "plotly":
        gap = 0.95 if variables > 1 else 0.4
        figure |= {"plot_hspace": gap / size[0], "vertical_spacing": 0.9 / size[1]}
    if variables == 1 and facets > 1:
        figure["sharey"] = True
    return {"col_wrap": wrap, "figure_kwargs": figure | given}
