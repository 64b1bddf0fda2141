"""The entry point that simulates a design under one scenario."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, probability, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.simulation.checkpoints.checkpoint import ONLY_SCENARIO
from pymc_gpdesign.simulation.preflight_checks.arm_dropping import dropping_matters
from pymc_gpdesign.simulation.preparation import prepared_job
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import issue_warnings
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.result_checks.shortfall import shortfall_checks
from pymc_gpdesign.trial.analysis import announce_methods
from pymc_gpdesign.trial.design import Design, protocol_of, thresholds_of
from pymc_gpdesign.trial.protocol import check_sizes
from pymc_gpdesign.trial.rules import Rules, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario


@explains_lack_of_memory
@logs_each_message_once
def simulate(
    design: Design,
    scenario: Scenario,
    n: int | Iterable[int],
    *,
    reps: int = defaults.REPS,
    predictive_draws: int = defaults.PREDICTIVE_DRAWS,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    stop_under: Rules | None = None,
    ci_prob: float = defaults.CI_PROB,
    max_failed: float = defaults.MAX_FAILED,
) -> xr.Dataset:
    """Simulate trials and store their posterior summaries, to which any rules can be applied.

    Parameters
    ----------
    n : int or sequence of int
        The size of the first analysis, in subjects or `Events`, or with `Dates` the total to
        enrol: one, or several.
    reps : int
        Trials per size.
    predictive_draws : int
        Completions behind each predictive probability, if the design has a predictive. With 0,
        none are computed.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same numbers on any number of cores.
    cores : int, optional
        Threads to use; by default, one per core.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the work instead of those threads, with the same numbers.
    checkpoint : path, optional
        Finished repetitions are kept in this file, and the same call takes them up again. It may
        ask for more repetitions or sizes.
    stop_under : Rules, optional
        Skip the analyses after these rules stop a trial, and the refits that cannot change a
        decision. Faster, but the result serves these rules and sizes alone. It is needed where
        later data depend on earlier decisions, as under `Arms(allocation=...)`.
    ci_prob : float
        The probability of each trial's equal-tailed credible interval.
    max_failed : float
        The share of trials with a failed fit above which the run ends in an error.

    Returns
    -------
    xarray.Dataset
        Over ``(n, rep, analysis)``, with `logit_pp`, `estimate`, `sample_size` and more.

    Examples
    --------
    >>> sims = gpd.simulate(
    ...     design, alternative, n=[30, 60], reps=500, random_seed=1, progressbar=False
    ... )
    >>> dict(sims["logit_pp"].sizes)
    {'n': 2, 'rep': 500, 'analysis': 2}
    >>> power = gpd.operating_characteristics(sims, rules)["power"]
    """
    instance("design", design, Design)
    sizes = sorted(set(check_sizes(n)))
    reps = whole_number("reps", reps, most=limits.REPS)
    ci_prob = probability("ci_prob", ci_prob)
    thresholds = None if stop_under is None else thresholds_of(design, stop_under)
    if thresholds is None and protocol_of(design).follows_results and len(design.looks) > 1:
        raise ValueError(
            "With `allocation` or `reuse`, later subjects' arms depend on the decisions so far. "
            "Give the rules, as stop_under=rules."
        )
    execution = Execution(
        cores=cores,
        progressbar=progressbar,
        executor=executor,
        checkpoint=checkpoint,
        max_failed=max_failed,
    )
    runner = Runner(random_seed, execution)
    job = prepared_job(
        runner,
        design,
        {ONLY_SCENARIO: scenario},
        rules=stop_under,
        sizes=sizes,
        held_trials=len(sizes) * reps,
        predictive_draws=predictive_draws,
        settings={
            "function": "simulate",
            "stop_under": stop_under and rules_to_json(stop_under),
            "ci_prob": ci_prob,
        },
    )
    job = replace(job, stop_under=stop_under)
    job = runner.resumed_job(replace(job, dropping_matters=dropping_matters(job, sizes)))
    with runner.expecting(len(sizes) * reps):
        sims = runner.run(ONLY_SCENARIO, job, sizes, reps, label="Simulating")
    announce_methods(sims.attrs)
    used_analyses = None if thresholds is None else thresholds.used
    issue_warnings(
        fit_checks(sims)
        + drift_checks(sims)
        + approximation_checks(sims, used_analyses)
        + shortfall_checks(sims)
    )
    return sims
