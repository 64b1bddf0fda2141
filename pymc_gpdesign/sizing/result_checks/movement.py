"""Whether n changes the trial itself, so that a larger one is not just more of the same."""

import numpy as np
import xarray as xr

from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.result_checks.check import ENOUGH_REPS, Check
from pymc_gpdesign.sizing.result_checks.targets import for_each_target
from pymc_gpdesign.trial.protocol import by_enrolment

SHIFT_LIMIT, STANDARD_ERRORS = 0.1, 4  # the limit is in posterior sds
# Of the share of subjects who have had an event, and of the count per unit of n.
STEADY_MATURITY, STEADY_YIELD = 1.02, 1.05
TRIMMED = 0.02


@for_each_target
def movement_checks(sims: xr.Dataset, used: np.ndarray) -> list[Check]:
    """Between the least and the largest size, at the analyses `used`."""
    stored = Stored(sims)
    if "events" not in stored.sims or len(stored.sizes) < 2 or "stop_under" in stored.sims.attrs:
        return []
    low, high = stored.sizes[0], stored.sizes[-1]
    ends = [_centres(stored, n) for n in (low, high)]
    (start, end), errors, sds = ([own[i] for own in ends] for i in range(3))
    shift, noise = (end - start) / np.mean(sds, axis=0), np.hypot(*errors) / np.mean(sds, axis=0)
    maturity = _ratio(*(_maturity(stored, n) for n in (low, high)))
    # With the same follow-up, a shift is a prior or a small-sample bias fading, which lines bear.
    judged = used & (maturity > STEADY_MATURITY) & np.isfinite(shift)
    if not judged.any():
        return []
    excess = np.where(
        judged, np.abs(shift) - np.maximum(SHIFT_LIMIT, STANDARD_ERRORS * noise), -np.inf
    )
    t = int(excess.argmax())
    known = "effect_varies" in stored.sims.attrs and stored.sims["truth"].any()
    if not known and by_enrolment(stored.looks):
        return []  # there, drift measures it without the noise of a second simulation
    moves = bool(known or excess[t] > 0)
    return [
        Check.judged(
            "estimand across n",
            shift[t],
            SHIFT_LIMIT,
            not moves,
            "The estimand moves with n, as follow-up does. "
            * moves
            + f"From n={low} to n={high}, the estimate at analysis {t + 1} moves by "
            f"{shift[t]:+.2f} posterior sd (se {noise[t]:.2f}).",
            "Lines between sample sizes do not hold here: rely on direct simulation.",
        )
    ]


def levels_off(stored: Stored) -> bool:
    """Whether the events or outcomes at some look fail to keep in proportion to n."""
    if by_enrolment(stored.looks) or len(stored.sizes) < 2:
        return False
    ends = stored.sizes[0], stored.sizes[-1]
    yields = (stored.information(n) / stored.at(n).arrays["sample_size"] for n in ends)
    return bool((_ratio(*yields) > STEADY_YIELD).any())


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.maximum(a, b) / np.minimum(a, b).clip(min=1e-12)


def _maturity(stored: Stored, n: int) -> np.ndarray:
    enrolled = stored.mean("subjects", n) if "subjects" in stored.sims else stored.information(n)
    return stored.mean("events", n) / np.maximum(enrolled, 1)


def _centres(stored: Stored, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By analysis: the estimate's mean error, that mean's standard error, and the posterior sd."""
    arrays = {
        name: values[:ENOUGH_REPS] for name, values in stored.at(n).hypotheses[0].arrays.items()
    }
    errors = np.ma.masked_invalid(arrays["estimate"] - arrays["truth"][:, None])
    # A few wild estimates, from data with almost no events, would swamp a plain mean.
    limits = np.quantile(errors.filled(errors.mean()), [TRIMMED, 1 - TRIMMED], axis=0)
    errors = errors.clip(*limits)
    found = (
        errors.mean(axis=0),
        errors.std(axis=0) / np.sqrt(np.maximum(errors.count(axis=0), 1)),
        np.ma.median(np.ma.masked_invalid(arrays["posterior_sd"]), axis=0),
    )
    mean, error, sd = (np.ma.filled(values, np.nan) for values in found)
    return mean, error, sd
