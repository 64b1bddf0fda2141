"""Operating characteristics over a grid of effects and nuisance values."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import instance, listed, probability, warn, whole_number
from pymc_gpdesign.files import PathLike
from pymc_gpdesign.netcdf import stamp
from pymc_gpdesign.simulation.diagnostics import WARNING, fit_checks
from pymc_gpdesign.simulation.forecast import check_memory
from pymc_gpdesign.simulation.pilot import announce, predictive_kinds, run_pilot
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.runner import MAX_FAILED, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.characteristics import CI_PROB, characteristics, with_performance
from pymc_gpdesign.sizing.lines import Lines
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import check_distinct, check_sizes
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.scenario import Scenario

# The result's own names that a user might pick for an axis.
TAKEN = (
    *("n", "analysis", "quantile", "power", "success", "futility", "ended", "bias", "mse"),
    *("coverage", "sample_size", "simulated", "mean_truth", "in_h1"),
)


def operating_grid(
    design: Design,
    scenario: Callable[..., Scenario],
    rules: Rules,
    n: int | Iterable[int],
    *,
    over: Mapping[str, Iterable[Any]],
    reps: int = 10_000,
    predictive_draws: int = 1000,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    ci_prob: float = CI_PROB,
    max_failed: float = MAX_FAILED,
) -> xr.Dataset:
    """Simulate fixed rules directly under every combination of some values.

    Parameters
    ----------
    scenario : callable
        Takes one value for each name in `over`, by keyword, and returns a `Scenario`.
    over : dict
        For each name, its numbers or strings.
    n, reps, predictive_draws, random_seed, cores, progressbar, executor, checkpoint, ci_prob, \
max_failed
        As in `simulate`. The cells share their random numbers, which sharpens comparisons.

    Returns
    -------
    xarray.Dataset
        What `operating_characteristics` gives, with a dimension for each name. `in_h1` is the
        share of trials whose truth lies in H1: where it is 0, `power` is the type I error rate.
    """
    instance("design", design, Design)
    sizes, reps = sorted(set(check_sizes(n))), whole_number("reps", reps)
    axes, ci_prob = _axes(over), probability("ci_prob", ci_prob)
    kinds = predictive_kinds(design, Thresholds.of(rules, len(design.looks)))
    draws = whole_number("predictive_draws", predictive_draws) if kinds else 0
    if not callable(scenario):
        raise TypeError(f"scenario must be a function of {listed(axes)} that returns a Scenario.")
    check_distinct(sizes, tuple(design.looks))
    check_memory(design, sizes[-1], len(sizes) * reps, kinds, draws)
    runner = Runner(random_seed, cores, progressbar, executor, checkpoint, max_failed)
    scenarios = {}
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        scenarios[", ".join(f"{name}={value!r}" for name, value in cell.items())] = scenario(**cell)
    methods = run_pilot(design, list(scenarios.values()), sizes[0], kinds, runner.seed)
    runner.claim_checkpoint(
        design,
        {f"scenario at {label}": own for label, own in scenarios.items()},
        sizes[0],
        function="operating_grid",
        over=axes,
        rules=rules_to_json(rules),
        predictive_draws=draws,
        ci_prob=ci_prob,
    )
    announce(methods)
    cells, problems = [], []
    with runner.expecting(len(scenarios) * len(sizes) * reps):
        for label, own in scenarios.items():
            job = Job(design, own, methods, runner.seed, kinds, draws, rules, ci_prob)
            sims = runner.run(label, job, sizes, reps, label)
            problems += [
                f"At {label}: {c.message}" for c in fit_checks(sims) if c.status == WARNING
            ]
            cells.append(_figures(sims, rules, ci_prob))
    for problem in problems:
        warn(problem)
    for name, axis in reversed(axes.items()):
        index = xr.DataArray(axis, dims=name)
        rows = (cells[start : start + len(axis)] for start in range(0, len(cells), len(axis)))
        cells = [
            xr.concat(row, index, data_vars="all", combine_attrs="drop_conflicts") for row in rows
        ]
    grid = cells[0].assign(sample_size=sims["sample_size"])
    return grid.assign_attrs(
        stamp("operating characteristics") | methods.attributes(), rules=rules_to_json(rules)
    )


def _axes(over: Mapping[str, Iterable[Any]]) -> dict[str, list]:
    if not (isinstance(over, Mapping) and over):
        raise ValueError("over must be a dict such as {'effect': [0, 0.2], 'sd': [1, 2]}.")
    axes = {}
    for name, given in over.items():
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        values = [item.item() if isinstance(item, np.generic) else item for item in items]
        plain = any(all(isinstance(v, kind) for v in values) for kind in (str, int | float))
        if not (values and plain and len(set(values)) == len(values)):
            raise ValueError(f"over[{name!r}] must list distinct numbers, or distinct strings.")
        if name in TAKEN:
            raise ValueError(f"The result itself uses the name {name!r}. Choose another in `over`.")
        axes[name] = values
    return axes


def _figures(sims: xr.Dataset, rules: Rules, ci_prob: float) -> xr.Dataset:
    stored = Stored(sims)
    found = characteristics(Lines(stored), stored.sizes, [rules] * len(stored.sizes), ci_prob)
    lower, upper = stored.bounds
    return with_performance(found, stored, rules).assign(
        mean_truth=sims["truth"].mean("rep"),
        in_h1=((lower < sims["truth"]) & (sims["truth"] < upper)).mean("rep"),
    )
