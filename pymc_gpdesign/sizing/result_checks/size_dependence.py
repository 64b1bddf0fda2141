"""Whether n changes the trial itself, so that a larger one is not just more of the same."""

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import ENOUGH_REPS, Check
from pymc_gpdesign.sizing.result_checks.targets import for_each_target
from pymc_gpdesign.trial.protocol import by_enrolment

SHIFT_LIMIT, STANDARD_ERRORS = 0.1, 4  # the limit is in posterior sds
# Between sizes, these are steady within these ratios: the maturity, which is the share of subjects
# who have had an event, and the number of events or outcomes per unit of n.
STEADY_MATURITY, STEADY_COUNT_PER_N = 1.02, 1.05
WINSORIZED = 0.02  # the share in each tail


@for_each_target
def size_dependence_checks(sims: xr.Dataset, used: np.ndarray) -> list[Check]:
    """Check how far the estimand moves from the least size to the largest, at analyses `used`."""
    stored = StoredTrials(sims)
    if "events" not in stored.sims or len(stored.sizes) < 2 or "stop_under" in stored.sims.attrs:
        return []
    low, high = stored.sizes[0], stored.sizes[-1]
    biases, bias_ses, sds = zip(_bias(stored, low), _bias(stored, high), strict=True)
    shift = (biases[1] - biases[0]) / np.mean(sds, axis=0)
    shift_se = np.hypot(*bias_ses) / np.mean(sds, axis=0)
    maturity_ratio = _ratio(_maturity(stored, low), _maturity(stored, high))
    # With the same follow-up, a shift is a prior or a small-sample bias fading, which lines bear.
    judged = used & (maturity_ratio > STEADY_MATURITY) & np.isfinite(shift)
    effect_varies = "effect_varies" in stored.sims.attrs and stored.sims["truth"].any()
    # With looks by enrolment, drift measures the shift without the noise of a second simulation.
    if not judged.any() or (not effect_varies and by_enrolment(stored.looks)):
        return []
    excess = np.where(
        judged, np.abs(shift) - np.maximum(SHIFT_LIMIT, STANDARD_ERRORS * shift_se), -np.inf
    )
    t = int(excess.argmax())
    moves = bool(effect_varies or excess[t] > 0)
    return [
        Check.judged(
            "estimand across n",
            shift[t],
            SHIFT_LIMIT,
            "The estimand moves with n, as follow-up does. "
            * moves
            + f"From n={low} to n={high}, the estimate at analysis {t + 1} moves by "
            f"{shift[t]:+.2f} posterior sd (se {shift_se[t]:.2f}).",
            "Lines between sample sizes do not hold here: rely on direct simulation.",
            passed=not moves,
        )
    ]


def levels_off(stored: StoredTrials) -> bool:
    """Return whether the events or outcomes at some look fail to keep in proportion to n."""
    if by_enrolment(stored.looks) or len(stored.sizes) < 2:
        return False
    ends = stored.sizes[0], stored.sizes[-1]
    counts_per_n = (stored.information(n) / stored.at(n).arrays["sample_size"] for n in ends)
    return bool((_ratio(*counts_per_n) > STEADY_COUNT_PER_N).any())


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the larger over the smaller."""
    return np.maximum(a, b) / np.minimum(a, b).clip(min=1e-12)


def _maturity(stored: StoredTrials, n: int) -> np.ndarray:
    """Return the share of the enrolled subjects who have had an event, at each analysis."""
    enrolled = stored.mean("subjects", n) if "subjects" in stored.sims else stored.information(n)
    return stored.mean("events", n) / np.maximum(enrolled, 1)


def _bias(stored: StoredTrials, n: int) -> list[np.ndarray]:
    """Return the estimate's bias, its standard error and the median posterior sd, by analysis."""
    arrays = {
        name: values[:ENOUGH_REPS] for name, values in stored.at(n).hypotheses[0].arrays.items()
    }
    errors = np.ma.masked_invalid(arrays["estimate"] - arrays["truth"][:, None])
    # A few wild estimates, from data with almost no events, would swamp a plain mean.
    limits = np.quantile(errors.filled(errors.mean()), [WINSORIZED, 1 - WINSORIZED], axis=0)
    errors = errors.clip(*limits)
    bias_se = errors.std(axis=0) / np.sqrt(np.maximum(errors.count(axis=0), 1))
    sd = np.ma.median(np.ma.masked_invalid(arrays["posterior_sd"]), axis=0)
    return [np.ma.filled(values, np.nan) for values in (errors.mean(axis=0), bias_se, sd)]
