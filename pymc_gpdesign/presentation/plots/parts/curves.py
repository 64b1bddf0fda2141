"""Results and operating characteristics, alone or in a dict, read as one Dataset to plot."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import listed, probability
from pymc_gpdesign.presentation.plots.parts.legend import SOURCE
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.recommendation import Recommendation

DESIGN = "design"


def is_result(item: Any) -> bool:
    return isinstance(item, Recommendation)


def curve_of(item: Any) -> xr.Dataset:
    """Return an item's operating characteristics, sorted by n and with standard errors."""
    curve = item.curve if is_result(item) else item
    if not (isinstance(curve, xr.Dataset) and "power" in curve and "n" in curve.coords):
        raise TypeError(
            "Plot the result of find_sample_size or of operating_characteristics, or a dict of "
            "them. Simulations go through operating_characteristics first."
        )
    if "n" not in curve.dims and curve["n"].ndim:
        raise ValueError(f"n varies along {curve['n'].dims[0]!r}. Select one of its values.")
    curve = curve if "n" in curve.dims else curve.expand_dims("n")
    curve = curve.drop_duplicates("n").sortby("n").reset_coords(drop=True)
    for dim in curve.dims:
        curve = curve.assign_coords({dim: curve[dim]})
        if dim == SOURCE:
            raise ValueError(f"The plots use the dimension {SOURCE!r} themselves. Rename yours.")
        if not curve.indexes[dim].is_unique:
            raise ValueError(f"The values of {dim!r} repeat. Give each its own with assign_coords.")
    reps = curve.attrs.get("reps", np.nan)
    for name in ("power", "type_i_error", "success", "futility"):
        if name in curve and f"{name}_se" not in curve:
            curve[f"{name}_se"] = share_se(curve[name], reps)
    return curve


def confirmation_of(item: Any) -> xr.Dataset | None:
    """Return a result's confirmed figures as a curve of one point, or None if it has none."""
    return curve_of(item.confirmed) if is_result(item) and item.confirmed is not None else None


def labelled(items: Any) -> dict[str | None, Any]:
    """Return a dict with its labels as text, or anything else under the label None."""
    if isinstance(items, xr.Dataset) or not isinstance(items, Mapping):
        return {None: items}
    if not items:
        raise ValueError("The dict is empty. Give it a label for each result or Dataset.")
    if len(set(map(str, items))) < len(items):
        raise ValueError(f"The labels {listed(items)} repeat as text. Make them differ.")
    return {str(label): item for label, item in items.items()}


def match_labels(simulated: Any, items: dict[str | None, Any]) -> dict[str | None, Any]:
    """Return `simulated` under the labels of the curves that it checks."""
    by_label = {} if simulated is None else labelled(simulated)
    if not set(by_label) <= set(items):
        labels = [label for label in items if label is not None]
        needed = f"a dict with labels among {listed(labels)}" if labels else "one Dataset"
        raise ValueError(f"simulated must match the curves that it checks. Give {needed}.")
    return by_label


def gather(items: dict[str | None, Any], read: Callable[[Any], Any]) -> xr.Dataset | None:
    """Return what `read` gives for each item as one Dataset, or None if it gives nothing.

    Labelled items are joined along `design`, with NaN where one has no value.
    """
    datasets = {label: data for label, item in items.items() if (data := read(item)) is not None}
    if None in datasets or not datasets:
        return datasets.get(None)
    dims = {tuple(sorted(set(data.dims) - {"analysis"})) for data in datasets.values()}
    if len(dims) > 1:
        kinds = " and ".join(map(str, sorted(dims)))
        raise ValueError(
            f"The Datasets have different dimensions: {kinds}. Select from them until they agree, "
            "or plot them apart."
        )
    if DESIGN in dims.pop():
        raise ValueError(f"A dict's labels become the dimension {DESIGN!r}. Rename your own.")
    parts = [
        _numeric_variables(data).expand_dims({DESIGN: [label]}) for label, data in datasets.items()
    ]
    joined = xr.concat(parts, DESIGN, data_vars="all", join="outer", combine_attrs="drop")
    counted = {counted_in(data) for data in datasets.values()}
    return joined.assign_attrs(n_counts=counted.pop() if len(counted) == 1 else "n")


def _numeric_variables(data: xr.Dataset) -> xr.Dataset:
    return data[[name for name in data if data[name].dtype.kind in "biuf"]].astype(float)


def further_dims(values: xr.DataArray) -> list[str]:
    return [str(dim) for dim in values.dims if dim not in ("n", "analysis")]


def size_axis(curve: xr.Dataset, name: str) -> tuple[str, str]:
    """Return the dimension along x and its label: n, unless there is one n and a grid to show."""
    if curve.sizes["n"] == 1:
        for dim in further_dims(curve[name]):
            if curve[dim].dtype.kind in "iuf" and curve.sizes[dim] > 1:
                return dim, f"{dim} (n = {curve['n'].item()})"
    return "n", size_label(curve.sizes.get("analysis", 1), counted_in(curve))


def size_label(analyses: int, counted: str) -> str:
    """Return the label of an axis of n, for a design with so many analyses."""
    if counted == "total":
        return "Subjects to enrol"
    return counted.capitalize() + " at the first analysis" * (analyses > 1)


def analysis_size_label(counted: str) -> str:
    """Return the label of an axis on which each analysis is at its size, and not at n."""
    return size_label(1, counted) + " at the analysis" * (counted != "total")


def counted_in(curve: xr.Dataset) -> str:
    """Return what the curve's n counts."""
    return curve.attrs.get("n_counts", "sample size")


def checked_var_names(var_names: Any, available: Sequence[str]) -> list[str]:
    """Return `var_names` as a list, after checking that they are available."""
    names = list(var_names) if isinstance(var_names, list | tuple) else [var_names]
    if not names or any(name not in available for name in names):
        raise ValueError(f"var_names must be among {listed(available)}, not {var_names!r}.")
    return list(dict.fromkeys(names))


def targets_by_panel(target: Any, names: Sequence[str]) -> dict[str, float]:
    """Return the target of each panel. A single number is that of the first."""
    if target is None:
        return {}
    given = target if isinstance(target, Mapping) else {names[0]: target}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"target names {listed(unknown)}, but the panels are {listed(names)}.")
    return {name: probability("target", value) for name, value in given.items()}
