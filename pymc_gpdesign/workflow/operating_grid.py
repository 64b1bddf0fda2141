"""Operating characteristics over a grid of effects and nuisance values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import (
    check_limit,
    instance,
    limited_length,
    listed,
    probability,
    whole_number,
)
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.simulation.preparation import prepared_job
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.characteristics import characteristics, with_performance
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import warning_messages
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.trial.analysis import announce_methods, method_counts, share_attributes
from pymc_gpdesign.trial.design import Design, thresholds_of
from pymc_gpdesign.trial.protocol import check_sizes
from pymc_gpdesign.trial.rules import Rules, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario

# The result's own names that a user might pick for an axis.
RESERVED_NAMES = (
    *("n", "analysis", "quantile", "power", "success", "futility", "ended", "bias", "mse"),
    *("coverage", "sample_size", "simulated", "mean_truth", "in_h1"),
    *("hypothesis", "arm", "claimed", "dropped", "leading"),
)


@explains_lack_of_memory
@logs_each_message_once
def operating_grid(
    design: Design,
    scenario: Callable[..., Scenario],
    rules: Rules,
    n: int | Iterable[int],
    *,
    over: Mapping[str, Iterable[Any]],
    reps: int = defaults.REPS,
    predictive_draws: int = defaults.PREDICTIVE_DRAWS,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    ci_prob: float = defaults.CI_PROB,
    max_failed: float = defaults.MAX_FAILED,
) -> xr.Dataset:
    """Simulate fixed rules directly under every combination of some values.

    Parameters
    ----------
    scenario : callable
        Takes one value for each name in `over`, by keyword, and returns a `Scenario`.
    over : dict
        For each name, its numbers or strings.
    n, reps, predictive_draws, ci_prob, max_failed, cores, progressbar, executor, checkpoint
        As in `simulate`.
    random_seed : int or numpy.random.Generator, optional
        The cells share their random numbers, which sharpens comparisons.

    Returns
    -------
    xarray.Dataset
        What `operating_characteristics` gives, with a dimension for each name. `in_h1` is the
        share of trials whose truth lies in H1: where it is 0, `power` is the type I error rate.

    Examples
    --------
    The type I error rate and power, if the outcome's sd is 1 as the model assumes, or larger:

    >>> def scenario(effect, sd):
    ...     return gpd.Scenario(lambda rng, n, truth: {"y": rng.normal(truth, sd, n)}, effect)
    >>> grid = gpd.operating_grid(
    ...     design,
    ...     scenario,
    ...     rules,
    ...     n=40,
    ...     over={"effect": [0, 0.3], "sd": [1, 1.5]},
    ...     reps=500,
    ...     random_seed=1,
    ...     progressbar=False,
    ... )
    >>> dict(grid["power"].sizes)
    {'effect': 2, 'sd': 2, 'n': 1}
    """
    instance("design", design, Design)
    sizes, reps = sorted(set(check_sizes(n))), whole_number("reps", reps, most=limits.REPS)
    axes, ci_prob = _checked_axes(over), probability("ci_prob", ci_prob)
    thresholds = thresholds_of(design, rules)
    if not callable(scenario):
        raise TypeError(f"scenario must be a function of {listed(axes)} that returns a Scenario.")
    execution = Execution(
        cores=cores,
        progressbar=progressbar,
        executor=executor,
        checkpoint=checkpoint,
        max_failed=max_failed,
    )
    runner = Runner(random_seed, execution)
    scenarios = {}
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        scenarios[", ".join(f"{name}={value!r}" for name, value in cell.items())] = scenario(**cell)
    job = prepared_job(
        runner,
        design,
        {f"scenario at {label}": cell_scenario for label, cell_scenario in scenarios.items()},
        rules=rules,
        sizes=sizes,
        held_trials=len(sizes) * reps,
        predictive_draws=predictive_draws,
        settings={
            "function": "operating_grid",
            "over": axes,
            "rules": rules_to_json(rules),
            "ci_prob": ci_prob,
        },
    )
    cells, warning_texts, fit_counts = [], [], []
    with runner.expecting(len(scenarios) * len(sizes) * reps):
        for label, cell_scenario in scenarios.items():
            job = replace(job, scenario=cell_scenario, stop_under=rules)
            sims = runner.run(role=label, job=job, sizes=sizes, reps=reps, label=label)
            warning_texts += warning_messages(
                fit_checks(sims)
                + approximation_checks(sims, thresholds.used)
                + shortfall_checks(sims),
                f"At {label}: ",
            )
            fit_counts.append(method_counts(sims))
            cells.append(_cell_characteristics(sims, rules, ci_prob))
    for text in warning_texts:
        warn(text)
    shares = share_attributes(*fit_counts)
    announce_methods(shares)
    grid = _join_cells(cells, axes).assign(sample_size=sims["sample_size"])
    return grid.assign_attrs(
        format_attributes("operating characteristics") | job.methods.attributes() | shares,
        rules=rules_to_json(rules),
    )


def _join_cells(cells: list[xr.Dataset], axes: dict[str, list]) -> xr.Dataset:
    """Return the cells as one Dataset. They come in the order of ``itertools.product``."""
    for name, axis in reversed(axes.items()):
        index = xr.DataArray(axis, dims=name)
        rows = (cells[start : start + len(axis)] for start in range(0, len(cells), len(axis)))
        cells = [
            xr.concat(row, index, data_vars="all", combine_attrs="drop_conflicts") for row in rows
        ]
    return cells[0]


def _checked_axes(over: Mapping[str, Iterable[Any]]) -> dict[str, list]:
    """Return the values of each of the grid's axes, as plain numbers or strings."""
    if not (isinstance(over, Mapping) and over):
        raise ValueError("over must be a dict such as {'effect': [0, 0.2], 'sd': [1, 2]}.")
    axes = {}
    for name, given in over.items():
        given = limited_length(f"over[{name!r}]", given, limits.GRID_POINTS)
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        values = [item.item() if isinstance(item, np.generic) else item for item in items]
        of_one_type = any(all(isinstance(v, kind) for v in values) for kind in (str, int | float))
        if not (values and of_one_type and len(set(values)) == len(values)):
            raise ValueError(f"over[{name!r}] must list distinct numbers, or distinct strings.")
        if name in RESERVED_NAMES:
            raise ValueError(f"The result itself uses the name {name!r}. Choose another in `over`.")
        axes[name] = values
    points = math.prod(map(len, axes.values()))
    check_limit("The number of combinations in `over`", points, limits.GRID_POINTS)
    return axes


def _cell_characteristics(sims: xr.Dataset, rules: Rules, ci_prob: float) -> xr.Dataset:
    """Return the operating characteristics of one cell, with `mean_truth` and `in_h1`."""
    stored = StoredTrials(sims)
    figures = characteristics(Lines(stored), stored.sizes, [rules] * len(stored.sizes), ci_prob)
    intervals = stored.protocol.statements[0].parts
    holds = sims["holds"] if "holds" in sims else intervals[0].inside_by(sims["truth"]) > 0
    return with_performance(figures, stored, rules).assign(
        mean_truth=sims["truth"].mean("rep"),
        in_h1=holds.mean("rep"),
    )
