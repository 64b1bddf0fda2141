"""The lines that carry the quantiles of PP from the simulated sizes to others."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logit

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, probability, whole_number
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.curves import is_result, size_label
from pymc_gpdesign.presentation.plots.parts.estimates import draw_recommended
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.presentation.plots.parts.marks import DASHED, marks
from pymc_gpdesign.presentation.plots.parts.probability_axis import TAILS, label_axis, position
from pymc_gpdesign.presentation.plots.parts.trials import (
    BOUNDARIES,
    boundaries,
    chosen_hypothesis,
    rules_of,
    sims_of,
)
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.protocol import check_sizes
from pymc_gpdesign.trial.rules import Rules

VISUALS = ("line", "simulated", "success_boundary", "futility_boundary", "recommended")
POINTS = 25


def plot_lines(
    result: Any,
    rules: Rules | None = None,
    *,
    n: Iterable[int] | None = None,
    analysis: int | Sequence[int] | None = None,
    quantiles: float | Sequence[float] = (0.05, 0.1, 0.2, 0.5, 0.8),
    lines: str | None = None,
    bins: int = defaults.BINS,
    hypothesis: str | None = None,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot quantiles of PP against n, with the simulated sizes as points and the thresholds.

    With one analysis, power reaches 0.8 where the 0.2 quantile crosses the threshold. With
    several, the quantiles are those of all trials, as if none had stopped.

    Parameters
    ----------
    result : SampleSize or xarray.Dataset
        From `find_sample_size`, whose alternative is shown, or from `simulate` at several sizes.
    rules : Rules, optional
        By default the result's. Simulations without rules show no threshold.
    n : sequence of int, optional
        Sizes of the first analysis; by default a range around the simulated ones.
    analysis : int or sequence of int, optional
        A panel for each, counting from 1; by default the final one.
    quantiles : float or sequence of float
    lines : {"probit", "logit"}, optional
        The lines, and the scale of the y axis; by default the result's, or else "probit".
    bins : int
        As in `operating_characteristics`.
    hypothesis : str, optional
        Which of several to show; by default the first.
    visuals : dict, optional
        Keyword arguments, or False, for: line, simulated, success_boundary, futility_boundary,
        recommended, title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> gpd.plot_lines(result, quantiles=[0.1, 0.5], lines="logit").savefig("lines.png")
    """
    styles, stored = check_visuals(visuals, VISUALS), StoredTrials(sims_of(result))
    stored.require_all_analyses("lines")
    if lines is None:
        lines = result.curve.attrs.get("lines", "probit") if is_result(result) else "probit"
    analysis_count, rules = stored.sims.sizes["analysis"], rules_of(result, rules)
    analyses = _checked_analyses(analysis_count if analysis is None else analysis, analysis_count)
    shares = sorted({probability("quantiles", share) for share in _as_list("quantiles", quantiles)})
    sizes = _sizes_to_show(result, stored.sizes, n)
    h, title = chosen_hypothesis(stored, hypothesis)
    logits = _logit_quantiles(
        Lines(stored.alone(h), LineOptions(lines, bins)), sizes, analyses, shares
    )
    heights = xr.Dataset({"pp": position(logits, lines)})
    levels = None
    if rules is not None:
        levels = boundaries(stored.thresholds(rules), h)[["pp"]].sel(analysis=analyses)
        levels = levels.where((levels > 0) & (levels < 1)).map(lambda p: position(logit(p), lines))

    if plot_collection is None:
        cols = {"cols": ["__variable__", "analysis"]} if analysis_count > 1 else {}
        plot_collection = new_collection(heights, ["quantile"], backend, cols | pc_kwargs)
    canvas = Canvas(plot_collection, heights, styles)
    pen, x = canvas.pen, heights["n"]
    canvas.draw("line", pen.line, marks(x, heights, "n"))
    simulated = marks(x, heights.where(x.isin(stored.sizes)), "n")
    canvas.draw("simulated", pen.points, simulated, key="simulated sizes")
    all_heights = heights["pp"].values.ravel()
    if levels is not None:
        for boundary, style in BOUNDARIES.items():
            level = marks(0, levels.sel(boundary=boundary))
            canvas.draw(f"{boundary}_boundary", pen.hline, level, linestyle=DASHED, **style)
        all_heights = np.append(all_heights, levels["pp"])
    if is_result(result):
        draw_recommended(canvas, xr.Dataset({"pp": result.n}))
    # A probability of 0 or 1 is stored as a huge logit, which would flatten everything else.
    furthest = -position(logit(min(TAILS)), lines)
    low, high = np.clip(
        [np.nanmin(all_heights), np.nanmax(all_heights)], -furthest, furthest
    ).tolist()
    canvas.each_panel(lambda _, target: label_axis(pen, target, low, high, lines))
    return canvas.finish(
        {"pp": pen.literal(f"PP{f' of {title}' * bool(title)} ({lines} scale)")},
        size_label(analysis_count, stored.counted),
    )


def _as_list(name: str, values: Any) -> list:
    values = limited_length(name, values, limits.LIST_LENGTH)
    items = np.ravel(list(values) if isinstance(values, set) else values).tolist()
    if not items:
        raise ValueError(f"{name} is empty. Give one value, or several.")
    return items


def _checked_analyses(analysis: Any, total: int) -> list[int]:
    analyses = sorted(
        {whole_number("analysis", t, most=limits.LOOKS) for t in _as_list("analysis", analysis)}
    )
    if analyses[-1] > total:
        raise ValueError(f"There is no analysis {analyses[-1]}. Choose from 1 to {total}.")
    return analyses


def _sizes_to_show(result: Any, simulated: list[int], n: Any) -> list[int]:
    """Return the sizes asked for, or else a default range, with the simulated ones among them."""
    if n is None:
        must_cover = [*simulated, result.n] if is_result(result) else simulated
        n = np.linspace(max(0.75 * min(must_cover), 1), 1.2 * max(must_cover), POINTS).round()
    sizes = check_sizes(n)
    return sorted({*sizes, *(size for size in simulated if min(sizes) <= size <= max(sizes))})


def _logit_quantiles(
    lines: Lines, sizes: list[int], analyses: list[int], shares: list[float]
) -> xr.DataArray:
    """Return the quantiles of the logit of PP, over (n, analysis, quantile)."""

    def at(n: int) -> np.ndarray:
        views = lines.at(n)
        quantiles = [
            [np.nanquantile(view.evidence.hypotheses[0].logit_pp(t - 1), shares) for t in analyses]
            for view in views
        ]
        return np.average(quantiles, axis=0, weights=[view.weight for view in views])

    coords = {"n": sizes, "analysis": analyses, "quantile": shares}
    return xr.DataArray([at(n) for n in sizes], coords, list(coords))
