"""Analyse one real data set, through the code that analyses simulated ones."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit
from scipy.stats import norm

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance, positive, probability, whole_number
from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.methods import (
    AUTO,
    BOOTSTRAP_FITS,
    EXACT,
    Fit,
    Request,
    comparison_of,
    paired_logits,
)
from pymc_gpdesign.simulation.failures import failure_counts
from pymc_gpdesign.simulation.job import predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import COMPARED_DATA_SETS
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import warn_of
from pymc_gpdesign.sizing.result_checks.fits import sampler_checks
from pymc_gpdesign.trial.analysis import (
    SEED_LIMIT,
    Analyst,
    Methods,
    announce_methods,
    compare_refits,
    comparison_record,
    method_counts,
    real_fit,
    share_attributes,
    vet_methods,
    with_comparisons,
)
from pymc_gpdesign.trial.decisions import BY_ARM
from pymc_gpdesign.trial.design import BOOTSTRAP, Design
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
from pymc_gpdesign.trial.rules import PREDICTIVE_KINDS, Rules, predicted_gamma, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.trial.timeline import Allocation

log = logging.getLogger("pymc_gpdesign")

QUADRATURE_LOGIT_ERROR = 2e-3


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
    """The summaries and the decision for one real data set at one analysis.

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
    """
    instance("design", design, Design)
    instance("rules", rules, Rules)
    draws = whole_number("predictive_draws", predictive_draws)
    tail = (1 - probability("ci_prob", ci_prob)) / 2
    if not (n_max is None or isinstance(n_max, Mapping)):
        n_max = whole_number("n_max (which counts the enrolled subjects too)", n_max)
    completion_plan = CompletionPlan.of(design, scenario, n_max, follow_up, allocation, block_size)
    simulated = completion_plan.simulated.layout.subject_rows if completion_plan.simulated else None
    real = read_real_data(design, data, n_max, completion_plan.follow_up, simulated)
    snapshot, enrolled = real.snapshot, real.rows
    if date is not None:
        snapshot.facts["calendar_time"] = positive("date", date)
    if isinstance(n_max, Mapping):  # an arm that overruns does not make up for another
        n_max = sum(map(max, real.subject_rows.rows, real.subject_rows.enrolled(snapshot.enrolled)))
    pending = bool(snapshot.pending.any())
    # Once an arm has closed, the stages are smaller than planned.
    shrunk = (
        design.arms is not None
        and (claimed or dropped)
        and not (design.arms.reuse or design.arms.allocation)
    )
    t, thresholds = which_analysis(
        design, rules, real, None if shrunk and by_enrolment(design.looks) else n_max, analysis
    )
    final = t == len(thresholds.success) - 1
    if final and pending and by_enrolment(design.looks):
        raise ValueError(
            f"This is the final analysis, but {snapshot.pending.sum()} outcomes are pending. For "
            "an interim analysis give n_max, or `analysis`. If they are lost for good, mark them "
            "False in a boolean column 'pending'."
        )
    state, protocol = state_so_far(thresholds, claimed, dropped), thresholds.protocol
    thresholds = thresholds.only_at(t)
    for kind in predictive_kinds(design, thresholds):
        if lack := completion_plan.lacks(kind, real, n_max):
            raise ValueError(lack)
    wanted = () if final or design.predictive is None else ("ip", "fp")
    kinds = tuple(kind for kind in wanted if not completion_plan.lacks(kind, real, n_max))
    subject_rows, plan = completion_plan.final(real, n_max, bool(kinds))

    seed = root_seed(random_seed)
    rng = np.random.default_rng(seed)
    methods = Methods.of(design, predicts=bool(kinds))
    careful = replace(methods, outer=EXACT) if methods.outer == AUTO else methods
    if protocol.arms:
        protocol = replace(protocol, ranked=bool(protocol.scores))
        place_in_arms(snapshot, protocol, subject_rows, state.open_arms[:, 0], bool(kinds))
    analyst = Analyst(design, subject_rows, plan, careful, protocol)
    check_data(design, snapshot.data, "data")
    analyst.check_learning_rate([snapshot])
    if kinds and design.learning_rate == BOOTSTRAP:
        log.info(
            "With 'bootstrap', predicting takes about %s fits.",
            f"{BOOTSTRAP_FITS * draws * len(kinds):,}",
        )
    vet_methods(analyst, [snapshot], kinds, rng)
    seeds, levels = rng.integers(SEED_LIMIT, size=1), (tail, 1 - tail)
    fit, exact = real_fit(analyst, snapshot, Request(seeds, levels), thresholds, t)
    values: dict[str, Any] = {name: v[0] for name, v in analyst.summaries([snapshot], fit).items()}
    logits: dict[str, np.ndarray] = {}
    if kinds and not fit.failed[0]:
        logits, counts = analyst.predictor.predict(
            snapshot,
            functools.partial(fit.draws, 0),
            values["logit_pp"],
            kinds,
            draws,
            int(rng.integers(SEED_LIMIT)),
        )
        values |= counts

    gammas = {kind: predicted_gamma(kind, thresholds.success, t) for kind in PREDICTIVE_KINDS}
    values |= _probabilities(logits, gammas, values.get("ess", values.get("weights_ess", math.inf)))
    values |= {"pp": expit(values["logit_pp"]), "pp_se": _pp_error(fit, exact)}
    values["sample_size"] = enrolled
    decided = verdict_of(state, values, logits, thresholds, t, pending)
    values["decision"] = decided.decision
    if protocol.named:
        values["hypothesis_decision"] = np.array(decided.hypotheses)
    if protocol.arms:
        values["arm_decision"] = np.array(decided.arms)
        values["open"] = goes_on = values["arm_decision"] == "continue"
        values["next_allocation"] = np.full(
            len(goes_on), np.nan if decided.decision == UNDECIDED else 0.0
        )
        if goes_on.any() and (
            upcoming := analyst.next_allocation(snapshot, fit, 0, goes_on, t, seeds[0])
        ):
            values["next_allocation"] = upcoming.shares(protocol)
    if values["decision"] == UNDECIDED:  # a lower bound would pass for the answer
        values |= {
            kind: values[kind] * math.nan for kind, own in logits.items() if np.isnan(own).any()
        }
    attributes = {
        **(protocol.hypothesis_attributes() if protocol.named else {"target": design.target}),
        "ci_prob": ci_prob,
        "rules": rules_to_json(rules),
        "predictive_draws": draws if kinds else 0,
        **provenance(seed),
    }
    first = (
        "decision",
        "pp",
        "pp_se",
        "ip",
        "ip_se",
        "fp",
        "fp_se",
        "estimate",
        "ci_lower",
        "ci_upper",
    )
    result = xr.Dataset(
        {
            name: (_dims(name, values[name]), values[name])
            for name in dict.fromkeys([*first, *values])
        },
        attrs=stamp("analysis")
        | attributes
        | methods.attributes()
        | share_attributes(method_counts(values)),
    )
    result = protocol.handed_out(result)
    comparisons = {
        "method": None if exact is fit else comparison_of(paired_logits(fit.logit_pp, exact)),
        "inner_method": compare_refits(analyst, [snapshot], kinds, rng, COMPARED_DATA_SETS),
    }
    records = [comparison_record(k, 0, t, own) for k, own in comparisons.items() if own is not None]
    result = with_comparisons(result, records)
    announce_methods(result.attrs)
    fits = result.assign(failed=fit.failed[0], failure_reason=fit.failure[0])
    if fit.failed[0] or values.get("failed_refits"):
        effect = (
            "There is no decision, as it turns on fits that failed"
            if values["decision"] == UNDECIDED
            else "Some refits failed, which cannot change the decision and is in ip_se and fp_se"
        )
        result.attrs["failures"] = f"{effect}: {failure_counts(fits)}"
        warn(result.attrs["failures"])
    warn_of(sampler_checks(fits) + approximation_checks(result))
    return result


def _dims(name: str, value: Any) -> tuple[str, ...]:
    return ("arm" if name in (*BY_ARM, "arm_decision", "next_allocation") else "hypothesis",)[
        : np.ndim(value)
    ]


def _pp_error(fit: Fit, exact: Fit) -> Any:
    """The exact fit's own error and, for an approximation, its distance from that fit."""
    pp, own = expit(exact.logit_pp[0]), {name: values[0] for name, values in exact.extras.items()}
    if not math.isnan(own.get("ess", math.nan)):
        error = np.sqrt(pp * (1 - pp) / own["ess"])
    elif "probit_se" in own:
        error = own["probit_se"] * norm.pdf(logit_to_probit(exact.logit_pp[0]))
    else:
        error = QUADRATURE_LOGIT_ERROR * pp * (1 - pp)
    return np.hypot(error, expit(fit.logit_pp[0]) - pp)


def _probabilities(
    logits: dict[str, np.ndarray], gammas: dict[str, Any], ess: float
) -> dict[str, Any]:
    """With their Monte Carlo errors. A sampler adds at most that of a share of `ess` draws.

    Failed refits count as falling short, and their share is added to the error.
    """
    found = {}
    for kind, gamma in gammas.items():
        found[kind] = found[f"{kind}_se"] = gamma * math.nan
        if kind in logits:
            share = found[kind] = np.where(
                np.isnan(gamma), np.nan, (logits[kind] >= logit(gamma)).mean(axis=0)
            )
            variance = share * (1 - share) * (1 / len(logits[kind]) + 1 / ess)
            found[f"{kind}_se"] = np.sqrt(variance + np.isnan(logits[kind]).mean() ** 2)
    return found
