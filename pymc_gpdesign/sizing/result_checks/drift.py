"""Whether the estimand moves as pending outcomes arrive."""

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.result_checks.check import ENOUGH_REPS, Check, location_of
from pymc_gpdesign.sizing.result_checks.targets import for_each_target
from pymc_gpdesign.trial.protocol import by_enrolment, looks_in

DRIFT_LIMIT = 0.15  # in posterior standard deviations


def can_measure_drift(sims: xr.Dataset) -> bool:
    """Return whether drift can be measured in these simulations, and matters to their lines.

    Skipping the analyses after a stop selects trials, which looks like drift. Only looks by
    enrolment lose their pending share as n grows.
    """
    measured = "estimate_complete" in sims and "stop_under" not in sims.attrs
    return measured and by_enrolment(looks_in(sims.attrs))


def estimand_drift(sims: xr.Dataset) -> xr.Dataset:
    """Return how far follow-up moves the estimate, in interim posterior sds, over (n, analysis).

    If the loss suits the data, pending outcomes move it as often up as down. The median ignores
    the few wild estimates from data sets with almost no events.
    """
    sims = sims.isel(rep=slice(ENOUGH_REPS), analysis=slice(-1))
    shift = (sims["estimate_complete"] - sims["estimate"]) / sims["posterior_sd"]
    count = shift.count("rep").clip(min=1)
    shift = shift.where(count > 1, 0.0)
    error = np.sqrt(np.pi / 2 / count) * shift.std("rep")
    return xr.Dataset({"drift": shift.median("rep"), "drift_se": error}).where(count >= 30)


@for_each_target
def drift_checks(sims: xr.Dataset, used: np.ndarray | None = None) -> list[Check]:
    """Check the largest drift. `used` marks the analyses that the rules decide at."""
    if not can_measure_drift(sims):
        return []
    measures = estimand_drift(sims)
    measures = measures if used is None else measures.isel(analysis=used[:-1])
    excess = abs(measures["drift"]) - np.maximum(DRIFT_LIMIT, 4 * measures["drift_se"])
    if not excess.count():
        return []
    worst, drifts = measures.isel(excess.argmax(...)), float(excess.max()) > 0  # type: ignore[arg-type]
    return [
        Check.judged(
            "estimand drift",
            float(worst["drift"]),
            DRIFT_LIMIT,
            ("The estimand drifts with the share of pending outcomes. " if drifts else "")
            + f"At {location_of(worst)}, finishing follow-up moves the estimate by "
            f"{float(worst['drift']):+.2f} posterior sd (se {float(worst['drift_se']):.2f}).",
            "The loss is misspecified for censored data, or the prior pulls hard. Lines between "
            "sample sizes are unreliable here: simulate each n directly, or use a loss such as "
            "survival.cox_loss.",
            passed=not drifts,
        )
    ]
