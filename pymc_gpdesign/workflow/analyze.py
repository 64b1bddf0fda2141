"""Analyse one real data set, through the code that analyses simulated ones."""

import functools
import math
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
from pymc_gpdesign.posterior.methods import AUTO, EXACT, Fit, Request, comparison_of, trusted
from pymc_gpdesign.simulation.job import predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.comparisons import COMPARED_DATA_SETS
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.seeds import RandomSeed, root_seed
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import warn_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.trial.analysis.analyst import SEED_LIMIT, Analyst
from pymc_gpdesign.trial.analysis.methods import (
    Methods,
    announce_methods,
    comparison_record,
    method_counts,
    share_attributes,
    with_comparisons,
)
from pymc_gpdesign.trial.analysis.real_data import read_snapshot
from pymc_gpdesign.trial.analysis.vetting import compare_refits, real_fit, vet_methods
from pymc_gpdesign.trial.decisions import Recorded, decide
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import RULE_NAMES, Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.timeline.allocation import Allocation, FollowUpPlan
from pymc_gpdesign.trial.timeline.looks import sample_sizes

LARGEST_OVERRUN = 1.2
QUADRATURE_LOGIT_ERROR = 2e-3


def analyze(
    design: Design,
    data: Any,
    *,
    rules: Rules,
    n_max: int | None = None,
    analysis: int | None = None,
    predictive_draws: int = 10_000,
    ci_prob: float = defaults.CI_PROB,
    follow_up: float | None = None,
    allocation: Allocation = defaults.ALLOCATION,
    block_size: int | None = None,
    random_seed: RandomSeed = None,
) -> xr.Dataset:
    """The summaries and the decision for one real data set at one analysis.

    Under "auto" the posterior is by the most exact method that applies, never an approximation.

    Parameters
    ----------
    data : pandas or polars DataFrame, or dict
        One row per enrolled subject, keyed by `pm.Data` names; other columns are ignored. A
        pending outcome is NaN. For times to an event, a boolean column `pending` marks the
        subjects still in follow-up, whose `time` is the time observed so far.
    n_max : int, optional
        The number of rows at the final analysis. FP needs it.
    analysis : int, optional
        Which analysis this is, from 1. By default it follows from `n_max` and the rows.
    ci_prob : float
        The probability of the equal-tailed credible interval.
    follow_up, allocation, block_size
        As in `survival.Trial`, for a survival predictive.

    Returns
    -------
    xarray.Dataset
        `pp`, `ip` and `fp` (NaN where undefined), each with its error as `pp_se` and so
        on; `estimate` (the posterior median), `ci_lower`, `ci_upper`; and `decision`:
        "success", "futility", "continue", "stop enrolment" or, at the end, "failure".
    """
    instance("design", design, Design)
    instance("rules", rules, Rules)
    draws = whole_number("predictive_draws", predictive_draws)
    tail = (1 - probability("ci_prob", ci_prob)) / 2
    follow_up = None if follow_up is None else positive("follow_up", follow_up)
    snapshot, subject_names, enrolled = read_snapshot(design, data, follow_up)
    if n_max is not None:
        n_max = whole_number("n_max (which counts the enrolled subjects too)", n_max)
    pending = bool(snapshot.pending.any())
    t, thresholds = _position(design, rules, enrolled, pending, n_max, analysis)
    final = t == len(thresholds.success) - 1
    if final and pending:
        raise ValueError(
            f"This is the final analysis, but {snapshot.pending.sum()} outcomes are pending. For "
            "an interim analysis give n_max, or `analysis`; otherwise drop or censor them."
        )
    thresholds = _only_at(thresholds, t)
    if "fp" in predictive_kinds(design, thresholds) and n_max is None:
        raise ValueError("The futility rule predicts the final analysis: give its size as n_max.")
    kinds = () if final or design.predictive is None else ("ip", "fp")[: 1 + (n_max is not None)]
    if kinds and not enrolled:
        raise ValueError("Predictive probabilities need data with one row per subject, not totals.")
    rows, plan = max(n_max or 0, enrolled), None
    if kinds and isinstance(design.predictive, Hazard):
        if follow_up is None:
            raise ValueError(
                "A survival predictive needs follow_up: the longest that a subject is followed."
            )
        stages = _planned_sizes(design, rows) if np.ndim(allocation) else (rows,)
        plan = FollowUpPlan.of(follow_up, allocation, block_size, stages)

    seed = root_seed(random_seed)
    rng = np.random.default_rng(seed)
    methods = Methods.of(design, predicts=bool(kinds))
    careful = replace(methods, outer=EXACT) if methods.outer == AUTO else methods
    analyst = Analyst(design, subject_names, rows, plan, careful)
    check_data(design, snapshot.data, "data")
    analyst.check_learning_rate([snapshot])
    vet_methods(analyst, [snapshot], kinds, rng)
    seeds, levels = rng.integers(SEED_LIMIT, size=1), (tail, 1 - tail)
    fit, exact = real_fit(analyst, snapshot, Request(seeds, levels))
    values: dict[str, Any] = {name: v[0] for name, v in analyst.summaries([snapshot], fit).items()}
    logits: dict[str, np.ndarray] = {}
    if kinds:
        logits, counts = analyst.predict(
            snapshot,
            functools.partial(fit.draws, 0),
            values["logit_pp"],
            kinds,
            draws,
            int(rng.integers(SEED_LIMIT)),
        )
        values |= counts

    gammas = {"ip": thresholds.ip_gamma[t], "fp": thresholds.success[-1]}
    values |= _probabilities(logits, gammas, values.get("ess", values.get("weights_ess", math.inf)))
    values |= {"pp": expit(values["logit_pp"]), "pp_se": _pp_error(fit, exact)}
    values["sample_size"] = enrolled
    values["decision"] = _decision(values["logit_pp"], logits, thresholds, t, pending)
    attributes = {
        "target": design.target,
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
        {name: values[name] for name in first} | values,
        attrs=stamp("analysis")
        | attributes
        | methods.attributes()
        | share_attributes(method_counts(values)),
    )
    comparisons = {
        "method": None
        if exact is fit
        else comparison_of(np.c_[fit.logit_pp, exact.logit_pp][trusted(exact)]),
        "inner_method": compare_refits(analyst, [snapshot], kinds, rng, COMPARED_DATA_SETS),
    }
    records = [comparison_record(k, 0, t, own) for k, own in comparisons.items() if own is not None]
    result = with_comparisons(result, records)
    announce_methods(result.attrs)
    checks = fit_checks(result.assign(failed=fit.failed[0], failure_reason=fit.failure[0]))
    warn_of(checks + approximation_checks(result))
    return result


def _pp_error(fit: Fit, exact: Fit) -> float:
    """The exact fit's own error and, for an approximation, its distance from that fit."""
    pp, own = expit(exact.logit_pp[0]), {name: values[0] for name, values in exact.extras.items()}
    if not math.isnan(own.get("ess", math.nan)):
        error = math.sqrt(pp * (1 - pp) / own["ess"])
    elif "probit_se" in own:
        error = own["probit_se"] * norm.pdf(logit_to_probit(exact.logit_pp[0]))
    else:
        error = QUADRATURE_LOGIT_ERROR * pp * (1 - pp)
    return math.hypot(error, expit(fit.logit_pp[0]) - pp)


def _probabilities(
    logits: dict[str, np.ndarray], gammas: dict[str, float], ess: float
) -> dict[str, float]:
    """With their Monte Carlo errors. A sampler adds at most that of a share of `ess` draws."""
    found = {}
    for kind, gamma in gammas.items():
        found[kind] = found[f"{kind}_se"] = math.nan
        if kind in logits and not math.isnan(gamma):
            share = found[kind] = (logits[kind] >= logit(gamma)).mean()
            found[f"{kind}_se"] = math.sqrt(share * (1 - share) * (1 / len(logits[kind]) + 1 / ess))
    return found


def _planned_sizes(design: Design, n_max: int) -> tuple[int, ...]:
    looks = tuple(design.looks)
    sizes = sample_sizes(max(1, math.floor(n_max / looks[-1] + 1e-9)), looks)
    return tuple(n_max if size == sizes[-1] else size for size in sizes)


def _position(
    design: Design,
    rules: Rules,
    enrolled: int,
    pending: bool,
    n_max: int | None,
    analysis: int | None,
) -> tuple[int, Thresholds]:
    """This analysis's index among thresholds for the whole trial."""
    count = len(design.looks)
    per_analysis = any(isinstance(getattr(rules, name), tuple) for name in RULE_NAMES)
    # Without values per analysis, the same thresholds serve any interim one, planned or not.
    thresholds = Thresholds.of(rules, count if per_analysis else max(count, 2))
    last = len(thresholds.success) - 1
    if analysis is not None:
        if whole_number("analysis", analysis) > count:
            raise ValueError(f"analysis is {analysis}, but the design has {count}, from 1.")
        return last if analysis == count else int(analysis) - 1, thresholds
    if n_max is None and count == 1:
        return last, thresholds
    if not enrolled or (n_max is None and not pending):
        raise ValueError(
            "Say which analysis this is: give `analysis` or, with a row per subject, n_max."
        )
    if n_max is not None and enrolled > LARGEST_OVERRUN * n_max:
        raise ValueError(
            f"data has {enrolled} rows, but n_max={n_max}. It counts all rows at the final "
            "analysis, in both arms. If the trial did overrun, give `analysis`."
        )
    if n_max is not None and enrolled >= n_max and not pending:
        return last, thresholds
    if not per_analysis:
        return 0, thresholds
    planned = () if n_max is None else _planned_sizes(design, n_max)[:-1]
    if enrolled not in planned:
        raise ValueError(
            f"The rules differ between analyses, and {enrolled} rows match no planned interim size "
            f"{planned or '(n_max is not given)'}. Give `analysis`, from 1 to {count}."
        )
    return planned.index(enrolled), thresholds


def _only_at(thresholds: Thresholds, t: int) -> Thresholds:
    here = np.arange(len(thresholds.success)) == t
    xi, kappa, floor = (
        np.where(here, getattr(thresholds, name), np.nan) for name in RULE_NAMES[1:]
    )
    return Thresholds(
        thresholds.success, xi, kappa, floor, thresholds.interims_use_ip, thresholds.follows_up
    )


def _decision(
    logit_pp: float, logits: dict[str, np.ndarray], thresholds: Thresholds, t: int, pending: bool
) -> str:
    count = len(thresholds.success)
    arrays = {"logit_pp": np.where(np.arange(count) == t, logit_pp, np.nan)[None]}
    ranks = np.arange(0)
    for kind, ordered in logits.items():
        arrays[f"{kind}_sketch"] = np.broadcast_to(ordered, (1, count, len(ordered)))
        ranks = np.arange(1, len(ordered) + 1)
    outcomes = decide(Recorded(arrays, ranks), thresholds)
    if outcomes.stops[t, 0]:
        return "stop enrolment" if thresholds.follows_up and pending else "success"
    if outcomes.futility[t, 0]:
        return "futility"
    return "failure" if t == count - 1 else "continue"
