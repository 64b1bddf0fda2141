"""Choose a trial's looks and thresholds."""

from collections.abc import Sequence
from typing import Any, cast

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, probability, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.simulation.preflight_checks.truths import check_truths
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.optimizing.algorithm import DesignTargets, optimized
from pymc_gpdesign.sizing.optimizing.objective import Minimize, Objective
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, SMALLEST_N, Goal
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import Dates
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.search_settings import check_power, finished, settings_of
from pymc_gpdesign.workflow.search_source import Simulator, nulls_by_role, with_sizes

MOST_ANALYSES = 10


def optimize_design(
    design: Design,
    *,
    null: Scenario | Sequence[Scenario],
    alternative: Scenario,
    alpha: float,
    power: float,
    n_start: int,
    analyses: int,
    minimize: Minimize = "average",
    n_max: int | None = None,
    reps: int = defaults.REPS,
    confirm: bool = True,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    ci_prob: float = defaults.CI_PROB,
    max_failed: float = defaults.MAX_FAILED,
) -> SampleSize:
    """The looks, and the thresholds on PP for success and binding futility, that cost least.

    Parameters
    ----------
    design : Design
        With one target. Of its looks only the kind counts: by enrolment, or `Events`.
    null, alternative, alpha, power
        As in `find_sample_size`. Costs under the null are under the first of a list.
    n_start : int
        A guess at the size of a trial with one analysis.
    analyses : int
        How many, the final one included. Under a cost function, the most.
    minimize : {"average", "null", "alternative", "maximum"} or callable
        The mean number of subjects under one scenario or averaged over both; the size of the final
        analysis; or ``cost(subjects, analyses, duration)``, averaged over both.
    n_max : int, optional
        The largest size of the final analysis, in what n counts.
    reps : int
        Trials at all the candidate looks, and in the confirmation. The thresholds of the chosen
        looks are tuned on five to ten times as many.
    confirm, random_seed, cores, progressbar, executor, checkpoint, ci_prob, max_failed
        As in `find_sample_size`.

    Returns
    -------
    SampleSize
        Its `design` has the chosen looks, and its `comparison` is with the usual designs.
    """
    instance("design", design, Design)
    instance("alternative", alternative, Scenario)
    nulls, reps = nulls_by_role(null), whole_number("reps", reps)
    scenarios = nulls | {ALTERNATIVE: alternative}
    _check_kind(design, list(scenarios.values()))
    if (analyses := whole_number("analyses", analyses)) > MOST_ANALYSES:
        raise ValueError(
            f"analyses must be at most {MOST_ANALYSES}. More would save almost nothing."
        )
    n_max = None if n_max is None else whole_number("n_max", n_max, least=analyses + 1)
    fixed, calibration = with_sizes(design, [1]), Calibration(None, alpha, None, True, "success")
    calibration.check(protocol_of(fixed), reps)
    n_start = whole_number("n_start", n_start, least=SMALLEST_N)
    goal = Goal(
        calibration,
        check_power(power, alpha),
        n_start,
        None,
        LineOptions(),
        confirm,
        probability("ci_prob", ci_prob),
        SMALLEST_N,
    )
    targets = DesignTargets(goal, Objective(minimize), analyses, n_max, reps)
    timed = all(own._enrolment.accrual for own in scenarios.values())
    targets.objective.cost(n_start, 1, 1.0 if timed else float("nan"))
    runner = Runner(random_seed, Execution(cores, progressbar, executor, checkpoint, max_failed))
    settings = settings_of(goal)
    source = Simulator.prepared(
        fixed,
        scenarios,
        goal.template,
        [n_start],
        (reps, 0),
        runner,
        settings | {"function": "optimize_design"},
    )
    check_truths(source.job, nulls, alternative, n_start, alpha, power)
    with runner.expecting(2 * reps * len(scenarios)):
        found, chosen = optimized(source, targets)
    return finished(found, cast(Simulator, chosen), settings | {"n_max": n_max})


def _check_kind(design: Design, scenarios: list[Scenario]) -> None:
    if protocol_of(design).named:
        raise ValueError(
            "optimize_design serves one target, without `hypotheses` or `arms`. For those, compare "
            "a few sets of looks with find_sample_size."
        )
    if isinstance(design.looks, Dates):
        raise ValueError(
            "optimize_design places looks by enrolment or by Events. Give the Design "
            "looks=Events(1)."
        )
    if any(callable(own._enrolment.cap) for own in scenarios):
        raise ValueError(
            "As the first look moves, so does n. Give `subjects` as a number, and not a function "
            "of n."
        )
