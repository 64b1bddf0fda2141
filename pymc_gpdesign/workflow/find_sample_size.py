"""The entry point of the search for a trial's sample size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import (
    instance,
    is_number,
    positive,
    probability,
    whole_number,
)
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.simulation.preflight_checks.truths import check_truths
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.calibration.spending import Spending
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.search.algorithm import fewest_simulations, search
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, SMALLEST_N, SearchGoal
from pymc_gpdesign.trial.design import Design, protocol_of, thresholds_of
from pymc_gpdesign.trial.protocol import ALL, ANY, least_distinct
from pymc_gpdesign.trial.rules import Rules
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.workflow.diagnose import compared_with_mcmc
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.search_settings import (
    check_power,
    checked_criterion,
    finish_search,
    settings_of,
    size_step,
)
from pymc_gpdesign.workflow.search_source import Simulator, nulls_by_role


@explains_lack_of_memory
@logs_each_message_once
def find_sample_size(
    design: Design,
    *,
    null: Scenario | Sequence[Scenario] | None = None,
    alternative: Scenario,
    alpha: float | None = None,
    power: float | None = None,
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
    power_of: str = ANY,
    leading: bool = False,
    mean_width: float | None = None,
    n_margin: float | None = None,
    emulate: bool | str = AUTO,
) -> SampleSize:
    """Find the least n from which power stays above target, with rules that hold alpha.

    Parameters
    ----------
    null, alternative : Scenario
        The null usually puts the truth on a bound of the hypothesis. Of a list of nulls, the worst
        counts. With several hypotheses the error is that of any false claim. A study that is sized
        by the width of its interval needs neither `null` nor `alpha`.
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
        Simulate the answer afresh, and refine it if power or type I error is more than two
        standard errors off, either way.
    ci_prob : float
        The coverage of the interval for n, of those for probabilities, and of each trial's own.
    mcmc_check : bool
        Compare a method that the design asks for by name with MCMC, on 8 data sets of size n.
    power_of : str
        With several hypotheses, the claims that count as power: "any", "all" that are true, or
        the name of one.
    leading : bool
        That hypothesis must also have the highest PP when it is claimed.
    mean_width : float, optional
        In place of `power`: the largest mean width of the credible interval where a trial stops.
    n_margin : float, optional
        Add repetitions until the interval for n is within this share of n, or one step of it.
    emulate : bool or "auto"
        Predict most trials' posteriors from cheap features, fit those in doubt and a random sample
        of the rest, and correct the confirmed figures by that sample. "auto" does so where the
        design's method is "auto" too, and it pays.
    reps, predictive_draws, random_seed, cores, progressbar, executor, checkpoint, max_failed
        As in `simulate`.

    Returns
    -------
    SampleSize
        The size and the rules, with the simulations behind them.

    Examples
    --------
    >>> result = gpd.find_sample_size(
    ...     design,
    ...     null=null,
    ...     alternative=alternative,
    ...     alpha=0.05,
    ...     power=0.9,
    ...     n_start=50,
    ...     spending="obrien-fleming",
    ...     reps=2000,
    ...     random_seed=1,
    ...     progressbar=False,
    ... )
    >>> round(result.n, -1)  # at the first of the two analyses
    50
    """
    instance("design", design, Design)
    instance("alternative", alternative, Scenario)
    nulls, reps = (
        {} if null is None else nulls_by_role(null),
        whole_number("reps", reps, most=limits.REPS),
    )
    _check_targets(rules, bool(nulls), alpha, power, mean_width)
    calibration = None
    if alpha is not None:
        calibration = Calibration(
            rules=rules,
            alpha=alpha,
            spending=spending,
            binding=binding,
            tune=tune,
            confidence=confidence,
        )
        calibration.check(protocol_of(design), reps, may_keep=True)
    elif (spending, confidence) != (None, None):
        raise ValueError(
            "spending and confidence tune the thresholds, so they need null and alpha."
        )
    else:
        warn_of_moot("the calibration", binding=not binding, tune=tune != "success")
    goal = SearchGoal(
        calibration=calibration,
        power=None if power is None else float(power),
        n_start=whole_number("n_start", n_start, least=SMALLEST_N, most=limits.SUBJECTS),
        n_second=None
        if n_second is None
        else whole_number("n_second", n_second, least=SMALLEST_N, most=limits.SUBJECTS),
        lines=LineOptions(lines, bins),
        confirm=confirm,
        ci_prob=probability("ci_prob", ci_prob),
        smallest=max(SMALLEST_N, least_distinct(design.looks)),
        step=size_step(design),
        rules=rules or Rules(width=mean_width),
        n_margin=None if n_margin is None else probability("n_margin", n_margin),
        mean_width=mean_width,
    )
    thresholds = thresholds_of(design, goal.template)
    goal = replace(goal, criterion=checked_criterion(thresholds, power_of, leading))
    if len(thresholds.protocol.names) == 1:
        # Under a random truth, "all" leaves out the claims that are false.
        is_any = power_of != ALL or is_number(alternative.truth)
        warn_of_moot("find_sample_size", power_of=power_of != ANY and is_any, leading=leading)
    if n_second == n_start:
        raise ValueError("n_second must differ from n_start: a line needs two sizes.")
    execution = Execution(
        cores=cores,
        progressbar=progressbar,
        executor=executor,
        checkpoint=checkpoint,
        max_failed=max_failed,
    )
    runner = Runner(random_seed, execution)
    source = Simulator.prepared(
        design,
        nulls | {ALTERNATIVE: alternative},
        runner,
        rules=goal.template,
        sizes=sorted({goal.n_start, goal.n_second or goal.n_start}),
        reps=reps,
        predictive_draws=predictive_draws,
        emulate=emulate,
        settings=settings_of(goal) | {"function": "find_sample_size"},
    )
    if (thresholds.success > 0).any():
        check_truths(
            source.job, nulls, alternative, n=goal.n_start, alpha=alpha or 0, power=goal.power or 0
        )
    confirming = reps * (1 + len(nulls)) * bool(confirm)
    fewest = reps * fewest_simulations(source) + confirming
    with runner.expecting(fewest, open_ended=True, closing=confirming):
        recommendation = search(source, goal)
    if mcmc_check and source.job.methods.outer != AUTO:
        sims = compared_with_mcmc(
            recommendation.alternative_sims,
            design,
            alternative,
            recommendation.rules,
            recommendation.n,
            runner.seed,
        )
        recommendation = replace(recommendation, alternative_sims=sims)
    sizing = {"n_start": goal.n_start, "n_second": goal.n_second}
    return finish_search(recommendation, source, settings_of(goal) | sizing)


def _check_targets(rules: Any, has_null: bool, alpha: Any, power: Any, mean_width: Any) -> None:
    """Check that the arguments ask for power or a width, and give a null if they need one."""
    if rules is not None:
        instance("rules", rules, Rules)
    if (power is None) == (mean_width is None):
        raise TypeError("Give either `power`, such as 0.8, or `mean_width`.")
    by_width = mean_width is not None or (rules is not None and rules.width is not None)
    if has_null != (alpha is not None) or not (has_null or by_width):
        raise TypeError(
            "Give both `null` and `alpha`. Only a study that is sized by Rules(width=...) or "
            "mean_width may do without them."
        )
    if alpha is not None:
        probability("alpha", alpha)
    if power is None:
        positive("mean_width", mean_width)
    else:
        check_power(power, alpha or 0)
