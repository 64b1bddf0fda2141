"""Decision boundaries over the paths of simulated trials."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logit

from pymc_gpdesign.common.argument_checks import whole_number
from pymc_gpdesign.common.limits import REPS, SUBJECTS
from pymc_gpdesign.presentation.plots.parts.canvas import Canvas, Visuals, check_visuals
from pymc_gpdesign.presentation.plots.parts.curves import is_result
from pymc_gpdesign.presentation.plots.parts.layout import new_collection
from pymc_gpdesign.presentation.plots.parts.marks import marks
from pymc_gpdesign.presentation.plots.parts.probability_axis import TAILS, label_axis, position
from pymc_gpdesign.presentation.plots.parts.trials import (
    BOUNDARIES,
    boundaries,
    chosen_hypothesis,
    rules_of,
    sims_of,
)
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.predictive import predictive_probabilities
from pymc_gpdesign.trial.decisions import Outcomes, decide
from pymc_gpdesign.trial.rules import Rules

LABELS = {
    "pp": "Posterior probability, PP",
    "ip": "Interim predictive, IP",
    "fp": "Final predictive, FP",
}
OUTCOME_COLOURS = {"success": "#009e73", "futility": "#d55e00", "inconclusive": "#7a869a"}
VISUALS = ("path", "start", "end", "success_boundary", "futility_boundary")
# In analyses: how far the trials are spread to each side, and how far a boundary extends.
JITTER, BOUNDARY_HALF_WIDTH = 0.2, 0.4
# From this many analyses on, the panels are one above another.
STACKED_FROM = 6


def plot_boundaries(
    result: Any,
    rules: Rules | None = None,
    *,
    n: int | None = None,
    paths: int = 40,
    random_seed: Any = 0,
    hypothesis: str | None = None,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the thresholds over sample trials, each ending where it stops and coloured by outcome.

    There is a panel for each summary that the rules use, on the probit scale. Values beyond its
    ends are drawn at the ends. Simulations run with `stop_under` have the panel of PP alone.

    Parameters
    ----------
    result : SampleSize or xarray.Dataset
        From `find_sample_size`, whose alternative is shown, or from `simulate`.
    rules : Rules, optional
        By default the result's, or those of `stop_under`.
    n : int, optional
        A simulated size; by default the nearest to the recommendation, or else the largest.
    paths : int
        How many trials to draw, at most.
    random_seed : int, numpy.random.Generator or None
        Chooses the trials.
    hypothesis : str, optional
        Which of several to show; by default the first.
    visuals : dict, optional
        Keyword arguments, or False, for: path, start, end, success_boundary, futility_boundary,
        title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    >>> gpd.plot_boundaries(null_sims, rules, paths=100).savefig("null.png")
    """
    styles, stored = check_visuals(visuals, VISUALS), StoredTrials(sims_of(result))
    if (rules := rules_of(result, rules)) is None:
        raise ValueError(
            "Simulations hold no thresholds. Give rules, such as Rules(success=0.975)."
        )
    thresholds, n = stored.thresholds(rules), _size_to_show(result, stored.sizes, n)
    sims = _sample_trials(
        stored.sims.sel(n=[n]), whole_number("paths", paths, most=REPS), random_seed
    )
    h, title = chosen_hypothesis(stored, hypothesis)
    levels = boundaries(thresholds, h)
    names = [name for name in LABELS if levels[name].notnull().any()]
    titles = dict.fromkeys(names, title) if title else {}
    if "stop_under" in sims.attrs and names != ["pp"]:
        names, titles = ["pp"], {"pp": "IP and FP were not kept (stop_under)"}
    heights = _path_heights(sims, rules, names).isel(hypothesis=h, drop=True, missing_dims="ignore")
    limits = {name: _axis_limits(levels[name].values) for name in names}
    for name, (low, high) in limits.items():
        heights[name] = heights[name].clip(low, high)
        levels[name] = position(logit(levels[name])).clip(low, high)
    trial_paths, is_end = _by_outcome(heights, decide(StoredTrials(sims).at(n), thresholds), h)

    analyses = sims.sizes["analysis"]
    if plot_collection is None:
        stacked = analyses >= STACKED_FROM
        defaults: dict[str, Any] = {"col_wrap": 1} if stacked else {}
        if "aes" not in pc_kwargs:
            defaults["aes"] = {"color": ["outcome"]}
            defaults["color"] = [
                OUTCOME_COLOURS[outcome] for outcome in trial_paths["outcome"].values
            ]
        panel = (8.0, 3.0 if len(names) > 1 else 4.2) if stacked else None
        plot_collection = new_collection(
            trial_paths, ["outcome"], backend, defaults | pc_kwargs, panel
        )
    canvas = Canvas(plot_collection, trial_paths, styles)
    pen, count = canvas.pen, trial_paths.sizes["rep"]
    jitter = xr.DataArray(np.linspace(-JITTER, JITTER, count + 2)[1:-1], dims="rep")
    x = trial_paths["analysis"] + jitter
    canvas.draw("path", pen.line, marks(x, trial_paths, "analysis"), alpha=0.45, width=1)
    starts = marks(x, trial_paths.where(trial_paths["analysis"] == 1), "analysis")
    canvas.draw("start", pen.points, starts, diameter=2.5)
    stops = marks(x, trial_paths.where(is_end), "analysis")
    canvas.draw("end", pen.points, stops, key="trial ends", diameter=5)
    boundary_x = levels["analysis"] + xr.DataArray(
        [-BOUNDARY_HALF_WIDTH, BOUNDARY_HALF_WIDTH], dims="side"
    )
    for boundary, style in BOUNDARIES.items():
        steps = marks(boundary_x, levels[names].sel(boundary=boundary), "side")
        canvas.draw(f"{boundary}_boundary", pen.line, steps, width=2.5, **style)
    canvas.number_analyses(analyses)
    canvas.each_panel(lambda name, target: label_axis(pen, target, *limits[name], clipped=True))
    ylabels = {name: LABELS[name] for name in names}
    return canvas.finish(ylabels, _analysis_label(stored, sims), titles)


def _analysis_label(stored: StoredTrials, sims: xr.Dataset) -> str:
    """Return the x label, which gives the sizes or the dates of the first and final analyses."""
    on_dates = stored.counted == "total"
    planned = np.array(stored.looks if on_dates else sims["sample_size"].values.ravel())
    span = " to ".join(f"{value:.10g}" for value in dict.fromkeys(planned[[0, -1]]))
    unit = "subjects" if stored.counted == "sample size" else stored.counted
    return f"Analysis (at time {span})" if on_dates else f"Analysis ({span} {unit})"


def _size_to_show(result: Any, sizes: list[int], n: int | None) -> int:
    if n is None:
        return min(sizes, key=lambda size: abs(size - result.n)) if is_result(result) else sizes[-1]
    if whole_number("n", n, most=SUBJECTS) not in sizes:
        raise ValueError(
            f"Paths need a simulated size. Choose n from {', '.join(map(str, sizes))}, or "
            f"simulate n={n}."
        )
    return int(n)


def _sample_trials(sims: xr.Dataset, paths: int, random_seed: Any) -> xr.Dataset:
    try:
        rng = np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_seed must be a whole number, a Generator or None, not {random_seed!r}."
        ) from None
    return sims.isel(rep=np.sort(rng.permutation(sims.sizes["rep"])[:paths]))


def _path_heights(sims: xr.Dataset, rules: Rules, names: list[str]) -> xr.Dataset:
    """Return each trial's PP, IP or FP at each analysis, on the probit scale."""
    logits = xr.Dataset({"pp": sims["logit_pp"]})
    if names != ["pp"]:
        logits.update(logit(predictive_probabilities(sims, rules.success)))
    return logits[names].isel(n=0, drop=True).map(position)


def _axis_limits(levels: np.ndarray) -> tuple[float, float]:
    """Return the probits of 0.001 and 0.999, or limits that leave room beyond the thresholds."""
    inner = levels[(levels > 0) & (levels < 1)]

    def end(least: float) -> float:
        tail = max((tail for tail in TAILS if tail <= min(1e-3, least / 5)), default=min(TAILS))
        return float(position(logit(tail)))

    return end(inner.min(initial=1)), -end(1 - inner.max(initial=0))


def _by_outcome(heights: xr.Dataset, outcomes: Outcomes, h: int) -> tuple[xr.Dataset, xr.DataArray]:
    """Return the paths over a new dimension `outcome`, and a mask of where each ends.

    A path runs until hypothesis `h` is settled, and is NaN under the outcomes that it did not have.
    """
    reached = xr.DataArray(
        np.arange(len(outcomes.reached))[:, None] <= outcomes.settled_at[h],
        dims=("analysis", "rep"),
    )
    is_end = reached & ~reached.shift(analysis=-1, fill_value=False)
    final = outcomes.final
    success = final.claimed[h]
    futility = ~success & (final.stopped_for_futility | final.dropped[h])
    has_outcome = xr.DataArray(
        [success, futility, ~success & ~futility],
        {"outcome": list(OUTCOME_COLOURS)},
        ("outcome", "rep"),
    )
    has_outcome = has_outcome.isel(outcome=has_outcome.any("rep"))
    return heights.where(reached & has_outcome), is_end
