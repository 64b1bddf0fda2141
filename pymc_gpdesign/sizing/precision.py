"""Monte Carlo error of shares, and the repetitions that a wanted precision needs."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import is_number, one_of, positive, probability


def z_of(ci_prob: float) -> float:
    return ndtri((1 + probability("ci_prob", ci_prob)) / 2)


def share_se(share: Any, reps: Any) -> Any:
    # A share of 0 or 1 is not certain: it is given the error of one trial in all.
    return np.sqrt(np.maximum(share * (1 - share), 1 / reps) / reps)


def share_interval(share: Any, reps: Any, z: float) -> tuple[Any, Any]:
    """Wilson's, which keeps its coverage near 0 and 1."""
    centre = (share + z**2 / (2 * reps)) / (1 + z**2 / reps)
    half = z * np.sqrt(share * (1 - share) / reps + z**2 / (4 * reps**2)) / (1 + z**2 / reps)
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)


def required_reps(
    source: Any, *, margin: float, of: str = "power", ci_prob: float = defaults.CI_PROB
) -> int:
    """The repetitions that would pin a figure down to within `margin` either way.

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
    >>> required_reps(0.05, margin=0.002)
    45617
    """
    z, margin = z_of(ci_prob), positive("margin", margin)
    one_of("of", of, ("power", "type_i_error", "n"))
    found = getattr(source, "estimated", source)
    if is_number(source) and of != "n":
        variance = probability("source", source) * (1 - source)
    elif isinstance(found, xr.Dataset) and of == "n" and "n_upper" in found.attrs:
        width = found.attrs["n_upper"] - found.attrs["n_lower"]
        if math.isinf(width):
            raise ValueError("The interval for n is unbounded. Run again with n_start near n.")
        # Whole numbers cannot show a width below one.
        variance = found.attrs["reps"] * (max(width, 1) / (2 * z_of(found.attrs["ci_prob"]))) ** 2
    elif isinstance(found, xr.Dataset) and f"{of}_se" in found:
        variance = found.attrs["reps"] * float(found[f"{of}_se"].max()) ** 2
    else:
        raise ValueError(
            f"That has no Monte Carlo error for {of!r}. Give a result of find_sample_size from "
            "this release or, for power, a probability or operating characteristics."
        )
    return math.ceil(variance * (z / margin) ** 2)
