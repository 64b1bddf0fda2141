"""The options of the plots, for a result and for what they take in its place."""

import matplotlib.pyplot as plt
import numpy as np

import pymc_gpdesign as gpd

from .comparing import Change, Made, of, public_callables, under
from .entry_points import RESULT, SIMS, changes, settings
from .trials import RULES, rules_of

CURVE = Made(
    lambda arguments: gpd.operating_characteristics(SIMS.make(arguments), rules_of(arguments))
)
# Each plot, with the trial that it shows and what it takes in place of a result.
PLOTS = {
    "plot_power": ("a floor", CURVE),
    "plot_stopping": ("a floor", CURVE),
    "plot_claims": ("hypotheses", CURVE),
    "plot_arms": ("arms", CURVE),
    "plot_boundaries": ("hypotheses", SIMS),
    "plot_lines": ("hypotheses", SIMS),
    "plot_diagnostics": ("hypotheses", SIMS),
}


def _drawn(collection):
    """Return the coordinates and the words in a plot."""
    if collection.backend != "matplotlib":
        return collection.backend
    figure = collection.viz["figure"].item()
    marks = [
        [
            *(np.asarray(line.get_xydata()) for line in axes.lines),
            *(np.asarray(each.get_offsets()) for each in axes.collections),
            *(path.vertices for each in axes.collections for path in each.get_paths()),
            axes.get_xlabel(),
        ]
        for axes in figure.axes
    ]
    plt.close("all")
    return figure.get_size_inches(), marks


def _plot(owner):
    def plot(arguments):
        options = of(arguments, owner)
        return public_callables()[owner](**options.pop("pc_kwargs", {}), **options)

    return plot


SETTINGS, CHANGES = [], []
for owner, (trial, stored) in PLOTS.items():
    plot, rules = (
        _plot(owner),
        {"rules": RULES} if owner in ("plot_boundaries", "plot_lines") else {},
    )
    earlier = Made(lambda given, o=owner: _plot(o)(given | {f"{o}.plot_collection": None}))
    for mode, source in (("stored", {"result": stored, **rules}), ("a result", {"result": RESULT})):
        SETTINGS += settings(
            owner,
            [trial],
            under(owner, **source),
            mode,
            lambda given, plot=plot: _drawn(plot(given)),
        )
    CHANGES += changes(
        owner,
        plot_collection=earlier,
        backend="plotly",
        visuals={"xlabel": False},
        pc_kwargs={"figure_kwargs": {"figsize": (5, 3)}},
    )
SETTINGS += settings(
    "plot_lines",
    ["a random truth"],
    under("plot_lines", result=SIMS),
    run=lambda given: _drawn(_plot("plot_lines")(given)),
)
CHANGES += [
    *changes("plot_power", simulated=CURVE, target=0.5, ci_prob=0.5),
    Change("plot_power.var_names", "power", only_in="a result"),  # a curve has no other
    *changes("plot_stopping", against="sample_size", simulated=CURVE, target=0.5),
    *changes("plot_stopping", var_names="success"),
    *changes("plot_stopping", {"against": "analysis", "n": 24}, n=36, ci_prob=0.5),
    *changes("plot_claims", ci_prob=0.5),
    *changes("plot_arms", ci_prob=0.5),
    *changes("plot_boundaries", rules=gpd.Rules(success=0.7), paths=5, random_seed=1),
    *changes("plot_boundaries", {"n": 24}, n=36),
    *changes("plot_boundaries", hypothesis="b"),
    *changes("plot_lines", rules=gpd.Rules(success=0.7), n=[24, 30], analysis=1, quantiles=0.3),
    *changes("plot_lines", lines="logit", hypothesis="b"),
    *changes("plot_lines", {}, "a random truth", bins=2),
    *changes("plot_diagnostics", ci_prob=0.5, hypothesis="b"),
]
