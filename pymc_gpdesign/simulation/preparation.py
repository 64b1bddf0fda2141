"""The steps between a call's arguments and its first repetition."""

from collections.abc import Mapping, Sequence
from typing import Any

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import whole_number
from pymc_gpdesign.simulation.job import Job, Prediction, predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.preflight_checks.pilot import run_pilot
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.trial.design import Design, thresholds_of
from pymc_gpdesign.trial.protocol import check_distinct
from pymc_gpdesign.trial.rules import Rules, check_interval
from pymc_gpdesign.trial.scenarios import Scenario


def prepared_job(
    runner: Runner,
    design: Design,
    scenarios: Mapping[str, Scenario],
    *,
    rules: Rules | None,
    sizes: Sequence[int],
    held_trials: int,
    predictive_draws: int,
    settings: Mapping[str, Any],
    adds_looks: bool = False,
) -> Job:
    """Check the design on pilot data, tie the checkpoint to the call, and return a job to run.

    The job has the last of the scenarios, and no rules that steer it.

    Parameters
    ----------
    scenarios : mapping of str to Scenario
        By their roles in the checkpoint.
    rules : Rules or None
        Any that the trials will be judged by.
    sizes : sequence of int
        The first that will be simulated, from the least.
    held_trials : int
        How many trials will be in memory at once.
    settings : mapping
        What a checkpoint must match, with the `ci_prob` of the trials' intervals.
    adds_looks : bool
        Whether the caller will give the design interim analyses.
    """
    draws = whole_number(
        "predictive_draws", predictive_draws, least=0, most=limits.PREDICTIVE_DRAWS
    )
    thresholds = None if rules is None else thresholds_of(design, rules)
    kinds = predictive_kinds(design, thresholds)
    if rules is not None:
        check_interval(rules, settings["ci_prob"])
        if kinds and not draws:
            raise ValueError(
                "The rules use predictive probabilities, so predictive_draws must be at least 1."
            )
    prediction = Prediction.of(kinds, draws)
    check_distinct(sizes, design.looks)
    check_memory(design, sizes[-1], held_trials, prediction)
    methods = run_pilot(
        design,
        list(scenarios.values()),
        sizes[0],
        prediction.kinds,
        runner.seed,
        largest=sizes[-1],
        thresholds=thresholds,
        adds_looks=adds_looks,
    )
    runner.attach_checkpoint(
        design, scenarios, sizes[0], predictive_draws=prediction.draws, **settings
    )
    return Job(
        design=design,
        scenario=list(scenarios.values())[-1],
        methods=runner.resumed_methods(methods),
        seed=runner.seed,
        prediction=prediction,
        ci_prob=settings["ci_prob"],
    )
