"""Estimated probabilities as lines in bands, with the simulations that check them as points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas
from pymc_gpdesign.presentation.plots.parts.legend import SOURCE
from pymc_gpdesign.presentation.plots.parts.marks import (
    DASHED,
    DIAMOND,
    DOTTED,
    GREY,
    PAPER,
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
    "direct": {"key": "simulated directly", "marker": DIAMOND, "facecolor": PAPER},
    "confirmed": {"key": "confirmed", "marker": TRIANGLE, "diameter": 8},
}


class Estimates(NamedTuple):
    """The variables `names` against `x`, in lines that run `along` a dimension."""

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
        pen, curve = canvas.pen, self.curve
        estimated = self._marks(curve, "estimated", z)
        canvas.draw("band", pen.band, estimated, alpha=0.2)
        alone = curve.sizes[self.along] == 1
        canvas.draw("line", pen.line, estimated, key="" if alone or canvas.series else "estimated")
        # A line of one point would not show.
        counted = (curve.get("simulated", xr.DataArray(0)) == 1) | alone
        # The error rate may have been simulated at other sizes than power.
        names = [name for name in self.names if alone or name != "type_i_error"]
        if names and counted.any():
            shown = curve.assign({name: curve[name].where(counted) for name in names})
            points = self._marks(shown, "estimated", z)[names]
            key = "estimated" if alone else "simulated sizes"
            canvas.draw("simulated", pen.points, points, key=key, diameter=5)
        for source, style in CHECKS.items():
            if (data := getattr(self, source)) is not None:
                points = self._marks(self._comparable(data), source, z)
                canvas.draw(f"{source}_interval", pen.interval, points)
                canvas.draw(source, pen.points, points, **style)

    def _comparable(self, data: xr.Dataset) -> xr.Dataset:
        names = [name for name in self.names if name in data]
        if not names:
            raise ValueError(f"simulated has none of {listed(self.names)}. Add one to it.")
        own, theirs = (sorted(map(str, d[names[0]].dims)) for d in (self.curve, data))
        if own != theirs:
            raise ValueError(
                f"simulated is over {listed(theirs)} and the curves are over {listed(own)}. Give "
                "them the same dimensions."
            )
        fixed = [dim for dim in own if dim != self.along]
        for dim in fixed:
            if len(extra := data.indexes[dim].difference(self.curve.indexes[dim])):
                raise ValueError(
                    f"simulated has {dim} = {listed(extra.tolist())}, which the curves lack. "
                    "Select the values that they share."
                )
        return data

    def _marks(self, data: xr.Dataset, source: str, z: float) -> xr.Dataset:
        data = data.sortby(self.along)
        names = [name for name in self.names if name in data]
        errors = xr.Dataset({name: z * data[f"{name}_se"] for name in names})
        packed = marks(data[self.x], data[names], self.along, errors)
        is_x = xr.DataArray([True, False, False, False], dims=PART)
        return packed.where(
            is_x, packed.clip(0, None if "expected_arm_n" in names else 1)
        ).expand_dims({SOURCE: [source]})


def draw_targets(canvas: Canvas, goals: xr.Dataset) -> None:
    if goals:
        style = {"color": GREY, "width": 1, "linestyle": DASHED}
        canvas.draw("target", canvas.pen.hline, marks(0, goals), key="target", **style)


def draw_recommended(canvas: Canvas, sizes: xr.Dataset) -> None:
    """Grey if there is one size, and in each design's colour if there are several."""
    style = {"width": 1.5, "linestyle": DOTTED} | ({} if sizes.dims else {"color": GREY})
    canvas.draw("recommended", canvas.pen.vline, marks(0, sizes), key="recommended n", **style)
