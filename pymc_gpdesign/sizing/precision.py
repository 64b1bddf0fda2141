"""The Monte Carlo error of a share of trials, and the repetitions that a wanted precision needs."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import is_number, one_of, positive, probability
from pymc_gpdesign.common.moot_options import warn_of_moot


def critical_z(ci_prob: float) -> float:
    """Return the critical value of a two-sided normal interval with this coverage."""
    return ndtri((1 + probability("ci_prob", ci_prob)) / 2)


def share_se(share: Any, reps: Any) -> Any:
    """Return the binomial standard error of a share of `reps` trials.

    A share of 0 or 1 is not certain, so it is given the error of one trial in all.
    """
    return np.sqrt(np.maximum(share * (1 - share), 1 / reps) / reps)


def effective_reps(share: Any, se: Any) -> Any:
    """Return the number of trials whose `share_se` would be this standard error."""
    return np.maximum(share * (1 - share) / se**2, 1 / se)


def share_interval(share: Any, reps: Any, z: float) -> tuple[Any, Any]:
    """Return the score interval for a share, which keeps its coverage near 0 and 1.

    It is from Wilson (1927), "Probable inference, the law of succession, and statistical
    inference".
    """
    centre = (share + z**2 / (2 * reps)) / (1 + z**2 / reps)
    half_width = z * np.sqrt(share * (1 - share) / reps + z**2 / (4 * reps**2)) / (1 + z**2 / reps)
    return np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1)


def required_reps(
    source: Any, *, margin: float, of: str = "power", ci_prob: float = defaults.CI_PROB
) -> int:
    """Return the number of repetitions that would estimate a figure to within `margin`.

    Parameters
    ----------
    source : float, xarray.Dataset or SampleSize
        A probability that you expect, operating characteristics, or a result. A Dataset is
        judged at its least precise size.
    margin : float
        Half the width of the wanted interval.
    of : {"power", "type_i_error", "n"}
        The figure. The last two need a result.

    Examples
    --------
    To estimate an error rate near 0.05 to within 0.002 either way:

    >>> gpd.required_reps(0.05, margin=0.002)
    45618

    To estimate a result's sample size to within 2:

    >>> reps = gpd.required_reps(result, margin=2, of="n")
    """
    z, margin = critical_z(ci_prob), positive("margin", margin)
    one_of("of", of, ("power", "type_i_error", "n"))
    figures = getattr(source, "estimated", source)
    if is_number(source) and of != "n":
        warn_of_moot("required_reps", of=of != "power")
        variance = probability("source", source) * (1 - source)
    elif isinstance(figures, xr.Dataset) and of == "n" and "n_upper" in figures.attrs:
        width = figures.attrs["n_upper"] - figures.attrs["n_lower"]
        if math.isinf(width):
            raise ValueError("The interval for n is unbounded. Run again with n_start near n.")
        # Whole numbers cannot show a width below one.
        se = max(width, 1) / (2 * critical_z(figures.attrs["ci_prob"]))
        variance = _trials_behind_n(figures) * se**2
    elif isinstance(figures, xr.Dataset) and f"{of}_se" in figures:
        reps = figures.attrs["reps"]
        # A search pools and adds trials, but its confirmation is a plain count of `reps`.
        is_from_search = "n_lower" in figures.attrs
        errors = share_se(figures[of], reps) if is_from_search else figures[f"{of}_se"]
        variance = reps * float(errors.max()) ** 2
    else:
        raise ValueError(
            f"That has no Monte Carlo error for {of!r}. Give a result of find_sample_size from "
            "this release or, for power, a probability or operating characteristics."
        )
    return math.ceil(variance * (z / margin) ** 2)


def _trials_behind_n(figures: xr.Dataset) -> float:
    """Return the `reps` at which a search without `n_margin` would be as precise as this one."""
    if figures.attrs.get("n_margin") == 0:  # results before format 5 do not say
        return figures.attrs["reps"]
    return effective_reps(float(figures["power"]), float(figures["power_se"]))
