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
ORDERED_DIMS = ("analysis", "quantile")
MOST_COLOURS, MOST_LINE_STYLES = 10, 4
LEGEND_INCHES = 1.8


def new_collection(
    data: xr.Dataset,
    series: Sequence[str],
    backend: str | None,
    pc_kwargs: dict[str, Any],
    panel_size: tuple[float, float] | None = None,
) -> Any:
    """Return a PlotCollection with a panel for each variable.

    The dimensions in `series` are told apart by colour, then by line style, then by further panels.
    `panel_size` is in inches.
    """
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
    options = _default_mapping(data, series, pc_kwargs.get("cols", [VARIABLE])) | pc_kwargs
    choices = [VARIABLE, *map(str, data.dims)]
    if unknown := [dim for dim in options["cols"] or [] if dim not in choices]:
        raise ValueError(f"cols has {listed(unknown)}. Give a list from {listed(choices)}.")
    coloured = (options["aes"] or {}).get("color") or []
    count = math.prod(data.sizes.get(dim, 1) for dim in coloured)
    if count > MOST_COLOURS or any(dim in ORDERED_DIMS for dim in coloured):
        options.setdefault("color", _shades(count))
    options |= _grid_options(data, backend, options, panel_size)
    collection = PlotCollection.wrap(data, backend=backend, **options)
    if backend == "plotly":
        collection.viz["figure"].item().update_layout(margin={"t": 55, "b": 60, "l": 70, "r": 20})
    return collection


def _default_mapping(
    data: xr.Dataset, series: Sequence[str], cols: Sequence[str] | None
) -> dict[str, Any]:
    """Return the `cols` and `aes` that tell apart the series that `cols` does not."""
    unmapped = [dim for dim in series if dim not in (cols or [])]
    colour, *rest = [dim for dim in unmapped if data.sizes[dim] > 1] or unmapped or [SOURCE]
    aes = {"color": [colour]} if colour in data.dims else {}
    if rest and data.sizes[rest[0]] <= MOST_LINE_STYLES:
        aes["linestyle"] = [rest.pop(0)]
    return {"cols": [VARIABLE, *rest], "aes": aes}


def _shades(count: int) -> list[str]:
    """Return colours that run from light to dark, for ordered or numerous series."""
    from matplotlib import colormaps, colors

    shades = np.linspace(0.85, 0, count) if count > 1 else [0.3]
    return [colors.to_hex(colormaps["viridis"](shade)) for shade in shades]


def _grid_options(
    data: xr.Dataset, backend: str, options: dict[str, Any], panel_size: tuple[float, float] | None
) -> dict[str, Any]:
    """Return the number of columns, and the figure's size and spacing for this backend."""
    cols = options["cols"] or []
    variables = len(data.data_vars) if VARIABLE in cols else 1
    facets = math.prod(data.sizes[dim] for dim in cols if dim != VARIABLE)
    count = variables * facets
    balanced_columns = facets if variables > 1 and 1 < facets <= 4 else math.ceil(math.sqrt(count))
    wrap = options.get("col_wrap") or (count if count <= 3 else balanced_columns)
    columns = min(wrap, count)
    rows = math.ceil(count / columns)
    width, height = panel_size or (
        (4.6, 4.2) if count <= 3 else (4.4, 3.4) if count == 4 else (3, 2.4)
    )
    # bokeh's legend widens the figure itself.
    size = (width * columns + LEGEND_INCHES * (backend != "bokeh"), height * rows)
    user_options = options.get("figure_kwargs") or {}
    figure: dict[str, Any] = {"figsize": size, "figsize_units": "inches"}
    if backend == "matplotlib":
        figure["layout"] = "constrained"
    elif "figsize" not in user_options:
        figure = {"figsize": tuple(round(100 * side) for side in size), "figsize_units": "dots"}
    if backend == "plotly":
        gap = 0.95 if variables > 1 else 0.4
        figure |= {"plot_hspace": gap / size[0], "vertical_spacing": 0.9 / size[1]}
    if variables == 1 and facets > 1:
        figure["sharey"] = True
    return {"col_wrap": wrap, "figure_kwargs": figure | user_options}
