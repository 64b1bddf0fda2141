"""Thresholds for the information that a real trial has reached."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common.argument_checks import positive, probability
from pymc_gpdesign.sizing.calibration.normal_theory import NullPaths
from pymc_gpdesign.sizing.calibration.spending import Spending, cumulative_errors, spent_by
from pymc_gpdesign.sizing.calibration.tuning import rounded_up
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.protocol import ALL, Interval, TrialProtocol, by_enrolment
from pymc_gpdesign.trial.rules import Rules, Thresholds

# Analyses closer than this share of their information are too alike for the integration.
LEAST_STEP = 5e-4
SEVERAL = (
    "update_rules serves thresholds on the PP of one target. With several hypotheses or a width, "
    "simulate the looks as they fell, and calibrate them."
)


def update_rules(
    plan: Recommendation | Rules,
    reached: Sequence[float],
    *,
    planned: Sequence[float] | None = None,
    alpha: float | None = None,
    spending: Spending = None,
    used: Sequence[float | None] = (),
    final: bool = False,
) -> Rules:
    """The rules for a trial whose analyses did not fall as planned.

    Each threshold on PP moves by as much as normal theory says that it must, to spend the planned
    error at the information reached. The final analysis spends all that is left, whether the trial
    ran over or under. Rules for futility are kept.

    Parameters
    ----------
    plan : SampleSize or Rules
        The design as it was planned, at every call. ``Rules()`` gives normal theory's thresholds.
    reached : sequence of float
        The information at each analysis so far, this one included: events, or subjects with an
        outcome. An analysis at or beyond the planned maximum is the final one.
    planned, alpha, spending : optional
        The information planned for every analysis, and the error to spend, as in `calibrate`. A
        result brings its own. Without a spending function, each analysis spends what it was to.
    used : sequence of float, optional
        The thresholds that earlier analyses used, if they were not this function's.
    final : bool
        This analysis ends the trial, though more were planned.

    Returns
    -------
    Rules
        With a threshold for each planned analysis. The final one's is always last.

    Examples
    --------
    >>> update_rules(Rules(), [85, 171], planned=[80, 160, 240], alpha=0.025, spending="pocock")
    Rules(success=(0.98812, 0.98864, 0.98966))
    """
    if isinstance(plan, Recommendation):
        settings = plan.curve.attrs
        if "hypotheses" in plan.alternative_sims.attrs:
            raise ValueError(SEVERAL)
        planned = _planned_information(plan) if planned is None else planned
        alpha = settings.get("alpha") if alpha is None else alpha
        if spending is None and (spending := settings.get("spending")) and spending[0] == "[":
            spending = json.loads(str(spending))
        plan = plan.rules
    if not isinstance(plan, Rules):
        raise TypeError(f"plan must be a SampleSize or Rules, not a {type(plan).__name__}.")
    if isinstance(plan.success, dict) or plan.require != ALL or plan.width is not None:
        raise ValueError(SEVERAL)
    if planned is None:
        raise ValueError(
            "Give `planned`: the information at each analysis, such as [80, 160, 240]."
        )
    if plan.interim_success is not None:
        raise ValueError(
            "Interim success by IP spends no error that a formula gives. Simulate the looks as "
            "they fell, and calibrate them."
        )
    plans, reached = _increasing("planned", planned), _increasing("reached", reached).tolist()
    if len(reached) > len(plans) or max(reached[:-1], default=0) >= plans[-1]:
        raise ValueError(
            f"reached has analyses after the final one of the {len(plans)} planned, at "
            f"{plans[-1]:g}. For an extra look, add it to `planned`, and give Rules() as the plan."
        )
    if len(used) >= len(reached):
        raise ValueError(
            "`used` holds the thresholds of earlier analyses, so fewer than `reached`."
        )
    wanted, errors = _planned_errors(plan, plans, alpha, spending)
    ends = final or len(reached) == len(plans) or reached[-1] >= plans[-1]
    information = _actual_information(plans, reached, ends)
    errors_then = errors
    if isinstance(spending, str):
        errors_then = np.append(
            spent_by(spending, errors[-1], information[:-1] / plans[-1]), errors[-1]
        )
    past = [math.inf if own is None else ndtri(probability("used", own)) for own in used]
    z = _moved(wanted, _theory(plans, errors, wanted), information, errors_then, past)
    if math.isinf(z[-1]):
        raise ValueError("The thresholds in `used` have spent all the error, so none can follow.")
    gammas = [rounded_up(float(ndtr(own))) if ndtr(own) < 1 else None for own in z]
    gammas[: len(used)] = used
    if np.array_equal(information, plans) and not used and plan.success is not None:
        return plan
    return replace(plan, success=tuple(gammas))


def _planned_information(result: Recommendation) -> Sequence[float] | None:
    stored = Stored(result.alternative_sims if result.null_sims is None else result.null_sims)
    if by_enrolment(stored.looks) and "pending" in stored.sims:
        return None  # its sizes are enrolments, and not what the analyses see
    if "total" not in stored.counted:
        return result.sample_sizes
    if result.n in stored.sizes or len(stored.sizes) > 1:
        return Lines(stored).information(result.n).tolist()
    return (stored.information(stored.sizes[0]) * result.n / stored.sizes[0]).tolist()


def _increasing(name: str, values: Any) -> np.ndarray:
    checked = np.array([positive(f"each of {name}", v) for v in np.atleast_1d(values).tolist()])
    if not checked.size or (np.diff(checked) < LEAST_STEP * checked[1:]).any():
        raise ValueError(f"{name} must rise from each analysis to the next, not run {values}.")
    return checked


def _planned_errors(
    rules: Rules, plans: np.ndarray, alpha: float | None, spending: Spending
) -> tuple[np.ndarray, np.ndarray]:
    """The planned z, infinite where an analysis is skipped, and the cumulative errors."""
    errors = None
    if spending is not None:
        errors = cumulative_errors(spending, probability("alpha", alpha), plans)
    if rules.success is None:
        if errors is None:
            raise ValueError("Rules without `success` need alpha and spending.")
        return _theory(plans, errors, np.zeros(len(plans))), errors
    protocol = TrialProtocol.of_target(tuple(plans), Interval("", 0, math.inf))
    gamma = Thresholds.of(rules, protocol).success[:, 0]
    if not 0 < gamma[-1] < 1:
        raise ValueError("The plan needs a threshold for success at its final analysis.")
    wanted, paths, implied = ndtri(np.nan_to_num(gamma, nan=1)), NullPaths(), []
    if errors is not None:
        return wanted, errors
    for information, z in zip(plans, wanted, strict=True):
        paths.advance(information, z)
        implied.append(paths.spent)
    return wanted, np.array(implied)


def _actual_information(plans: np.ndarray, reached: list[float], ends: bool) -> np.ndarray:
    """For each planned analysis; NaN for one that has been passed or will not take place."""
    information = np.where((plans * (1 - LEAST_STEP) > reached[-1]) & (not ends), plans, np.nan)
    interims = len(reached) - ends
    information[:interims] = reached[:interims]
    information[-1] = reached[-1] if ends else max(plans[-1], reached[-1] * (1 + LEAST_STEP))
    return information


def _theory(information: np.ndarray, errors: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Normal theory's z, at the analyses that `wanted` does not skip."""
    return _moved(
        np.where(np.isinf(wanted), np.inf, 0), np.zeros(len(errors)), information, errors, []
    )


def _moved(
    wanted: np.ndarray,
    theory: np.ndarray,
    information: np.ndarray,
    errors: np.ndarray,
    past: list[float],
) -> np.ndarray:
    """Each z keeps its planned distance from theory, which holds what calibration has found."""
    paths, found = NullPaths(), np.full(len(wanted), np.inf)
    for t, reached in enumerate(information.tolist()):
        if math.isnan(reached) or (math.isinf(wanted[t]) and t >= len(past)):
            continue
        offset = wanted[t] - theory[t] if np.isfinite([wanted[t], theory[t]]).all() else 0.0
        z = past[t] - offset if t < len(past) else paths.threshold(reached, errors[t])
        paths.advance(reached, z)
        found[t] = z + offset
    return found
