"""Operating characteristics over a grid of effects and nuisance values."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, listed, probability, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.simulation.job import Job, Prediction, predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.preflight_checks.pilot import run_pilot
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.characteristics import characteristics, with_performance
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import warnings_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.trial.analysis import announce_methods, method_counts, share_attributes
from pymc_gpdesign.trial.design import Design, thresholds_of
from pymc_gpdesign.trial.protocol import check_distinct, check_sizes
from pymc_gpdesign.trial.rules import Rules, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario

# The result's own names that a user might pick for an axis.
TAKEN = (
    *("n", "analysis", "quantile", "power", "success", "futility", "ended", "bias", "mse"),
    *("coverage", "sample_size", "simulated", "mean_truth", "in_h1"),
    *("hypothesis", "arm", "claimed", "dropped", "leading"),
)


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
    thresholds = thresholds_of(design, rules)
    kinds = predictive_kinds(design, thresholds)
    prediction = Prediction(
        kinds, whole_number("predictive_draws", predictive_draws) if kinds else 0
    )
    if not callable(scenario):
        raise TypeError(f"scenario must be a function of {listed(axes)} that returns a Scenario.")
    check_distinct(sizes, design.looks)
    check_memory(design, sizes[-1], len(sizes) * reps, prediction)
    runner = Runner(random_seed, Execution(cores, progressbar, executor, checkpoint, max_failed))
    scenarios = {}
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        scenarios[", ".join(f"{name}={value!r}" for name, value in cell.items())] = scenario(**cell)
    methods = run_pilot(
        design, list(scenarios.values()), sizes[0], kinds, runner.seed, largest=sizes[-1]
    )
    runner.attach_checkpoint(
        design,
        {f"scenario at {label}": own for label, own in scenarios.items()},
        sizes[0],
        function="operating_grid",
        over=axes,
        rules=rules_to_json(rules),
        predictive_draws=prediction.draws,
        ci_prob=ci_prob,
    )
    methods, cells, problems, counts = runner.resumed_methods(methods), [], [], []
    with runner.expecting(len(scenarios) * len(sizes) * reps):
        for label, own in scenarios.items():
            job = Job(design, own, methods, runner.seed, prediction, rules, ci_prob)
            sims = runner.run(label, job, sizes, reps, label)
            problems += warnings_of(
                fit_checks(sims)
                + approximation_checks(sims, thresholds.used)
                + shortfall_checks(sims),
                f"At {label}: ",
            )
            counts.append(method_counts(sims))
            cells.append(_figures(sims, rules, ci_prob))
    for problem in problems:
        warn(problem)
    for name, axis in reversed(axes.items()):
        index = xr.DataArray(axis, dims=name)
        rows = (cells[start : start + len(axis)] for start in range(0, len(cells), len(axis)))
        cells = [
            xr.concat(row, index, data_vars="all", combine_attrs="drop_conflicts") for row in rows
        ]
    shares = share_attributes(*counts)
    announce_methods(shares)
    grid = cells[0].assign(sample_size=sims["sample_size"])
    return grid.assign_attrs(
        stamp("operating characteristics") | methods.attributes() | shares,
        rules=rules_to_json(rules),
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
    lone_target = stored.protocol.statements[0].parts
    holds = sims["holds"] if "holds" in sims else lone_target[0].inside_by(sims["truth"]) > 0
    return with_performance(found, stored, rules).assign(
        mean_truth=sims["truth"].mean("rep"),
        in_h1=holds.mean("rep"),
    )
