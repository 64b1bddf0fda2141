"""The entry point of the search for a trial's looks and thresholds."""

from collections.abc import Sequence
from typing import Any, cast

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, probability, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.simulation.preflight_checks.truths import check_truths
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.optimizing.algorithm import DesignTargets, optimized
from pymc_gpdesign.sizing.optimizing.objective import Minimize, Objective
from pymc_gpdesign.sizing.search.algorithm import fewest_simulations
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, SMALLEST_N, SearchGoal
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import Dates
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.search_settings import check_power, finish_search, settings_of
from pymc_gpdesign.workflow.search_source import Simulator, nulls_by_role, with_sizes


@explains_lack_of_memory
@logs_each_message_once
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
    emulate: bool | str = AUTO,
) -> SampleSize:
    """Find the looks, and thresholds on PP for success and binding futility, that cost least.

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
    confirm, random_seed, cores, progressbar, executor, checkpoint, ci_prob, max_failed, emulate
        As in `find_sample_size`.

    Returns
    -------
    SampleSize
        Its `design` has the chosen looks, and its `comparison` is with the usual designs.

    Examples
    --------
    The two analyses that need the fewest subjects on average:

    >>> best = gpd.optimize_design(
    ...     design,
    ...     null=null,
    ...     alternative=alternative,
    ...     alpha=0.05,
    ...     power=0.8,
    ...     n_start=70,
    ...     analyses=2,
    ...     reps=1000,
    ...     random_seed=1,
    ...     progressbar=False,
    ... )
    >>> len(best.sample_sizes)
    2
    >>> comparison = best.comparison  # with the usual designs
    """
    instance("design", design, Design)
    instance("alternative", alternative, Scenario)
    nulls, reps = nulls_by_role(null), whole_number("reps", reps, most=limits.REPS)
    scenarios = nulls | {ALTERNATIVE: alternative}
    _check_supported(design, list(scenarios.values()))
    analyses = whole_number("analyses", analyses, most=limits.OPTIMIZED_LOOKS)
    n_max = (
        None
        if n_max is None
        else whole_number("n_max", n_max, least=analyses + 1, most=limits.SUBJECTS)
    )
    fixed_design = with_sizes(design, [1])
    calibration = Calibration(rules=None, alpha=alpha, spending=None, binding=True, tune="success")
    calibration.check(protocol_of(fixed_design), reps)
    n_start = whole_number("n_start", n_start, least=SMALLEST_N, most=limits.SUBJECTS)
    goal = SearchGoal(
        calibration=calibration,
        power=check_power(power, alpha),
        n_start=n_start,
        n_second=None,
        lines=LineOptions(),
        confirm=confirm,
        ci_prob=probability("ci_prob", ci_prob),
        smallest=SMALLEST_N,
    )
    targets = DesignTargets(goal, Objective(minimize), analyses, n_max, reps)
    warn_of_moot("optimize_design", minimize=analyses == 1 and minimize != "average")
    # Try the cost once, so that a faulty function fails before anything is simulated.
    has_durations = all(scenario._enrolment.accrual for scenario in scenarios.values())
    targets.objective.cost(n_start, 1, 1.0 if has_durations else float("nan"))
    execution = Execution(
        cores=cores,
        progressbar=progressbar,
        executor=executor,
        checkpoint=checkpoint,
        max_failed=max_failed,
    )
    runner = Runner(random_seed, execution)
    settings = settings_of(goal)
    source = Simulator.prepared(
        fixed_design,
        scenarios,
        runner,
        rules=goal.template,
        sizes=[n_start],
        reps=reps,
        predictive_draws=0,
        settings=settings | {"function": "optimize_design"},
        emulate=emulate,
        adds_looks=analyses > 1,
    )
    check_truths(source.job, nulls, alternative, n=n_start, alpha=alpha, power=power)
    with runner.expecting(reps * fewest_simulations(source), open_ended=True):
        recommendation, chosen_source = optimized(source, targets)
    settings |= {"n_start": n_start, "n_max": n_max, "analyses": analyses}
    return finish_search(recommendation, cast(Simulator, chosen_source), settings)


def _check_supported(design: Design, scenarios: list[Scenario]) -> None:
    """Refuse the designs and scenarios whose looks cannot be optimized."""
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
    if any(callable(scenario._enrolment.cap) for scenario in scenarios):
        raise ValueError(
            "As the first look moves, so does n. Give `subjects` as a number, and not a function "
            "of n."
        )
