"""Size a trial: simulation and the search for n, joined."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, probability, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.simulation.job import Job, Prediction, predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.preflight_checks.pilot import run_pilot
from pymc_gpdesign.simulation.preflight_checks.sides import check_sides
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.calibration.calibrate import Calibration
from pymc_gpdesign.sizing.calibration.spending import Spending
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.result_checks.table import result_rows, warnings_in
from pymc_gpdesign.sizing.search.algorithm import search
from pymc_gpdesign.sizing.search.knowledge import ALTERNATIVE, NULL, SMALLEST_N, Goal
from pymc_gpdesign.trial.analysis.methods import announce_methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.timeline.looks import check_distinct, least_distinct
from pymc_gpdesign.workflow.diagnose import compared_with_mcmc
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.search_source import Simulator

# Both hypotheses at two sizes. A confirmation adds two more.
USUAL_SIMULATIONS = 4


def find_sample_size(
    design: Design,
    *,
    null: Scenario,
    alternative: Scenario,
    alpha: float,
    power: float,
    n_start: int,
    rules: Rules | None = None,
    spending: Spending = None,
    binding: bool = True,
    tune: str = "success",
    n_second: int | None = None,
    reps: int = defaults.REPS,
    predictive_draws: int = defaults.PREDICTIVE_DRAWS,
    lines: str = defaults.LINES,
    bins: int = defaults.BINS,
    confirm: bool = True,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    confidence: float | None = None,
    ci_prob: float = defaults.CI_PROB,
    mcmc_check: bool = True,
    max_failed: float = defaults.MAX_FAILED,
) -> SampleSize:
    """The least n from which power stays above target, with rules that hold the type I error.

    Parameters
    ----------
    null, alternative : Scenario
        The null usually puts the truth on a bound of the hypothesis.
    alpha, power : float
        The highest type I error rate and the lowest power.
    n_start : int
        A guess at n: the size of the first analysis or, with `Dates`, the total to enrol.
        It is simulated first.
    rules : Rules, optional
        Kept if they hold alpha and there is no `spending`; otherwise the template to calibrate.
    spending, binding, tune, confidence
        As in `calibrate`.
    n_second : int, optional
        The second size to simulate. By default the limiting slopes choose it.
    lines, bins
        As in `operating_characteristics`.
    confirm : bool
        Simulate the answer afresh under both hypotheses, and refine it if power or type I error
        misses its target by more than two standard errors.
    ci_prob : float
        The coverage of the interval for n, of those for probabilities, and of each trial's own.
    mcmc_check : bool
        Compare a method that the design asks for by name with MCMC, on 8 data sets of size n.
    reps, predictive_draws, random_seed, cores, progressbar, executor, checkpoint, max_failed
        As in `simulate`.
    """
    instance("design", design, Design)
    instance("null", null, Scenario)
    instance("alternative", alternative, Scenario)
    calibration = Calibration(
        rules, probability("alpha", alpha), spending, binding, tune, confidence
    )
    reps = whole_number("reps", reps)
    calibration.check(design.looks, reps)
    goal = Goal(
        calibration,
        probability("power", power),
        whole_number("n_start", n_start, least=SMALLEST_N),
        None if n_second is None else whole_number("n_second", n_second, least=SMALLEST_N),
        LineOptions(lines, bins),
        confirm,
        probability("ci_prob", ci_prob),
        max(SMALLEST_N, least_distinct(design.looks)),
    )
    if power <= alpha:
        raise ValueError(
            f"power ({power}) must exceed alpha ({alpha}). Give 1 - beta, such as 0.8."
        )
    if n_second == n_start:
        raise ValueError("n_second must differ from n_start: a line needs two sizes.")
    kinds = predictive_kinds(design, Thresholds.of(calibration.template, len(design.looks)))
    draws = whole_number("predictive_draws", predictive_draws, least=1 if kinds else 0)
    prediction = Prediction.of(kinds, draws)
    first_sizes = sorted({goal.n_start, goal.n_second or goal.n_start})
    check_distinct(first_sizes, design.looks)
    trials = reps * (USUAL_SIMULATIONS + 2 * bool(confirm))
    check_memory(design, first_sizes[-1], trials + USUAL_SIMULATIONS * reps, prediction)

    runner = Runner(random_seed, Execution(cores, progressbar, executor, checkpoint, max_failed))
    scenarios, settings = {NULL: null, ALTERNATIVE: alternative}, _settings(goal)
    methods = run_pilot(
        design, [null, alternative], first_sizes[0], kinds, runner.seed, largest=first_sizes[-1]
    )
    runner.claim_checkpoint(
        design,
        scenarios,
        first_sizes[0],
        function="find_sample_size",
        predictive_draws=prediction.draws,
        **settings,
    )
    methods = runner.resumed(methods)
    job = Job(design, null, methods, runner.seed, prediction, ci_prob=goal.ci_prob)
    check_sides(job, null, alternative, goal.n_start, calibration.alpha, goal.power)
    source = Simulator(job, scenarios, reps, runner)
    with runner.expecting(trials):
        found = search(source, goal)
    announce_methods(found.alternative_sims.attrs)
    if mcmc_check and methods.outer != AUTO:
        sims = compared_with_mcmc(
            found.alternative_sims, design, alternative, found.rules, found.n, runner.seed
        )
        found = replace(found, alternative_sims=sims)
    stored = {name: value for name, value in settings.items() if value is not None}
    found = replace(
        found,
        curve=found.curve.assign_attrs(stored | provenance(runner.seed)),
        notes=(*found.notes, *source.problems),
    )
    notes = tuple(warnings_in(result_rows(found)))
    for note in notes:
        warn(note)
    return SampleSize(**vars(replace(found, notes=notes)))


def _settings(goal: Goal) -> dict[str, Any]:
    calibration = goal.calibration
    spending = calibration.spending
    if not (spending is None or isinstance(spending, str)):
        spending = json.dumps(np.asarray(spending, float).tolist())
    return {
        "alpha": calibration.alpha,
        "target_power": goal.power,
        "given_rules": calibration.rules and rules_to_json(calibration.rules),
        "spending": spending,
        "binding": int(calibration.binding),
        "tune": calibration.tune,
        "confidence": calibration.confidence and float(calibration.confidence),
        "lines": goal.lines.scale,
        "bins": goal.lines.bins,
        "ci_prob": goal.ci_prob,
    }
