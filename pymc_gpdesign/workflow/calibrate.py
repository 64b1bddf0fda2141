"""Tuning thresholds to an error rate, on stored trials or on trials that the thresholds steer."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, whole_number
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.simulation.seeds import RandomSeed
from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.calibration.spending import Spending
from pymc_gpdesign.sizing.evidence.correction import is_emulated
from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import issue_warnings
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.result_checks.nulls import null_checks
from pymc_gpdesign.sizing.search.goal import SMALLEST_N, SearchGoal
from pymc_gpdesign.sizing.search.state import SearchState
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.rules import Rules, Thresholds, for_interval
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.workflow.search_settings import settings_of
from pymc_gpdesign.workflow.search_source import Simulator, nulls_by_role


@explains_lack_of_memory
@logs_each_message_once
def calibrate(
    null_sims: xr.Dataset | Sequence[xr.Dataset] | Design,
    rules: Rules | None = None,
    *,
    alpha: float,
    spending: Spending = None,
    binding: bool = True,
    tune: str = "success",
    confidence: float | None = None,
    n: int | None = None,
    lines: str = defaults.LINES,
    bins: int = defaults.BINS,
    null: Scenario | Sequence[Scenario] | None = None,
    reps: int = defaults.REPS,
    predictive_draws: int = defaults.PREDICTIVE_DRAWS,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    max_failed: float = defaults.MAX_FAILED,
) -> Rules:
    """Return the most lenient rules whose simulated type I error rate is at most `alpha`.

    With several hypotheses, that is the rate of any false claim.

    Parameters
    ----------
    null_sims : xarray.Dataset, a list of them, or Design
        From `simulate`, under the null. Of several, the worst counts. Where later data depend on
        earlier decisions, give the design itself, with `null` and `n`.
    rules : Rules, optional
        A template. Its other thresholds and skipped analyses are kept. Without `spending`,
        thresholds that differ between analyses or hypotheses all move by one amount on the probit
        scale. A hypothesis that is true under every null keeps a threshold that is given by name.
    spending : {"obrien-fleming", "pocock"} or sequence of float, optional
        Tune each analysis to a cumulative error.
    binding : bool
        Whether stops for futility count. If False, the rate holds even when they are ignored.
    tune : {"success", "interim_success"}
        Tune gamma, or xi. With `spending`, the final gamma is tuned either way.
    confidence : float, optional
        Hold the true rate at or below `alpha` with this probability. By default it is `alpha` on
        average, and so a little above it about half the time.
    n : int, optional
        The size at which to hold the rate. By default, every simulated size.
    lines, bins
        As in `operating_characteristics`, for a size that was not simulated.
    null : Scenario or a list of them, optional
        For a design.
    reps, predictive_draws, random_seed, cores, progressbar, executor, checkpoint, max_failed
        For a design, as in `simulate`.

    Examples
    --------
    Tune the threshold for success, and keep the one for futility:

    >>> tuned = gpd.calibrate(null_sims, rules, alpha=0.05)
    >>> tuned.posterior_futility
    0.2

    Or give each analysis its own threshold, by a spending function:

    >>> tuned = gpd.calibrate(null_sims, alpha=0.05, spending="obrien-fleming")
    >>> tuned.success[0] > tuned.success[1]
    True
    """
    calibration = Calibration(
        rules=rules,
        alpha=alpha,
        spending=spending,
        binding=binding,
        tune=tune,
        confidence=confidence,
    )
    line_options = LineOptions(lines, bins)
    if isinstance(null_sims, Design):
        if null is None or n is None:
            raise TypeError("To calibrate a Design, give its `null` and `n` too.")
        sizes, reps = (
            [whole_number("n", n, most=limits.SUBJECTS)],
            whole_number("reps", reps, most=limits.REPS),
        )
        calibration.check(protocol_of(null_sims), reps)
        goal = SearchGoal(
            calibration=calibration,
            power=None,
            n_start=sizes[0],
            n_second=None,
            lines=line_options,
            confirm=False,
            ci_prob=calibration.template.ci_prob or defaults.CI_PROB,
            smallest=SMALLEST_N,
            keeps=False,
        )
        execution = Execution(
            cores=cores,
            progressbar=progressbar,
            executor=executor,
            checkpoint=checkpoint,
            max_failed=max_failed,
        )
        runner = Runner(random_seed, execution)
        source = Simulator.prepared(
            null_sims,
            nulls_by_role(null),
            runner,
            rules=goal.template,
            sizes=sizes,
            reps=reps,
            predictive_draws=predictive_draws,
            settings=settings_of(goal) | {"function": "calibrate"},
        )
        state = SearchState(source, goal)
        with runner.expecting(reps * len(source.nulls)):
            state.simulate_nulls(sizes[0])
        nulls, tuned_rules = state.nulls, functools.partial(state.rules, sizes[0])
        for note in state.tuning_notes(sizes[0]):
            warn(note)
    else:
        if null is not None:
            raise TypeError("`null` goes with a Design. Simulations have their null already.")
        simulations = _read_nulls(null_sims)
        nulls = [Lines(stored, line_options) for stored in simulations]
        calibration.check(simulations[0].protocol, min(stored.reps for stored in simulations))
        thresholds = Thresholds.of(calibration.template, simulations[0].protocol)
        thresholds.warn_of_moot(can_be_pending=any(stored.has_pending for stored in simulations))
        simulated_sizes = sorted({size for stored in simulations for size in stored.sizes})
        sizes = simulated_sizes if n is None else [whole_number("n", n, most=limits.SUBJECTS)]
        tuned_rules = functools.partial(calibration.tuned, nulls, sizes)
    return _tune_and_check(tuned_rules, nulls)


def _tune_and_check(tuned_rules: Callable[[], Rules], nulls: Sequence[Lines]) -> Rules:
    """Return the rules that are tuned on these nulls, and warn of doubtful trials."""
    simulations = [lines.stored for lines in nulls]
    if all(stored.at(size).holds.all() for stored in simulations for size in stored.sizes):
        raise ValueError(
            "Every hypothesis is true in these trials, so none can err. Simulate a null."
        )
    if any(is_emulated(stored.at(size)) for stored in simulations for size in stored.sizes):
        warn(
            "A search emulated most of these trials, and fitted those near its own thresholds. "
            "Other thresholds rest on predictions. For a protocol, calibrate trials from "
            "`simulate`."
        )
    issue_warnings([check for stored in simulations for check in fit_checks(stored.sims)])
    tuned = tuned_rules()
    issue_warnings(null_checks(simulations, simulations[0].thresholds(tuned)))
    return for_interval(tuned, simulations[0].ci_prob)


def _read_nulls(null_sims: Any) -> list[StoredTrials]:
    """Return the trials of one Dataset or of several, which must be of one design."""
    datasets = null_sims if isinstance(null_sims, list | tuple) and null_sims else [null_sims]
    simulations = [
        StoredTrials(sims) for sims in limited_length("null_sims", datasets, limits.NULLS)
    ]
    for stored in simulations:
        stored.require_all_analyses("calibration")
    if len({_design_of(stored.protocol) for stored in simulations}) > 1:
        raise ValueError(
            "The simulations are of different designs. Give those of one design's nulls."
        )
    return simulations


def _design_of(protocol: TrialProtocol) -> tuple:
    """Return what simulations of one design share. A lone target may go by several names."""
    if protocol.named:
        return (protocol,)
    bounds = protocol.statements[0].parts[0][1:]
    return protocol.looks, bounds
