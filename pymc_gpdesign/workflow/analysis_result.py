"""The Dataset that `analyze` returns: its probabilities, their errors, and its warnings."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit
from scipy.stats import norm

from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.methods import Fit
from pymc_gpdesign.simulation.failures import describe_failures
from pymc_gpdesign.sizing.result_checks.approximation import approximation_checks
from pymc_gpdesign.sizing.result_checks.check import issue_warnings
from pymc_gpdesign.sizing.result_checks.fits import sampler_checks
from pymc_gpdesign.trial.analysis import method_counts, share_attributes
from pymc_gpdesign.trial.decisions import BY_ARM
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.real_data import UNDECIDED
from pymc_gpdesign.trial.rules import PREDICTIVE_KINDS, Thresholds, predicted_gamma

# The error in the logit of PP that is reported for quadrature.
QUADRATURE_LOGIT_ERROR = 2e-3
# The variables that a printed result shows first.
LEADING_VARIABLES = (
    *("decision", "pp", "pp_se", "ip", "ip_se", "fp", "fp_se"),
    *("estimate", "ci_lower", "ci_upper"),
)


def pp_error(fit: Fit, exact_fit: Fit) -> Any:
    """Return the error of PP: that of the exact fit, with an approximation's distance from it."""
    pp = expit(exact_fit.logit_pp[0])
    diagnostics = {name: values[0] for name, values in exact_fit.extras.items()}
    if not math.isnan(diagnostics.get("ess", math.nan)):
        error = np.sqrt(pp * (1 - pp) / diagnostics["ess"])
    elif "probit_se" in diagnostics:
        error = diagnostics["probit_se"] * norm.pdf(logit_to_probit(exact_fit.logit_pp[0]))
    else:
        error = QUADRATURE_LOGIT_ERROR * pp * (1 - pp)
    return np.hypot(error, expit(fit.logit_pp[0]) - pp)


def predictive_summaries(
    summaries: Mapping[str, Any], logits: Mapping[str, np.ndarray], thresholds: Thresholds, t: int
) -> dict[str, Any]:
    """Return IP and FP with their Monte Carlo errors, from the logits of PP of completed data.

    A sampled posterior adds at most the error of a share of as many draws as its effective sample
    size. Failed refits count as falling short, and their share is added to the error.
    """
    ess = summaries.get("ess", summaries.get("weights_ess", math.inf))
    probabilities: dict[str, Any] = {}
    for kind in PREDICTIVE_KINDS:
        gamma = predicted_gamma(kind, thresholds.success, t)
        share = error = gamma * math.nan
        if kind in logits:
            succeeds = logits[kind] >= logit(gamma)
            share = np.where(np.isnan(gamma), np.nan, succeeds.mean(axis=0))
            variance = share * (1 - share) * (1 / len(succeeds) + 1 / ess)
            failed_share = np.isnan(logits[kind]).mean()
            error = np.sqrt(variance + failed_share**2)
        probabilities |= {kind: share, f"{kind}_se": error}
    return probabilities


def blanked_where_refits_failed(
    summaries: Mapping[str, Any], logits: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """Return NaN for IP or FP if any of its refits failed, as it is then only a lower bound."""
    return {kind: summaries[kind] * math.nan for kind in logits if np.isnan(logits[kind]).any()}


def analysis_dataset(
    summaries: Mapping[str, Any],
    protocol: TrialProtocol,
    target: str | None,
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """Return the summaries as a Dataset, with the hypotheses and the settings as attributes."""
    variables = {
        name: (_dims(name, summaries[name]), summaries[name])
        for name in dict.fromkeys([*LEADING_VARIABLES, *summaries])
    }
    attributes = {
        **format_attributes("analysis"),
        **(protocol.hypothesis_attributes() if protocol.named else {"target": target}),
        **settings,
        **share_attributes(method_counts(summaries)),
    }
    return protocol.handed_out(xr.Dataset(variables, attrs=attributes))


def report_fit_problems(result: xr.Dataset, fit: Fit) -> None:
    """Warn of failed or doubtful fits, and explain any failures in the result's attributes."""
    with_failures = result.assign(failed=fit.failed[0], failure_reason=fit.failure[0])
    if fit.failed[0] or result.get("failed_refits"):
        effect = (
            "There is no decision, as it turns on fits that failed"
            if result["decision"] == UNDECIDED
            else "Some refits failed, which cannot change the decision and is in ip_se and fp_se"
        )
        result.attrs["failures"] = f"{effect}: {describe_failures(with_failures)}"
        warn(result.attrs["failures"])
    issue_warnings(sampler_checks(with_failures) + approximation_checks(result))


def _dims(name: str, value: Any) -> tuple[str, ...]:
    if not np.ndim(value):
        return ()
    return ("arm",) if name in (*BY_ARM, "arm_decision", "next_allocation") else ("hypothesis",)
