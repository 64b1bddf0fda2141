"""The analysis of one real data set, by the code that analyses simulated ones."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, positive, probability, whole_number
from pymc_gpdesign.posterior.methods import (
    AUTO,
    BOOTSTRAP_FITS,
    EXACT,
    Fit,
    Request,
    comparison_of,
    paired_logits,
)
from pymc_gpdesign.simulation.job import predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import COMPARED_DATA_SETS
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.trial.analysis import (
    SEED_LIMIT,
    Analyst,
    Methods,
    announce_methods,
    compare_refits,
    comparison_record,
    real_fit,
    vet_methods,
    with_comparisons,
)
from pymc_gpdesign.trial.decisions import TrialState
from pymc_gpdesign.trial.design import BOOTSTRAP, Design
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.real_data import (
    UNDECIDED,
    CompletionPlan,
    place_in_arms,
    read_real_data,
    state_so_far,
    verdict_of,
    which_analysis,
)
from pymc_gpdesign.trial.real_data.reading import RealData
from pymc_gpdesign.trial.real_data.verdict import Verdict
from pymc_gpdesign.trial.rules import (
    Rules,
    Thresholds,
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

log = logging.getLogger("pymc_gpdesign")


def analyze(
    design: Design,
    data: Any,
    *,
    rules: Rules,
    n_max: int | Mapping[str, int] | None = None,
    analysis: int | None = None,
    predictive_draws: int = 10_000,
    ci_prob: float = defaults.CI_PROB,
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
        the time observed so far.
    n_max : int or dict, optional
        The number of rows at the final analysis or, with `Events`, of events. With an array for
        each arm, their final rows by name. FP needs it.
    analysis : int, optional
        Which analysis this is, from 1. By default it follows from `n_max` and the rows.
    ci_prob : float
        The probability of the equal-tailed credible interval.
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
    draws = whole_number("predictive_draws", predictive_draws)
    tail = (1 - probability("ci_prob", ci_prob)) / 2
    if not (n_max is None or isinstance(n_max, Mapping)):
        n_max = whole_number("n_max (which counts the enrolled subjects too)", n_max)
    completion_plan = CompletionPlan.of(design, scenario, n_max, follow_up, allocation, block_size)
    real, n_max = _read_data(design, data, n_max, completion_plan, date)
    snapshot = real.snapshot

    t, thresholds = _locate_analysis(design, rules, real, n_max, analysis, claimed or dropped)
    state = state_so_far(thresholds, claimed, dropped)
    thresholds = thresholds.only_at(t)
    kinds = _kinds_to_predict(design, thresholds, t, completion_plan, real, n_max)
    methods = Methods.of(design, predicts=bool(kinds))
    analyst = _make_analyst(design, thresholds, state, methods, completion_plan, real, n_max, kinds)

    seed = root_seed(random_seed)
    rng = np.random.default_rng(seed)
    _check_before_fitting(design, analyst, snapshot, kinds, draws, rng)
    request = Request(rng.integers(SEED_LIMIT, size=1), (tail, 1 - tail))
    fit, exact_fit = real_fit(analyst, snapshot, request, thresholds, t)
    summaries, logits = _summarize_and_predict(analyst, snapshot, fit, kinds, draws, rng)
    summaries |= predictive_summaries(summaries, logits, thresholds, t)
    summaries |= {
        "pp": expit(summaries["logit_pp"]),
        "pp_se": pp_error(fit, exact_fit),
        "sample_size": real.rows,
    }

    verdict = verdict_of(state, summaries, logits, thresholds, t, bool(snapshot.pending.any()))
    summaries["decision"] = verdict.decision
    if analyst.protocol.named:
        summaries["hypothesis_decision"] = np.array(verdict.hypotheses)
    if analyst.protocol.arms:
        summaries |= _arm_summaries(analyst, snapshot, fit, verdict, t, request.seeds[0])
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


def _read_data(
    design: Design,
    data: Any,
    n_max: int | Mapping[str, int] | None,
    completion_plan: CompletionPlan,
    date: float | None,
) -> tuple[RealData, int | None]:
    """Return the user's table as the model's data, and `n_max` as one number."""
    simulated = completion_plan.simulated
    scenario_rows = simulated.layout.subject_rows if simulated else None
    real = read_real_data(design, data, n_max, completion_plan.follow_up, scenario_rows)
    if date is not None:
        real.snapshot.facts["calendar_time"] = positive("date", date)
    if not isinstance(n_max, Mapping):
        return real, n_max
    # An arm that overruns does not make up for another.
    enrolled_by_arm = real.subject_rows.enrolled(real.snapshot.enrolled)
    return real, sum(map(max, real.subject_rows.rows, enrolled_by_arm))


def _locate_analysis(
    design: Design,
    rules: Rules,
    real: RealData,
    n_max: int | None,
    analysis: int | None,
    claimed_or_dropped: Sequence[str],
) -> tuple[int, Thresholds]:
    """Return this analysis's position (from 0), and the thresholds of all analyses."""
    # Once an arm has closed, the stages are smaller than planned, so n_max cannot place this one.
    stages_shrank = (
        design.arms is not None
        and claimed_or_dropped
        and not (design.arms.reuse or design.arms.allocation)
        and by_enrolment(design.looks)
    )
    t, thresholds = which_analysis(design, rules, real, None if stages_shrank else n_max, analysis)
    is_final, pending = t == len(thresholds.success) - 1, real.snapshot.pending
    if is_final and pending.any() and by_enrolment(design.looks):
        raise ValueError(
            f"This is the final analysis, but {pending.sum()} outcomes are pending. For "
            "an interim analysis give n_max, or `analysis`. If they are lost for good, mark them "
            "False in a boolean column 'pending'."
        )
    return t, thresholds


def _kinds_to_predict(
    design: Design,
    thresholds: Thresholds,
    t: int,
    completion_plan: CompletionPlan,
    real: RealData,
    n_max: int | None,
) -> tuple[str, ...]:
    """Return those of "ip" and "fp" that can be computed. They must include any that rules need."""
    for kind in predictive_kinds(design, thresholds):
        if message := completion_plan.lacks(kind, real, n_max):
            raise ValueError(message)
    if t == len(thresholds.success) - 1 or design.predictive is None:
        return ()
    return tuple(kind for kind in ("ip", "fp") if not completion_plan.lacks(kind, real, n_max))


def _make_analyst(
    design: Design,
    thresholds: Thresholds,
    state: TrialState,
    methods: Methods,
    completion_plan: CompletionPlan,
    real: RealData,
    n_max: int | None,
    kinds: tuple[str, ...],
) -> Analyst:
    """Return the analyst for these data, and mark each subject's arm in their snapshot."""
    subject_rows, plan = completion_plan.final(real, n_max, bool(kinds))
    if methods.outer == AUTO:  # one fit can afford the most exact method
        methods = replace(methods, outer=EXACT)
    protocol = thresholds.protocol
    if protocol.arms:
        protocol = replace(protocol, ranked=bool(protocol.scores))
        place_in_arms(real.snapshot, protocol, subject_rows, state.open_arms[:, 0], bool(kinds))
    return Analyst(design, subject_rows, plan, methods, protocol)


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
    vet_methods(analyst, [snapshot], kinds, rng)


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


def _arm_summaries(
    analyst: Analyst, snapshot: Snapshot, fit: Fit, verdict: Verdict, t: int, seed: int
) -> dict[str, np.ndarray]:
    """Return each arm's decision, whether it stays open, and its share of the next subjects."""
    decisions = np.array(verdict.arms)
    stays_open = decisions == "continue"
    shares = np.full(len(decisions), np.nan if verdict.decision == UNDECIDED else 0.0)
    if stays_open.any():
        allocation = analyst.next_allocation(snapshot, fit, 0, stays_open, t, seed)
        shares = allocation.shares(analyst.protocol) if allocation else shares
    return {"arm_decision": decisions, "open": stays_open, "next_allocation": shares}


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
        "method": None if is_exact else comparison_of(paired_logits(fit.logit_pp, exact_fit)),
        "inner_method": compare_refits(analyst, [snapshot], kinds, rng, COMPARED_DATA_SETS),
    }
    return [
        comparison_record(key, n=0, t=t, comparison=comparison)
        for key, comparison in comparisons.items()
        if comparison is not None
    ]
