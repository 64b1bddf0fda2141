"""The analysis of one real data set, by the code that analyses simulated ones."""

import functools
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import (
    check_limit,
    instance,
    limited_length,
    probability,
    whole_number,
)
from pymc_gpdesign.common.memory import explains_lack_of_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.posterior.methods import (
    BOOTSTRAP_FITS,
    Fit,
    FitRequest,
    paired_logits,
    summarize_errors,
)
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.simulation.preflight_checks.memory import check_trial_memory
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import COMPARED_DATA_SETS
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.trial.analysis import (
    SEED_LIMIT,
    Analyst,
    Methods,
    announce_methods,
    check_methods,
    compare_refits,
    comparison_record,
    real_fit,
    with_comparisons,
)
from pymc_gpdesign.trial.design import BOOTSTRAP, Design
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.real_data import (
    UNDECIDED,
    CompletionPlan,
    state_so_far,
    verdict_of,
)
from pymc_gpdesign.trial.rules import (
    Rules,
    check_interval,
    rules_to_json,
)
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.trial.timeline import Allocation
from pymc_gpdesign.workflow.analysis_result import (
    analysis_dataset,
    blanked_where_refits_failed,
    pp_error,
    predictive_summaries,
    report_fit_problems,
)
from pymc_gpdesign.workflow.real_trial import RealTrial

log = logging.getLogger("pymc_gpdesign")


@explains_lack_of_memory
@logs_each_message_once
def analyze(
    design: Design,
    data: Any,
    *,
    rules: Rules,
    n_max: int | Mapping[str, int] | None = None,
    analysis: int | None = None,
    predictive_draws: int = 10_000,
    ci_prob: float | None = None,
    follow_up: float | None = None,
    allocation: Allocation = defaults.ALLOCATION,
    block_size: int | None = None,
    scenario: Scenario | None = None,
    date: float | None = None,
    claimed: Sequence[str] = (),
    dropped: Sequence[str] = (),
    random_seed: RandomSeed = None,
) -> xr.Dataset:
    """Return the posterior summaries and the decision for real data at one analysis.

    Under "auto" the posterior is by the most exact method that applies, never an approximation.

    Parameters
    ----------
    data : pandas or polars DataFrame, or dict
        One row per enrolled subject, keyed by `pm.Data` names; other columns are ignored. A
        missing outcome is NaN, and is pending unless a boolean column `pending` is False there.
        For times to an event, that column marks the subjects still in follow-up, whose `time` is
        the time observed so far. A row of totals, units or notes is refused, unless a boolean
        column `is_subject` says which rows to keep.
    n_max : int or dict, optional
        The number of rows at the final analysis or, with `Events`, of events. With an array for
        each arm, their final rows by name. FP needs it.
    analysis : int, optional
        Which analysis this is, from 1. By default it follows from `n_max` and the rows.
    predictive_draws, random_seed
        For IP and FP, if the design has a predictive. The seed also serves a method that samples.
    ci_prob : float, optional
        The probability of the equal-tailed credible interval. By default it is the one that the
        rules' width is for, or else 0.95.
    follow_up, allocation, block_size
        As in `survival.Trial`, for a survival predictive.
    scenario : Scenario, optional
        Gives those three, and the trial's accrual, cap, delay and `unit`. Its truth plays no part
        in a prediction. With `Events` or `Dates`, IP and FP need it.
    date : float, optional
        The time since enrolment opened, for `Dates` or for accrual that changes with time.
    claimed, dropped : sequence of str
        With several hypotheses: those that earlier analyses claimed, and the hypotheses or arms
        that they dropped. The column `arm` may hold the arms' names.

    Returns
    -------
    xarray.Dataset
        `pp`, `ip` and `fp` (NaN where undefined), each with its error as `pp_se` and so
        on; `estimate` (the posterior median), `ci_lower`, `ci_upper`; and `decision`:
        "success", "futility", "continue", "stop enrolment" or, at the end, "failure". If it
        turns on fits that failed, it is "undecided", and the attribute `failures` says why.
        With several hypotheses, the figures and `hypothesis_decision` are over `hypothesis`. Over
        `arm` are `arm_decision`, the probability of being `best`, and the `next_allocation`.

    Examples
    --------
    The interim analysis of a trial of 100 subjects, after the first 50:

    >>> data = {"y": np.linspace(-1.5, 2.5, 50)}
    >>> interim = gpd.analyze(design, data, rules=rules, n_max=100, random_seed=1)
    >>> interim["decision"].item()
    'success'
    >>> round(interim["estimate"].item(), 2)
    0.5
    """
    instance("design", design, Design)
    instance("rules", rules, Rules)
    draws = whole_number("predictive_draws", predictive_draws, most=limits.PREDICTIVE_DRAWS)
    ci_prob = (rules.ci_prob or defaults.CI_PROB) if ci_prob is None else ci_prob
    check_interval(rules, probability("ci_prob", ci_prob))
    tail = (1 - ci_prob) / 2
    n_max = _checked_n_max(n_max)
    claimed = limited_length("claimed", claimed, limits.LIST_LENGTH)
    dropped = limited_length("dropped", dropped, limits.LIST_LENGTH)
    allocation = limited_length("allocation", allocation, limits.LOOKS)
    check_limit("block_size", block_size, limits.SUBJECTS)
    if scenario is not None or design.predictive is not None:  # both make a trial of the final size
        final_rows = sum(n_max.values()) if isinstance(n_max, Mapping) else n_max or 0
        check_trial_memory(final_rows, draws * (design.predictive is not None), "n_max")
    completion_plan = CompletionPlan.of(design, scenario, n_max, follow_up, allocation, block_size)
    trial = RealTrial(design, data, completion_plan, n_max=n_max, date=date)
    snapshot = trial.data.snapshot

    t, thresholds = trial.locate_analysis(rules, analysis, any_closed=bool(claimed or dropped))
    completion_plan.warn_of_moot(trial.data)
    thresholds.warn_of_moot(can_be_pending=True)
    state = state_so_far(thresholds, claimed, dropped)
    thresholds = thresholds.only_at(t)
    kinds = trial.kinds_to_predict(thresholds, t)
    methods = Methods.of(design, predicts=bool(kinds))
    analyst = trial.make_analyst(thresholds.protocol, state, methods, predicts=bool(kinds))

    seed = root_seed(random_seed)
    rng = np.random.default_rng(seed)
    _check_before_fitting(design, analyst, snapshot, kinds, draws, rng)
    request = FitRequest(rng.integers(SEED_LIMIT, size=1), (tail, 1 - tail))
    fit, exact_fit = real_fit(analyst, snapshot, request, thresholds, t)
    summaries, logits = _summarize_and_predict(analyst, snapshot, fit, kinds, draws, rng)
    summaries |= predictive_summaries(summaries, logits, thresholds, t)
    summaries |= {
        "pp": expit(summaries["logit_pp"]),
        "pp_se": pp_error(fit, exact_fit),
        "sample_size": trial.data.rows,
    }

    verdict = verdict_of(state, summaries, logits, thresholds, t, bool(snapshot.pending.any()))
    summaries["decision"] = verdict.decision
    if analyst.protocol.named:
        summaries["hypothesis_decision"] = np.array(verdict.hypotheses)
    if analyst.protocol.arms:
        summaries["arm_decision"] = np.array(verdict.arms)
        summaries["open"] = stays_open = summaries["arm_decision"] == "continue"
        shares = _next_shares(analyst, snapshot, fit, stays_open, t, request.seeds[0])
        if shares is None:
            shares = np.full(len(stays_open), np.nan if verdict.decision == UNDECIDED else 0.0)
        summaries["next_allocation"] = shares
    if verdict.decision == UNDECIDED:
        summaries |= blanked_where_refits_failed(summaries, logits)

    settings = {
        "ci_prob": ci_prob,
        "rules": rules_to_json(rules),
        "predictive_draws": draws if kinds else 0,
        **provenance(seed),
        **methods.attributes(),
    }
    result = analysis_dataset(summaries, analyst.protocol, design.target, settings)
    comparisons = _compare_methods(analyst, snapshot, fit, exact_fit, kinds, t, rng)
    result = with_comparisons(result, comparisons)
    announce_methods(result.attrs)
    report_fit_problems(result, fit)
    return result


def _checked_n_max(n_max: Any) -> int | dict[str, int] | None:
    """Return `n_max` as a whole number, or as one for each name."""
    checked = functools.partial(whole_number, most=limits.SUBJECTS)
    if isinstance(n_max, Mapping):
        return {name: checked(f"n_max[{name!r}]", rows) for name, rows in n_max.items()}
    return (
        None if n_max is None else checked("n_max (which counts the enrolled subjects too)", n_max)
    )


def _check_before_fitting(
    design: Design,
    analyst: Analyst,
    snapshot: Snapshot,
    kinds: tuple[str, ...],
    draws: int,
    rng: np.random.Generator,
) -> None:
    """Check the data, the learning rate and the methods, as a simulation's pilot does."""
    check_data(design, snapshot.data, "data")
    analyst.check_learning_rate([snapshot])
    if kinds and design.learning_rate == BOOTSTRAP:
        log.info(
            "With 'bootstrap', predicting takes about %s fits.",
            f"{BOOTSTRAP_FITS * draws * len(kinds):,}",
        )
    check_methods(analyst, [snapshot], kinds, rng)


def _summarize_and_predict(
    analyst: Analyst,
    snapshot: Snapshot,
    fit: Fit,
    kinds: tuple[str, ...],
    draws: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the fit's summaries and, for each kind, the logits of PP of the completed data."""
    summaries = {name: values[0] for name, values in analyst.summaries([snapshot], fit).items()}
    if not kinds or fit.failed[0]:
        return summaries, {}
    logits, refit_counts = analyst.predictor.predict(
        snapshot,
        functools.partial(fit.draws, 0),
        summaries["logit_pp"],
        kinds,
        draws,
        int(rng.integers(SEED_LIMIT)),
    )
    return summaries | refit_counts, logits


def _next_shares(
    analyst: Analyst, snapshot: Snapshot, fit: Fit, stays_open: np.ndarray, t: int, seed: int
) -> np.ndarray | None:
    """Return each arm's share of the next subjects, or None if no arm is open or a fit failed."""
    if not stays_open.any():
        return None
    allocation = analyst.next_allocation(snapshot, fit, 0, stays_open, t, seed)
    return allocation.shares(analyst.protocol) if allocation else None


def _compare_methods(
    analyst: Analyst,
    snapshot: Snapshot,
    fit: Fit,
    exact_fit: Fit,
    kinds: tuple[str, ...],
    t: int,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Return records of how far the fit and the refits are from exact ones, if they approximate."""
    is_exact = fit is exact_fit
    comparisons = {
        "method": None if is_exact else summarize_errors(paired_logits(fit.logit_pp, exact_fit)),
        "inner_method": compare_refits(analyst, [snapshot], kinds, rng, COMPARED_DATA_SETS),
    }
    return [
        comparison_record(key, n=0, t=t, comparison=comparison)
        for key, comparison in comparisons.items()
        if comparison is not None
    ]
