"""How far an approximate method is from the posterior."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.posterior.methods import METHODS
from pymc_gpdesign.sizing.result_checks.check import NOT_CHECKED, OK, Check
from pymc_gpdesign.trial.analysis import comparisons_in

# Limits on the mean absolute error in the probit of PP, where 0.25 turns 0.975 into 0.956; and on
# the mean error of a quantile, in posterior sds, where errors of both signs cancel.
PROBIT_LIMIT, QUANTILE_LIMIT = 0.25, 0.15
PURPOSES = {"method": "posteriors", "inner_method": "predictive refits"}


def approximation_checks(sims: xr.Dataset, used: np.ndarray | None = None) -> list[Check]:
    """Check the errors in PP that were measured during the run, at the worst size and analysis.

    `used` marks the analyses that the rules decide at.
    """
    checks = []
    for key in PURPOSES:
        records = [record for record in comparisons_in(sims) if record["of"] == key]
        if used is not None and key == "method":
            records = [record for record in records if used[record["analysis"] - 1]]
        if records:
            checks.append(
                _comparison_check(sims.attrs, max(records, key=lambda record: record["error"]))
            )
    return checks


def mcmc_checks(sims: xr.Dataset) -> list[Check]:
    """Check the posteriors' quantiles against those of MCMC, or say why that was not done."""
    method, error = sims.attrs.get("method", "mcmc"), sims.attrs.get("method_error", math.nan)
    shares = json.loads(sims.attrs.get("method_shares", "{}"))
    if not math.isnan(error):
        used = " and ".join(shares) or method
        finding = f"By {used}, posteriors are {error:.3f} posterior sd from MCMC."
        return [
            Check.judged(
                "approximation", error, QUANTILE_LIMIT, finding, _advice(sims.attrs, "method")
            )
        ]
    if method == "mcmc" or comparisons_in(sims):
        return []
    if shares and not any(METHODS[name].approximate for name in shares):
        return [Check("approximation", OK, "No posterior is an approximation.")]
    return [
        Check(
            "approximation",
            NOT_CHECKED,
            f"The {method} method was not compared with a well-mixed MCMC run.",
            "Give `diagnose` the design and scenario.",
        )
    ]


def _comparison_check(attributes: Mapping[str, Any], record: Mapping[str, Any]) -> Check:
    """Return the verdict on one recorded comparison of a method with the right posterior."""
    key, count = record["of"], record["data_sets"]
    shares = json.loads(attributes.get(f"{key}_shares", "{}"))
    method = " and ".join(name for name in shares if METHODS[name].approximate) or attributes[key]
    where = f" at n={record['n']}, analysis {record['analysis']}" if record["n"] else ""
    finding = (
        f"By {method}, {PURPOSES[key]}{where} are {record['error']:.2f} from the right ones in the "
        f"probit of PP. {f'At worst, of {count} data sets, ' * (count > 1)}PP is "
        f"{record['pp']:.4f} where the posterior gives {record['reference_pp']:.4f}."
    )
    return Check.judged(
        "approximation", record["error"], PROBIT_LIMIT, finding, _advice(attributes, key)
    )


def _advice(attributes: Mapping[str, Any], key: str) -> str:
    if f"{key}_shares" in attributes:
        return f"Use {key}='importance' or 'mcmc'."
    return f"Unless the trial itself is analysed by {attributes[key]}, use {key}='auto'."
