"""Size a trial: simulation and the search for n, joined."""

from concurrent.futures import Executor

import xarray as xr

from pymc_gpdesign.checks import instance, one_of, probability, warn, whole_number
from pymc_gpdesign.simulation.diagnostics import drift_problems
from pymc_gpdesign.simulation.pilot import announce, predictive_kinds, run_pilot
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.simulation.workers import Workers
from pymc_gpdesign.sizing.calibration import Calibration
from pymc_gpdesign.sizing.knowledge import ALTERNATIVE, NULL, SMALLEST_N, Goal
from pymc_gpdesign.sizing.lines import SCALES
from pymc_gpdesign.sizing.search import search
from pymc_gpdesign.sizing.spending import Spending
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.simulator import MethodChangedError, Simulator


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
    reps: int = 10_000,
    predictive_draws: int = 1000,
    lines: str = "probit",
    bins: int = 10,
    confirm: bool = True,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> SampleSize:
    """The least n from which power stays above target, with rules that hold the type I error.

    Parameters
    ----------
    null, alternative : Scenario
        The null usually puts the truth on a bound of the hypothesis.
    alpha, power : float
        The highest type I error rate and the lowest power.
    n_start : int
        A guess at the size of the first analysis. It is simulated first.
    rules : Rules, optional
        Kept if they hold alpha and there is no `spending`; otherwise the template to calibrate.
    spending, binding, tune
        As in `calibrate`.
    n_second : int, optional
        The second size to simulate. By default the limiting slopes choose it.
    lines, bins
        As in `operating_characteristics`.
    confirm : bool
        Simulate the answer afresh under both hypotheses, and refine it if power or type I error
        misses its target by more than two standard errors.
    reps, predictive_draws, random_seed, cores, progressbar, executor
        As in `simulate`.
    """
    instance("design", design, Design)
    instance("null", null, Scenario)
    instance("alternative", alternative, Scenario)
    calibration = Calibration(rules, probability("alpha", alpha), spending, binding, tune)
    reps = whole_number("reps", reps)
    calibration.check(tuple(design.looks), reps)
    goal = Goal(
        calibration,
        probability("power", power),
        whole_number("n_start", n_start, least=SMALLEST_N),
        None if n_second is None else whole_number("n_second", n_second, least=SMALLEST_N),
        one_of("lines", lines, SCALES),
        whole_number("bins", bins),
        confirm,
    )
    if power <= alpha:
        raise ValueError(
            f"power ({power}) must exceed alpha ({alpha}). Give 1 - beta, such as 0.8."
        )
    if n_second == n_start:
        raise ValueError("n_second must differ from n_start: a line needs two sizes.")
    kinds = predictive_kinds(design, Thresholds.of(calibration.template, len(design.looks)))
    draws = whole_number("predictive_draws", predictive_draws, least=1 if kinds else 0)
    workers = Workers.of(cores, progressbar, executor)
    seed, smallest = root_seed(random_seed), min(goal.n_start, goal.n_second or goal.n_start)
    methods = run_pilot(design, [null, alternative], smallest, kinds, seed)
    announce(methods)
    job = Job(design, null, methods, seed, kinds, draws)
    source = Simulator(job, {NULL: null, ALTERNATIVE: alternative}, reps, workers, smallest)
    source.check_sides(goal.n_start)
    while True:
        try:
            found = search(source, goal)
            break
        except MethodChangedError:  # results from two methods must not share a line
            source.problems.clear()
    notes = [*dict.fromkeys(source.problems), *drift_problems(found.alternative), *found.notes]
    for note in notes:
        warn(note)
    settings = {
        "alpha": alpha,
        "target_power": power,
        "binding": int(binding),
        "lines": lines,
        "random_seed": str(seed),
    }
    rounds = found.confirmations
    return SampleSize(
        n=found.n,
        rules=found.rules,
        curve=found.curve.assign_attrs(settings),
        confirmations=xr.concat(rounds, "round", data_vars="all", coords="all") if rounds else None,
        null_sims=found.null,
        alternative_sims=found.alternative,
        notes=tuple(notes),
    )
