"""Subjects by arm, against the sample size."""

from typing import Any

from pymc_gpdesign import defaults
from pymc_gpdesign.presentation.plots.parts.by_size import plot_by_size
from pymc_gpdesign.presentation.plots.parts.canvas import Visuals

LABELS = {"expected_arm_n": "Mean subjects"}


def plot_arms(
    result: Any,
    *,
    ci_prob: float = defaults.CI_PROB,
    plot_collection: Any = None,
    backend: str | None = None,
    visuals: Visuals = None,
    **pc_kwargs: Any,
) -> Any:
    """Plot the mean number of subjects that each arm gets.

    Parameters
    ----------
    result : SampleSize, xarray.Dataset or dict
        As in `plot_power`, for a design with `arms`.
    ci_prob : float
        The coverage of the Monte Carlo intervals.
    visuals : dict, optional
        Keyword arguments, or False, for: band, line, simulated, confirmed, confirmed_interval,
        recommended, title, xlabel, ylabel, legend.
    plot_collection, backend, **pc_kwargs
        As in ArviZ.

    Returns
    -------
    arviz_plots.PlotCollection

    Examples
    --------
    The treated arm gets two subjects for each one of the control's:

    >>> with pm.Model() as two_arm_model:
    ...     arm, y = pm.Data("arm", np.zeros(3, int)), pm.Data("y", np.zeros(3))
    ...     obs = pm.Normal("obs", pm.Normal("effect", 0, 10) * arm, 1, observed=y)
    >>> arms = gpd.Arms(["control", "treated"], control="control", ratio=(1, 2))
    >>> two_arms = gpd.Design(two_arm_model, target="effect", lower=0, arms=arms, method="laplace")
    >>> scenario = gpd.Scenario(lambda rng, n, truth, arm: {"y": rng.normal(truth * arm)}, 0.3)
    >>> trials = gpd.simulate(
    ...     two_arms, scenario, n=[60, 120], reps=500, random_seed=1, progressbar=False
    ... )
    >>> curve = gpd.operating_characteristics(trials, gpd.Rules(success=0.975))
    >>> gpd.plot_arms(curve).savefig("arms.png")
    """
    return plot_by_size(
        result,
        LABELS,
        needs="arms",
        ci_prob=ci_prob,
        plot_collection=plot_collection,
        backend=backend,
        visuals=visuals,
        pc_kwargs=pc_kwargs,
    )
