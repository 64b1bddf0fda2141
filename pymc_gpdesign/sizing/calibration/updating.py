"""Thresholds for the information that a real trial has reached."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, positive, probability
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.sizing.calibration.boundaries import PlannedBoundaries
from pymc_gpdesign.sizing.calibration.spending import Spending
from pymc_gpdesign.sizing.calibration.tuning import rounded_up
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.protocol import ALL, by_enrolment
from pymc_gpdesign.trial.rules import Rules

# Analyses closer than this share of their information are too alike for the integration.
LEAST_STEP = 5e-4
ONE_TARGET_ONLY = (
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
    """Return the rules for a trial whose analyses did not fall as planned.

    Each threshold on PP moves by as much as normal theory says that it must, to spend the planned
    error at the information reached. The final analysis spends all that is left, whether the trial
    ran over or under. Rules for futility are kept, and if they bind, the errors that they prevent
    are counted at the information reached.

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
    The first two of three analyses came after 85 and 171 events, and not 80 and 160:

    >>> gpd.update_rules(
    ...     gpd.Rules(), [85, 171], planned=[80, 160, 240], alpha=0.025, spending="pocock"
    ... )
    Rules(success=(0.98812, 0.98864, 0.98966))
    """
    binding, has_alpha = None, alpha is not None
    if isinstance(plan, Recommendation):
        settings = plan.curve.attrs
        if "hypotheses" in plan.alternative_sims.attrs:
            raise ValueError(ONE_TARGET_ONLY)
        planned = _information_of(plan) if planned is None else planned
        alpha = settings.get("alpha") if alpha is None else alpha
        binding = bool(settings["binding"]) if {"alpha", "binding"} <= set(settings) else None
        if spending is None and (spending := settings.get("spending")) and spending[0] == "[":
            spending = json.loads(str(spending))
        plan = plan.rules
    if not isinstance(plan, Rules):
        raise TypeError(f"plan must be a SampleSize or Rules, not a {type(plan).__name__}.")
    if isinstance(plan.success, dict) or plan.require != ALL or plan.width is not None:
        raise ValueError(ONE_TARGET_ONLY)
    if planned is None:
        raise ValueError(
            "Give `planned`: the information at each analysis, such as [80, 160, 240]. Where "
            "outcomes may be pending or lost, that is the number of subjects expected to have one."
        )
    if plan.interim_success is not None:
        raise ValueError(
            "Interim success by IP spends no error that a formula gives. Simulate the looks as "
            "they fell, and calibrate them."
        )
    warn_of_moot("update_rules", alpha=has_alpha and spending is None and plan.success is not None)
    planned_information = _increasing("planned", planned)
    reached = _increasing("reached", reached).tolist()
    if (
        len(reached) > len(planned_information)
        or max(reached[:-1], default=0) >= planned_information[-1]
    ):
        raise ValueError(
            f"reached has analyses after the final one of the {len(planned_information)} planned, "
            f"at {planned_information[-1]:g}. For an extra look, add it to `planned`, and give "
            "Rules() as the plan."
        )
    used = limited_length("used", used, limits.LOOKS)
    if len(used) >= len(reached):
        raise ValueError(
            "`used` holds the thresholds of earlier analyses, so fewer than `reached`."
        )
    boundaries = PlannedBoundaries.of(plan, planned_information, alpha, spending)
    is_final = (
        final or len(reached) == len(planned_information) or reached[-1] >= planned_information[-1]
    )
    information = _actual_information(planned_information, reached, is_final)
    used_z = [math.inf if gamma is None else ndtri(probability("used", gamma)) for gamma in used]
    earlier = [
        _actual_information(planned_information, reached[:k], False) for k in range(1, len(reached))
    ]
    forms = boundaries.forms(binding)
    z = np.max([form.updated_z([*earlier, information], used_z) for form in forms], axis=0)
    if math.isinf(z[-1]):
        raise ValueError("The thresholds in `used` have spent all the error, so none can follow.")
    gammas = [rounded_up(gamma) if gamma < 1 else None for gamma in ndtr(z).tolist()]
    gammas[: len(used)] = used
    if np.array_equal(information, planned_information) and not used and plan.success is not None:
        return plan
    return replace(plan, success=tuple(gammas))


def _information_of(result: Recommendation) -> Sequence[float] | None:
    """Return the information that a result plans for each analysis, or None if it cannot tell."""
    stored = StoredTrials(result.alternative_sims if result.null_sims is None else result.null_sims)
    if by_enrolment(stored.looks) and {"pending", "lost"} & set(stored.sims):
        return None  # its sizes are enrolments, and not what the analyses see
    if "total" not in stored.counted:
        return result.sample_sizes
    if result.n in stored.sizes or len(stored.sizes) > 1:
        return Lines(stored).information(result.n).tolist()
    return (stored.information(stored.sizes[0]) * result.n / stored.sizes[0]).tolist()


def _increasing(name: str, values: Any) -> np.ndarray:
    """Return the values as an array, after checking that they are positive and rise."""
    values = limited_length(name, values, limits.LOOKS)
    checked = np.array([positive(f"each of {name}", v) for v in np.atleast_1d(values).tolist()])
    if not checked.size or (np.diff(checked) < LEAST_STEP * checked[1:]).any():
        raise ValueError(f"{name} must rise from each analysis to the next, not run {values}.")
    return checked


def _actual_information(
    planned_information: np.ndarray, reached: list[float], is_final: bool
) -> np.ndarray:
    """Return each planned analysis's information; NaN if it was overtaken or will not happen."""
    is_ahead = (planned_information * (1 - LEAST_STEP) > reached[-1]) & (not is_final)
    information = np.where(is_ahead, planned_information, np.nan)
    interims = len(reached) - is_final
    information[:interims] = reached[:interims]
    information[-1] = (
        reached[-1] if is_final else max(planned_information[-1], reached[-1] * (1 + LEAST_STEP))
    )
    return information
