"""Estimated probabilities as lines in bands, with the simulations that check them as points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas
from pymc_gpdesign.presentation.plots.parts.legend import SOURCE
from pymc_gpdesign.presentation.plots.parts.marks import (
    BACKGROUND,
    DASHED,
    DIAMOND,
    DOTTED,
    GREY,
    PART,
    TRIANGLE,
    marks,
)

VISUALS = (
    "band",
    "line",
    "simulated",
    "direct",
    "direct_interval",
    "confirmed",
    "confirmed_interval",
    "target",
)
CHECKS: dict[str, dict[str, Any]] = {
    "direct": {"key": "simulated directly", "marker": DIAMOND, "facecolor": BACKGROUND},
    "confirmed": {"key": "confirmed", "marker": TRIANGLE, "diameter": 8},
}


class Estimates(NamedTuple):
    """The curves of a plot, and the simulations that check them.

    Attributes
    ----------
    curve : xarray.Dataset
        The estimated operating characteristics.
    confirmed, direct : xarray.Dataset or None
        The figures of a result's confirmation, and those that the user simulated directly.
    names : sequence of str
        The variables to plot, in a panel each.
    x : str
        The variable on the x axis.
    along : str
        The dimension along which each line runs.
    """

    curve: xr.Dataset
    confirmed: xr.Dataset | None
    direct: xr.Dataset | None
    names: Sequence[str]
    x: str
    along: str

    @property
    def series(self) -> list[str]:
        """The dimensions that tell the lines apart."""
        dims = [str(dim) for dim in self.curve[self.names[0]].dims if dim not in ("n", self.along)]
        return sorted(dims, key=lambda dim: dim != "analysis")

    @property
    def frame(self) -> xr.Dataset:
        """The data of the PlotCollection."""
        checks = [name for name in ("confirmed", "direct") if getattr(self, name) is not None]
        estimated = self.curve[list(self.names)].expand_dims({SOURCE: ["estimated"]})
        return estimated.reindex({SOURCE: ["estimated", *checks]})

    def draw(self, canvas: Canvas, z: float) -> None:
        """Draw the lines and points, with bands and intervals of `z` standard errors."""
        pen, curve = canvas.pen, self.curve
        estimated = self._marks(curve, "estimated", z)
        canvas.draw("band", pen.band, estimated, alpha=0.2)
        is_one_point = curve.sizes[self.along] == 1
        canvas.draw(
            "line", pen.line, estimated, key="" if is_one_point or canvas.series else "estimated"
        )
        # A line of one point would not show.
        has_point = (curve.get("simulated", xr.DataArray(0)) == 1) | is_one_point
        # The error rate may have been simulated at other sizes than power.
        names = [name for name in self.names if is_one_point or name != "type_i_error"]
        if names and has_point.any():
            at_points = curve.assign({name: curve[name].where(has_point) for name in names})
            points = self._marks(at_points, "estimated", z)[names]
            key = "estimated" if is_one_point else "simulated sizes"
            canvas.draw("simulated", pen.points, points, key=key, diameter=5)
        for source, style in CHECKS.items():
            if (data := getattr(self, source)) is not None:
                points = self._marks(self._comparable(data), source, z)
                canvas.draw(f"{source}_interval", pen.interval, points)
                canvas.draw(source, pen.points, points, **style)

    def _comparable(self, data: xr.Dataset) -> xr.Dataset:
        """Return the simulated figures, after checking that they match the curves."""
        names = [name for name in self.names if name in data]
        if not names:
            raise ValueError(f"simulated has none of {listed(self.names)}. Add one to it.")
        curve_dims, data_dims = (sorted(map(str, d[names[0]].dims)) for d in (self.curve, data))
        if curve_dims != data_dims:
            raise ValueError(
                f"simulated is over {listed(data_dims)} and the curves are over "
                f"{listed(curve_dims)}. Give them the same dimensions."
            )
        series_dims = [dim for dim in curve_dims if dim != self.along]
        for dim in series_dims:
            if len(extra := data.indexes[dim].difference(self.curve.indexes[dim])):
                raise ValueError(
                    f"simulated has {dim} = {listed(extra.tolist())}, which the curves lack. "
                    "Select the values that they share."
                )
        return data

    def _marks(self, data: xr.Dataset, source: str, z: float) -> xr.Dataset:
        """Return the data ready to draw, with intervals cut to the values that are possible."""
        data = data.sortby(self.along)
        names = [name for name in self.names if name in data]
        errors = xr.Dataset({name: z * data[f"{name}_se"] for name in names})
        packed = marks(data[self.x], data[names], self.along, errors)
        is_x = xr.DataArray([True, False, False, False], dims=PART)
        highest = None if "expected_arm_n" in names else 1
        clipped = packed.where(is_x, packed.clip(0, highest))
        return clipped.expand_dims({SOURCE: [source]})


def draw_targets(canvas: Canvas, targets: xr.Dataset) -> None:
    """Draw a horizontal line at the target of each panel that has one."""
    if targets:
        style = {"color": GREY, "width": 1, "linestyle": DASHED}
        canvas.draw("target", canvas.pen.hline, marks(0, targets), key="target", **style)


def draw_recommended(canvas: Canvas, sizes: xr.Dataset) -> None:
    """Draw a vertical line at the recommended n: grey for one design, or in each one's colour."""
    style = {"width": 1.5, "linestyle": DOTTED} | ({} if sizes.dims else {"color": GREY})
    canvas.draw("recommended", canvas.pen.vline, marks(0, sizes), key="recommended n", **style)
